"""A result's numbers in one period and scenario, in MW, kV, ohms and degrees."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridlang.arrays import Complexes, Floats, Label
from gridlang.diagnostics import error, listing
from gridlang.results import Placed, Quantity
from gridlang.units import parse_unit

if TYPE_CHECKING:
    from gridlang.results import ResultRecord

NEGLIGIBLE = 1e-10
"""In MVA. Less than this is what rounding leaves of a sum."""


class Section(NamedTuple):
    """A line's ideal ratio, and its pi section on the level of its second bus."""

    line: Placed
    closed: bool
    impedance: complex
    charging: complex
    ratio: float
    shift: float
    rating: float


class Snapshot:
    def __init__(
        self, result: ResultRecord, period: int | None, scenario: Label | None, by_phase: bool = False
    ) -> None:
        if result.network is None or not np.isfinite(result.network.voltage.data).any():
            message = f"this result, which is {result.status}, has no solved network to write"
            raise error(None, message, "write back a result that has a solution")
        if result.network.node_buses and not by_phase:
            raise error(
                None,
                "a result by phase cannot be written as a balanced network",
                "use 'to_opendss', or its values",
            )
        self.network, self._values = result.network, result.values
        coords = self.network.voltage.coords
        self._case = {
            "time": _position("period", period, coords.get("time")),
            "scenario": _position("scenario", scenario, coords.get("scenario")),
        }
        self.nominal = self.of(self.network.nominal, "kV")
        self.voltage, self.angle = self.of(self.network.voltage, "pu"), self.of(self.network.angle, "deg")
        if not np.isfinite(self.voltage[list(self.network.sources)]).all():
            raise error(None, "the power flow has no solution in this period", "see the result's ac_check")

    def of(self, quantity: Quantity, unit: str) -> Floats:
        numbers = quantity.data[tuple(self._case.get(dim, slice(None)) for dim in quantity.dims)]
        return np.atleast_1d(numbers * parse_unit(quantity.unit or "1").scale / parse_unit(unit).scale)

    def power(self, device: Placed) -> complex:
        """What a load draws, or a generator or substation injects."""
        return self._powers[device.family][device.label]

    def injections(self) -> Complexes:
        """By bus, what all devices but shunts inject."""
        return self._complex(self._values["bus.active"], self._values["bus.reactive"], "MVA")

    def shunts(self) -> Complexes:
        """By bus, the admittance to earth, as MVA at 1 pu."""
        return self._complex(self.network.shunt_active, self.network.shunt_reactive, "MVA")

    def sections(self) -> list[Section]:
        state = self.network
        columns = (
            self.of(state.closed, "1") > 0.5,
            self._complex(state.resistance, state.reactance, "ohm"),
            self._complex(state.conductance, state.susceptance, "S"),
            self.of(state.ratio, "pu"),
            self.of(state.shift, "deg"),
            self.of(state.rating, "MVA"),
        )
        return [Section(*row) for row in zip(state.lines, *(c.tolist() for c in columns), strict=True)]

    def devices(self, *kinds: str) -> list[Placed]:
        return [device for device in self.network.devices if set(kinds) & set(device.kinds)]

    def others_at_buses(self) -> dict[int, str]:
        """Names for the devices at each bus that no other program has an element for."""
        names: dict[int, list[str]] = {}
        for device in self.network.devices:
            if not {"Load", "Generator", "Substation", "Shunt", "TapChanger"} & set(device.kinds):
                for bus in device.buses:
                    names.setdefault(bus, []).append(name_of(device))
        return {bus: ", ".join(found) for bus, found in names.items()}

    @functools.cached_property
    def _powers(self) -> dict[str, dict[Label, complex]]:
        powers = {}
        for device in self.devices("Load", "Generator", "Substation"):
            if device.family not in powers:
                members = ("demand", "reactive_demand") if "Load" in device.kinds else ("p", "q")
                p, q = (self._values[f"{device.family}.{member}"] for member in members)
                powers[device.family] = dict(
                    zip(p.coords[p.dims[0]], self._complex(p, q, "MVA").tolist(), strict=True)
                )
        return powers

    def _complex(self, real: Quantity, imaginary: Quantity, unit: str) -> Complexes:
        return self.of(real, unit) + 1j * self.of(imaginary, unit)


def name_of(device: Placed) -> str:
    return f"{device.family}[{device.label}]"


def _position(axis: str, wanted: Label | None, labels: tuple[Label, ...] | None) -> int:
    if wanted is None and len(labels or ()) <= 1:
        return 0
    if labels is None:
        if axis == "period" and wanted == 0:
            return 0
        raise error(None, f"the result has no {axis}s", f"leave out '{axis}'")
    if wanted not in labels:
        cause = f"has {len(labels)} {axis}s" if wanted is None else f"has no {axis} {wanted!r}"
        raise error(None, f"the result {cause}", f"pass {axis}= one of {listing(map(repr, labels))}")
    return labels.index(wanted)
