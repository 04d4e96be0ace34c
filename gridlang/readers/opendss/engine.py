"""The circuit in OpenDSS's engine, and what is found in reading it."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridlang.arrays import Complexes, Label
from gridlang.diagnostics import Diagnostic, GridError, Span, listing
from gridlang.readers.opendss.replay import Replay
from gridlang.readers.table import Cell

Row = dict[str, Cell]


class Unmodelled(Exception):
    """Its text completes 'gridlang does not model ...'."""


class End(NamedTuple):
    """A bus, and its node for each conductor."""

    bus: str
    nodes: Sequence[int]


def label(name: str) -> Label:
    """Of a bus, or of an element without its class."""
    own = name.partition(".")[2] or name
    return int(own) if own.isascii() and own.isdigit() and own[0] != "0" and len(own) < 10 else own


class Properties:
    """Of the engine's active element."""

    def __init__(self, element: Any) -> None:
        self._element = element

    def text(self, name: str) -> str:
        return str(self._element.Properties(name).Val).lower()

    def says(self, name: str) -> bool:
        return self.text(name)[:1] in ("y", "t")

    def __getitem__(self, name: str) -> float:
        return float(self.text(name) or 0)


class Engine:
    """`volts` is the base of each bus, to earth. `voltages` are those of OpenDSS's own snapshot."""

    def __init__(self, replay: Replay, span: Span) -> None:
        self.replay, self.span, self.circuit = replay, span, replay.engine.ActiveCircuit
        self.is_solved = replay.solve()
        self.names = [
            name for name in map(str.lower, self.circuit.AllElementNames) if self.active(name).Enabled
        ]
        self.volts = {bus.Name.lower(): 1e3 * bus.kVBase for bus in self.circuit.ActiveBus}
        found = np.nan_to_num(np.array(self.circuit.AllBusVolts, float)).view(complex).tolist()
        self.voltages: dict[str, complex] = dict(
            zip(map(str.lower, self.circuit.AllNodeNames), found, strict=True)
        )
        self._refused: dict[str, list[str]] = {}
        self._remarks: dict[str, list[str]] = {}

    def active(self, name: str) -> Any:
        self.circuit.SetActiveElement(name)
        return self.circuit.ActiveCktElement

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name in self.names if name.partition(".")[0] in kinds]

    def run(self, *commands: str) -> None:
        for command in commands:
            self.replay.engine.Text.Command = command

    def ends(self, name: str) -> list[End]:
        order = np.reshape((element := self.active(name)).NodeOrder, (element.NumTerminals, -1)).tolist()
        return [
            End(bus.lower().partition(".")[0], own) for bus, own in zip(element.BusNames, order, strict=True)
        ]

    def admittance(self, name: str, ends: Sequence[End]) -> Complexes:
        """In MVA at 1 pu."""
        volts = np.array([self.volts[end.bus] / 1e3 for end in ends for _ in end.nodes])
        siemens = np.array(self.active(name).Yprim, float).view(complex).reshape(len(volts), -1).T
        return np.asarray(siemens * volts * volts[:, None])

    def across(self, bus: str, start: int, end: int) -> complex:
        return self.voltages.get(f"{bus}.{start}", 0) - self.voltages.get(f"{bus}.{end}", 0)

    def where(self, name: str) -> Span:
        return self.replay.spans.get(name, self.span)

    @contextlib.contextmanager
    def refusing(self, name: str) -> Iterator[None]:
        try:
            yield
        except Unmodelled as what:
            self._refused.setdefault(str(what), []).append(name)

    def remark(self, what: str, name: str) -> None:
        self._remarks.setdefault(what, []).append(name)

    def warnings(self) -> tuple[Diagnostic, ...]:
        """Raises an error for all that was refused."""
        if self._refused:
            raise GridError(
                Diagnostic(
                    self.where(own[0]),
                    f"gridlang does not model {what}: {listing(own)}",
                    "disable or replace each",
                )
                for what, own in self._refused.items()
            )
        return tuple(
            Diagnostic(self.where(own[0]), f"{what}: {listing(own)}", "", severity="warning")
            for what, own in self._remarks.items()
        )
