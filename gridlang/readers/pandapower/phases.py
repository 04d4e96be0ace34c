"""A pandapower net by phase: its balanced families, with the zero-sequence data and the asymmetric tables."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Complexes
from gridlang.diagnostics import Diagnostic, GridError, listing
from gridlang.readers import conductors
from gridlang.readers.pandapower.branches import Branch
from gridlang.readers.pandapower.families import UNITS, import_net
from gridlang.readers.pandapower.net import Element, Net
from gridlang.readers.pandapower.topology import Topology, find_topology
from gridlang.readers.pandapower.transformers import zero_sequence
from gridlang.readers.table import Cell, Column, ImportedFamily, ImportedNetwork, family_of

_ASYMMETRIC = {
    "asymmetric_load": ("Load", "p", "q"),
    "asymmetric_sgen": ("StaticGenerator", "power", "reactive_power"),
}
_BALANCED_ONLY = ("gen", "trafo3w", "impedance", "xward")
_UNITS = UNITS | dict.fromkeys(["r0", "x0", "r2", "x2"], "ohm") | {"b0": "S"}
_VOLTAGE_FACTOR = 1.1
"""pandapower takes the grid's impedance with the factor of IEC 60909 for the greatest short-circuit current."""
_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
"""From the zero, positive and negative sequence."""


def import_by_phase(net: Net) -> ImportedNetwork:
    _refuse_balanced_only(net)
    balanced, topology, families = (
        import_net(net, tuple(_ASYMMETRIC)),
        find_topology(net),
        list[ImportedFamily](),
    )
    for family in balanced.families:
        labels = family.table.columns["name"].cells
        if family.name == "trafo":
            families += _transformers(net, topology, family)
        elif family.name == "line":
            families.append(_with(family, [_line(net, net["line"][at]) for at in labels]))  # type: ignore[index]
        elif family.name == "grid":
            families.append(_with(family, [_grid(net, net["ext_grid"][at]) for at in labels]))  # type: ignore[index]
        elif family.name in ("load", "sgen"):
            rows = [{"connection": _connection(net[family.name][at])} for at in labels]  # type: ignore[index]
            families.append(evolve(_with(family, rows), device="Load" if family.name == "load" else "Plant"))
        else:
            families.append(_with(family, []))
    families += _asymmetric(net, topology)
    return evolve(balanced, families=tuple(families), by_phase=True)


def _refuse_balanced_only(net: Net) -> None:
    found = {table: [each for each in net[table].values() if each.in_service] for table in _BALANCED_ONLY}
    found["controllable ext_grid"] = [each for each in net["ext_grid"].values() if each.flag("controllable")]
    mend = "take them out of service in pandapower, or read the net as a balanced one"
    if errors := [
        Diagnostic(net.span, f"by phase, gridlang does not model a {what}: {listing(own, 4)}", mend)
        for what, own in found.items()
        if own
    ]:
        raise GridError(errors)


def _with(family: ImportedFamily, more: Sequence[Mapping[str, Cell]]) -> ImportedFamily:
    """With these columns too. By phase, both ends of a branch have the same limit."""
    columns = {key: own for key, own in family.table.columns.items() if not key.startswith("current_factor")}
    columns |= {
        key: Column([row[key] for row in more], _UNITS.get(key, "")) for key in (more[0] if more else ())
    }
    return evolve(family, table=evolve(family.table, columns=columns))


def _needed(element: Element, column: str) -> float:
    if column not in element.cells:
        raise element.err(
            f"has no {column}, which it needs by phase", "fill in its zero-sequence data, as for runpp_3ph"
        )
    return element.number(column)


def _line(net: Net, line: Element) -> dict[str, Cell]:
    length, parallel = line.number("length_km"), line.positive("parallel", 1)
    turns = net.nominal(line, "to_bus") / net.nominal(line, "from_bus")
    series = length / parallel * turns**2
    charging = 2 * math.pi * net.frequency * 1e-9 * length * parallel / turns**2
    return {
        "r0": _needed(line, "r0_ohm_per_km") * series,
        "x0": _needed(line, "x0_ohm_per_km") * series,
        "b0": _needed(line, "c0_nf_per_km") * charging,
    }


def _grid(net: Net, grid: Element) -> dict[str, Cell]:
    """It holds the positive sequence, and has its short-circuit impedance in the other two."""
    _needed(grid, "s_sc_max_mva")
    ratio = _needed(grid, "rx_max")
    x = _VOLTAGE_FACTOR * net.nominal(grid) ** 2 / grid.positive("s_sc_max_mva") / math.hypot(1, ratio)
    x0 = _needed(grid, "x0x_max") * x
    return {"r2": ratio * x, "x2": x, "r0": _needed(grid, "r0x0_max") * x0, "x0": x0}


def _connection(element: Element) -> str:
    return "delta" if element.cells.get("type") == "delta" else "wye"


def _asymmetric(net: Net, topology: Topology) -> Iterator[ImportedFamily]:
    """One for each phase that has power, labelled as in `7.2`. In a delta it stands between that and the next."""
    for table, (device, active, reactive) in _ASYMMETRIC.items():
        rows: list[dict[str, Cell]] = []
        for element in net[table].values():
            bus, scaling = net.target(element, "bus").index, element.number("scaling", 1)
            for phase, letter in enumerate("abc" * (element.in_service and bus in topology.angles), 1):
                p, q = element.number(f"p_{letter}_mw", 0), element.number(f"q_{letter}_mvar", 0)
                place = f"{bus}.{phase}" + f".{phase % 3 + 1}" * (_connection(element) == "delta")
                rows += [
                    {
                        "name": f"{element.index}.{phase}",
                        "bus": place,
                        active: scaling * p,
                        reactive: scaling * q,
                    }
                ] * bool(p or q)
        if rows:
            yield family_of(table, device, rows, [net.span] * len(rows), _UNITS, ["bus"])


def _transformers(net: Net, topology: Topology, balanced: ImportedFamily) -> Iterator[ImportedFamily]:
    kept = ("name", "from", "to", "max_current", "rated_current", "rating", "in_service")
    columns = {key: own for key, own in balanced.table.columns.items() if key in kept}
    columns["_has_parts"] = Column([True] * len(balanced.table.rows))
    family = evolve(balanced, device="Branch", table=evolve(balanced.table, columns=columns))
    buses = {label: at for at, label in enumerate(bus for bus in topology.nominal if bus in topology.angles)}
    branches = (each for each in topology.branches if each.family == "trafo" and topology.is_kept(each))
    yield from (family, *conductors.parts_of(family, [_element(each, buses, topology) for each in branches]))


def _element(branch: Branch, buses: Mapping[int, int], topology: Topology) -> conductors.Element:
    """From its two-ports in the three sequences, in MVA a phase."""
    scale, trafo = topology.nominal[branch.end] ** 2 / 3, branch.element
    two_ports = [zero_sequence(trafo, branch, scale)]
    for way in (1, -1):
        turns = np.array([cmath.rect(1 / branch.ratio, -way * math.radians(branch.shift)), -1])
        two_ports.append(np.outer(turns.conj(), turns) * scale / branch.impedance)
    shunts = np.diag([branch.ratio**-2, 1]) * branch.charging / 2 * scale
    if (series := conductors.series_part(_by_phase(two_ports))) is None:
        raise trafo.err("has impedances that no windings give")
    nodes = [3 * buses[bus] + phase for bus in (branch.start, branch.end) for phase in (1, 2, 3)]
    # A billionth of its size keeps a side that is not earthed from floating.
    earthing = np.full(6, -1e-9j * trafo.positive("sn_mva"))
    return conductors.Element(
        nodes, [1, 1, 1, 2, 2, 2], *series, _by_phase([0 * shunts, shunts, shunts]), earthing
    )


def _by_phase(two_ports: Sequence[Complexes]) -> Complexes:
    return np.asarray(
        sum(
            np.kron(each, np.outer(own, own.conj()) / 3) for each, own in zip(two_ports, _PHASES, strict=True)
        )
    )
