"""Lines, transformers and whatever else is an admittance matrix to OpenDSS."""

from collections.abc import Sequence

import numpy as np
from attrs import define

from gridlang.arrays import Complexes, Floats
from gridlang.readers.conductors import series_part
from gridlang.readers.opendss.engine import End, Engine, Properties, Row, Unmodelled

TRANSFORMERS = ("transformer", "autotrans")
BRANCHES = ("line", "reactor", "fault", *TRANSFORMERS)
_ROUNDING = 1e-13
_NO_CHARGING = 1e-6
"""In MVA. An open line that draws less is a switch."""


@define(eq=False)
class Branch:
    name: str
    ends: list[End]
    row: Row
    turns: Floats
    impedance: Complexes
    shunts: Complexes
    earthing: Complexes


def read_branches(engine: Engine, names: Sequence[str]) -> list[Branch]:
    """This changes the engine's transformers, so that their shunts can be told from their windings."""
    ends = {name: engine.ends(name) for name in names}
    opened = {name for name in names if _is_open(engine, name)}
    whole = {name: engine.admittance(name, ends[name]) for name in names}
    switches = [
        name for name in opened if name.startswith("line.") and np.abs(whole[name]).max() < _NO_CHARGING
    ]
    engine.run(*(f'close "{name}" {side}' for name in switches for side in (1, 2)))
    rows = {name: _row(engine, name, ends[name]) | {"in_service": name not in switches} for name in names}
    wound, stripped = (
        [name for name in names if name.partition(".")[0] in TRANSFORMERS and name not in opened],
        [],
    )
    for properties in ("ppm_antifloat=0", "%imag=0 %noloadloss=0"):
        engine.run(*(f'edit "{name}" {properties}' for name in wound))
        engine.circuit.Solution.BuildYMatrix(2, False)
        stripped.append({name: engine.admittance(name, ends[name]) for name in wound})
    whole |= {name: engine.admittance(name, ends[name]) for name in switches}
    found = []
    for name in names:
        with engine.refusing(name):
            floating = stripped[0].get(name, whole[name])
            series = stripped[1][name] if name in stripped[1] else _series(engine, name, floating)
            if not np.isfinite(whole[name]).all() or (part := series_part(series)) is None:
                raise Unmodelled("an element with such an admittance matrix")
            noise = _ROUNDING * np.abs(floating).max()
            shunts, earthing = (
                _cleaned(floating - series, noise),
                _cleaned((whole[name] - floating).diagonal(), noise),
            )
            found.append(Branch(name, ends[name], rows[name], *part, shunts, earthing))
    return found


def _is_open(engine: Engine, name: str) -> bool:
    element = engine.active(name)
    return any(element.IsOpen(side + 1, 0) for side in range(element.NumTerminals))


def _series(engine: Engine, name: str, admittance: Complexes) -> Complexes:
    """What passes from one end to the other. Nothing does through a transformer that is open."""
    element, half = engine.active(name), len(admittance) // 2
    if name.partition(".")[0] in TRANSFORMERS:
        sides = ([element.IsOpen(side, at + 1) for at in range(element.NumPhases)] for side in (1, 2))
        if element.NumTerminals > 2 or not any(map(all, sides)):
            raise Unmodelled("a transformer that is open in part")
    if element.NumTerminals != 2 or name.partition(".")[0] in TRANSFORMERS:
        return np.zeros_like(admittance)
    series, volts = (
        admittance.copy(),
        [engine.volts[bus.lower().partition(".")[0]] for bus in element.BusNames],
    )
    series[:half, :half] = -admittance[:half, half:] * volts[0] / volts[1]
    series[half:, half:] = -admittance[half:, :half] * volts[1] / volts[0]
    return series


def _cleaned(values: Complexes, noise: float) -> Complexes:
    return np.asarray(
        values.real * (np.abs(values.real) > noise) + 1j * values.imag * (np.abs(values.imag) > noise)
    )


def _row(engine: Engine, name: str, ends: list[End]) -> Row:
    element, row = engine.active(name), Row(_element=name)
    if (amperes := element.NormalAmps) > 0:
        row["rated_current"] = amperes * engine.volts[ends[0].bus] / engine.volts[ends[:2][-1].bus]
    if name.startswith("transformer."):
        taps = Properties(element).text("taps").strip("[] ").replace(",", " ").split()
        row["_file_tap_from"], row["_file_tap_to"] = map(float, taps[:2])
    elif not name.startswith(("line.", "autotrans.")):
        engine.circuit.PDElements.Name = name
        row["_is_shunt"] = bool(engine.circuit.PDElements.IsShunt)
    return row
