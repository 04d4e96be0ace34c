"""The circuit in OpenDSS's engine, as families of the library's devices. What those cannot hold is refused by name."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridlang.diagnostics import error
from gridlang.readers.conductors import Element, parts_of
from gridlang.readers.opendss import controls, devices
from gridlang.readers.opendss.branches import BRANCHES, Branch, read_branches
from gridlang.readers.opendss.devices import PLANTS, Device
from gridlang.readers.opendss.engine import Engine, Properties, Row, Unmodelled, label
from gridlang.readers.opendss.supply import Supply
from gridlang.readers.table import ImportedFamily, ImportedNetwork, family_of

_PROTECTION = ("fuse", "recloser", "relay", "swtcontrol")
_KNOWN = ("vsource", "load", "capacitor", "regcontrol", "capcontrol", *BRANCHES, *PLANTS, *_PROTECTION)
_BRANCH_FAMILIES = {"autotrans": "transformer", "capacitor": "other_capacitor"}
_UNITS = {
    **dict.fromkeys(["p", "power", "_reverses_at"], "kW"),
    **dict.fromkeys(["q", "reactive_power", "step", "on_reactive", "off_reactive"], "kvar"),
    **dict.fromkeys(["nominal", "rated_voltage", "target", "band", "_rated", "on_below", "off_above"], "kV"),
    **dict.fromkeys(["r", "x", "r0", "x0", "r2", "x2", "drop_r", "drop_x"], "ohm"),
    **dict.fromkeys(["rated_current", "on_current", "off_current"], "A"),
    **dict.fromkeys(
        ["constant_impedance", "constant_current", "constant_impedance_q", "constant_current_q"], "%"
    ),
    **dict.fromkeys(["angle", "_lag"], "deg"),
    **dict.fromkeys(["delay", "delay_off"], "s"),
    "rating": "kVA",
}
_DEFAULT_LIMITS = 0.9, 1.1


def network_of(engine: Engine) -> ImportedNetwork:
    _check_classes(engine)
    _complete_bases(engine)
    closed, regulators = controls.closed_banks(engine), controls.regulators(engine)
    banks = _banks(engine, closed)
    sources, loads = _read(engine, devices.source, "vsource"), _read(engine, devices.load, "load")
    plants = {kind: _read(engine, devices.plant, kind) for kind in PLANTS}
    others = [name for name in closed if name not in {each.name for each in banks}]
    branches = read_branches(engine, [*engine.of_kind(*BRANCHES), *others])
    supply = Supply(
        engine, sources, branches, [*loads, *banks, *(each for own in plants.values() for each in own)]
    )
    for branch in branches:
        if branch.name in regulators:
            branch.row["_file_tap_from" if regulators[branch.name][1]["winding"] == 1 else "_file_tap_to"] = 0
    branches, banks = supply.kept_branches, supply.kept(banks)
    families = [
        _buses(engine, supply, sources),
        _devices(engine, "grid", "Substation", sources),
        *_branches(engine, supply, branches),
        _devices(engine, "load", "Load", supply.kept(loads)),
        _devices(engine, "capacitor", "CapacitorBank", banks),
        *(_devices(engine, kind, "Plant", supply.kept(own)) for kind, own in plants.items()),
        *_controls(engine, regulators, {each.name for each in branches}, banks),
    ]
    # Other families exist only where they have instances, which leaves their names to the model.
    wanted = tuple(
        each for each in families if each.table.rows or each.name in ("line", "transformer", "load")
    )
    return ImportedNetwork(wanted, engine.warnings(), "sum(grid.p) in kW", by_phase=True)


def _check_classes(engine: Engine) -> None:
    for name in engine.names:
        with engine.refusing(name):
            if (kind := name.partition(".")[0]) not in _KNOWN:
                raise Unmodelled(f"the class {kind}")
    for name in engine.of_kind(*_PROTECTION):
        engine.remark("protection and switch controls stay as OpenDSS's snapshot leaves them", name)
    if not engine.is_solved:
        engine.remark(
            "OpenDSS finds no snapshot, so taps and banks start where its attempt has left them",
            "vsource.source",
        )
    if not engine.of_kind("vsource"):
        raise error(engine.span, "the circuit has no source", "enable a Vsource")


def _complete_bases(engine: Engine) -> None:
    """A bus with no base takes its highest voltage in the snapshot."""
    lacking = {bus: 0.0 for bus, volts in engine.volts.items() if not volts > 0}
    for node, voltage in engine.voltages.items():
        if (bus := node.rpartition(".")[0]) in lacking:
            lacking[bus] = max(lacking[bus], abs(voltage))
    for bus, volts in lacking.items():
        engine.volts[bus] = volts if volts > 1e-3 else 1.0
        if volts > 1e-3:
            engine.remark(
                "with no 'Set VoltageBases' and 'CalcVoltageBases', 1 pu is OpenDSS's own voltage at the buses",
                bus,
            )


def _read(engine: Engine, read: Callable[[Engine, str], Device], kind: str) -> list[Device]:
    found = []
    for name in engine.of_kind(kind):
        with engine.refusing(name):
            found.append(read(engine, name))
    return found


def _banks(engine: Engine, closed: dict[str, bool]) -> list[Device]:
    """A bank that is out is put in for its admittance to be read. Any other capacitor is read as it stands."""
    for name in (name for name, is_in in closed.items() if not is_in):
        controls.switch_bank(engine, name, True)
    engine.circuit.Solution.BuildYMatrix(2, False)
    found = {name: devices.bank(engine, name, is_in) for name, is_in in closed.items()}
    for name in (name for name, bank in found.items() if bank is None and not closed[name]):
        controls.switch_bank(engine, name, False)
    engine.circuit.Solution.BuildYMatrix(2, False)
    return [bank for bank in found.values() if bank]


def _buses(engine: Engine, supply: Supply, sources: Sequence[Device]) -> ImportedFamily:
    rows: dict[str, Row] = {}
    for bus, nodes in supply.nodes.items():
        rows[bus] = {
            "name": label(bus),
            "nominal": engine.volts[bus] * 3**0.5 / 1e3,
            "nodes": ".".join(map(str, nodes)),
        }
        rows[bus] |= {"neutral": 4 * (bus in supply.four_wire), "_unfed": supply.unfed(bus)}
    for source in sources:
        if isinstance(held := source.row["voltage"], float):
            rows[source.bus] |= {"vmin": min(held, _DEFAULT_LIMITS[0]), "vmax": max(held, _DEFAULT_LIMITS[1])}
    return family_of(
        "bus", "Bus", list(rows.values()), [engine.where(supply.first_at[bus]) for bus in rows], _UNITS
    )


def _devices(engine: Engine, name: str, device: str, found: Sequence[Device]) -> ImportedFamily:
    rows = [{"name": label(each.name), "_element": each.name, **each.row} for each in found]
    return family_of(name, device, rows, [engine.where(each.name) for each in found], _UNITS, ["bus"])


def _branches(engine: Engine, supply: Supply, branches: Sequence[Branch]) -> Iterator[ImportedFamily]:
    groups: dict[str, list[Branch]] = {"line": [], "transformer": []}
    for branch in branches:
        groups.setdefault(_BRANCH_FAMILIES.get(kind := branch.name.partition(".")[0], kind), []).append(
            branch
        )
    for name, own in groups.items():
        rows, elements = list[Row](), []
        for branch in own:
            first, second, *_ = [end.bus for end in branch.ends if end.bus in supply.nodes] * 2
            start = first if first != second else f"{first}.{supply.nodes[first][0]}"
            rows.append({"name": label(branch.name), "from": start, "to": second, **branch.row})
            nodes = [supply.positions.get((end.bus, node), 0) for end in branch.ends for node in end.nodes]
            sides = np.repeat(np.arange(len(branch.ends)) + 1, len(branch.ends[0].nodes)).tolist()
            elements.append(
                Element(nodes, sides, branch.turns, branch.impedance, branch.shunts, branch.earthing)
            )
        family = family_of(
            name, "Branch", rows, [engine.where(each.name) for each in own], _UNITS, ["from", "to"]
        )
        yield from (family, *parts_of(family, elements))


def _controls(
    engine: Engine, regulators: dict[str, tuple[str, Row]], branches: set[str], banks: Sequence[Device]
) -> Iterator[ImportedFamily]:
    kept = [own for transformer, own in regulators.items() if transformer in branches]
    spans, units = [engine.where(name) for name, _ in kept], _UNITS | {"step": "%"}
    yield family_of(
        "regulator", "Regulator", [row for _, row in kept], spans, units, ["transformer"], "transformer"
    )
    plain = {each.name for each in banks if Properties(engine.active(each.name))["numsteps"] == 1}
    rows = {
        name: controls.capacitor_control(engine, name, plain, branches)
        for name in engine.of_kind("capcontrol")
    }
    run = {name: row for name, row in rows.items() if row}
    spans = [engine.where(name) for name in run]
    yield family_of(
        "capacitor_control", "CapacitorControl", [*run.values()], spans, _UNITS, ["bank"], "capacitor"
    )
