"""A plan as OpenDSS commands, to be run after the script of its feeder."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gridlang.arrays import Label
from gridlang.diagnostics import error
from gridlang.files import write_atomically
from gridlang.results import ResultRecord, Setting
from gridlang.results.writeback.snapshot import Snapshot

_HEADING = "! A plan from gridlang. Run this after the feeder's own script."
_NEW = {"generator": "model=1 vminpu=0.01 vmaxpu=100 status=fixed", "load": "model=2 status=fixed"}
_FLAT = "gridlang_flat"
_UNSAFE = re.compile(r'["\x00-\x1f\x7f]|^@')


def check_replaceable(path: Path) -> None:
    """A plan must never take the place of one of the feeder's own files."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.read(len(_HEADING)) not in (b"", _HEADING.encode()):
            raise error(None, f"'{path}' is there already, and holds no plan", "name another file")


def write_opendss(result: ResultRecord, path: Path, period: int | None, scenario: Label | None) -> None:
    """With no `period`, all of them in turn, each ending in a `Solve`."""
    check_replaceable(path)
    network = result.network
    if network and not (network.settings and network.set_points):
        message = (
            "only a plan for an OpenDSS feeder can be written, and only if the model adds no branch or source"
        )
        raise error(None, message, "put those into the feeder's script, and name that after 'network'")
    every = network.voltage.coords.get("time", (None,)) if network and period is None else (period,)
    lines = [_HEADING, "Set Mode=Snapshot ControlMode=Off LoadMult=1"]
    for each in every:
        snapshot = Snapshot(result, each, scenario, by_phase=True)  # type: ignore[arg-type]
        settings, values = snapshot.network.settings, snapshot.network.set_points
        assert values is not None
        lines += _new_elements(settings) if each == every[0] else ()
        lines += [f"! Period {each}"] * (each is not None)
        lines += [*_edits(settings, np.nan_to_num(snapshot.of(values, "1")).tolist()), "Solve"]
    write_atomically(path, "\n".join([*lines, ""]).encode(errors="replace"))


def _quoted(name: str) -> str:
    if _UNSAFE.search(name):
        raise error(None, f"OpenDSS cannot take the name {name!r}", "rename it")
    return name if re.fullmatch(r"[\w.-]+", name) else f'"{name}"'


def _new_elements(settings: Sequence[Setting]) -> Iterator[str]:
    if any(each.element.startswith("pvsystem.") for each in settings):
        yield f"New xycurve.{_FLAT} npts=2 xarray=[0 1] yarray=[1 1]"
    for each in {each.element: each for each in settings if each.nodes}.values():
        rest = _NEW["load" if each.element.startswith("load.") else "generator"]
        yield f"New {_quoted(each.element)} phases=1 bus1={_quoted(each.nodes)} kv={each.kv:.10g} {rest}"


def _edits(settings: Sequence[Setting], values: Sequence[float]) -> Iterator[str]:
    own: dict[str, dict[str, float]] = {}
    for each, value in zip(settings, values, strict=True):
        own.setdefault(each.element, {"kv": each.kv})[each.name] = value + 0.0
    for element, given in own.items():
        kind, name = element.partition(".")[0], _quoted(element)
        if "closed" in given:
            yield from (f"{'Close' if given['closed'] > 0.5 else 'Open'} {name} {side}" for side in (1, 2))
        edits = [
            f"wdg={winding} tap={given[f'tap{winding}']:.10g}"
            for winding in (1, 2)
            if f"tap{winding}" in given
        ]
        edits += [f"pu={given['pu']:.10g}"] if "pu" in given else []
        if kind == "capacitor":
            edits += [
                f"numsteps=1 kv={given['kv']:.10g} kvar={given['kvar']:.10g} states=[1]"
                if given["kvar"]
                else "states=[0]"
            ]
        elif "kw" in given:
            edits += [_power(kind, given["kw"], given["kvar"])]
        yield from [f"Edit {name} {' '.join(edits)}"] * bool(edits)
        yield from [f"Close {name} 1"] * (kind == "capacitor" and bool(given["kvar"]))


def _power(kind: str, kw: float, kvar: float) -> str:
    if kind != "pvsystem":
        return f"kw={kw:.10g} kvar={kvar:.10g}"
    # Its own curves and thresholds would change the power again.
    unshaped = f"irradiance=1 %pmpp=100 %cutin=0 %cutout=0 effcurve={_FLAT} p-tcurve={_FLAT}"
    return f"pmpp={max(kw, 1e-9):.10g} {unshaped} kvar={kvar:.10g}"
