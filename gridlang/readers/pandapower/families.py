"""A pandapower net as families of library devices, in physical units."""

import math
from collections.abc import Iterator, Mapping

from gridlang.diagnostics import Diagnostic, Span, listing
from gridlang.readers.pandapower.branches import switch_ratings
from gridlang.readers.pandapower.costs import cost_warnings
from gridlang.readers.pandapower.injections import Instance, injections
from gridlang.readers.pandapower.limits import branch_limits, missing_limits
from gridlang.readers.pandapower.net import Element, Net
from gridlang.readers.pandapower.refusals import refuse_unmodelled
from gridlang.readers.pandapower.topology import Topology, find_topology
from gridlang.readers.pandapower.transformers import ignored_iron_losses, ignored_taps
from gridlang.readers.table import Cell, ImportedFamily, ImportedNetwork, family_of

DEVICES = {
    "bus": "Bus",
    **dict.fromkeys(["line", "trafo", "switch", "impedance", "xward_line"], "Line"),
    **dict.fromkeys(["trafo3w_hv", "trafo3w_mv", "trafo3w_lv"], "Line"),
    **dict.fromkeys(["load", "ward", "xward"], "Load"),
    **dict.fromkeys(["shunt", "open_end", "ward_shunt", "xward_shunt", "trafo3w_shunt"], "Shunt"),
    **dict.fromkeys(["gen", "controllable_grid", "xward_source"], "Generator"),
    **dict.fromkeys(["sgen", "controllable_load"], "StaticGenerator"),
    "grid": "Substation",
    "storage": "StorageUnit",
}
_ALWAYS = ("bus", "line", "trafo", "load", "shunt", "grid", "gen", "sgen")
"""Other families exist only where they have instances, which leaves their names to the model."""
_SOURCES = ("grid", "controllable_grid", "gen", "sgen", "storage", "controllable_load")
UNITS = {
    **dict.fromkeys(["p", "pmin", "pmax", "p_set", "power"], "MW"),
    **dict.fromkeys(["q", "qmin", "qmax", "reactive_power"], "Mvar"),
    **dict.fromkeys(["capacity", "min_energy", "start_energy"], "MWh"),
    **dict.fromkeys(["r", "x"], "ohm"),
    **dict.fromkeys(["g", "b"], "S"),
    **dict.fromkeys(["shift", "start_angle"], "deg"),
    **dict.fromkeys(["price", "cost_linear"], "EUR/MWh"),
    **dict.fromkeys(
        ["constant_impedance", "constant_current", "constant_impedance_q", "constant_current_q"], "%"
    ),
    "nominal": "kV",
    **dict.fromkeys(["max_current", "rated_current"], "kA"),
    "rating": "MVA",
    "cost_fixed": "EUR/h",
    "cost_quadratic": "EUR/MW^2/h",
    "cost_curve": "MW, EUR/h",
    "q_cost_linear": "EUR/Mvar/h",
    "q_cost_quadratic": "EUR/Mvar^2/h",
    "q_cost_curve": "Mvar, EUR/h",
}
_DEFAULT_LIMITS = 0.9, 1.1
_NO_LIMITS = 0.0, 2.0


def import_net(net: Net, others: tuple[str, ...] = ()) -> ImportedNetwork:
    """`others` are the tables that the caller reads itself."""
    refuse_unmodelled(net, others)
    topology = find_topology(net)
    instances = [*_branches(net, topology), *injections(net, topology)]
    rows: dict[str, list[Mapping[str, Cell]]] = {name: [] for name in _ALWAYS}
    rows["bus"] += _buses(net, topology, instances)
    for family, element, params in instances:
        rows.setdefault(family, []).append({"name": element.index, **params})
    for row in _open_ends(topology):
        rows.setdefault("open_end", []).append(row)
    sources = [name for name in _SOURCES if rows.get(name)]
    # Without costs pandapower minimises the generation.
    member, unit = ("cost", "EUR/h") if net["poly_cost"] or net["pwl_cost"] else ("p", "MW")
    return ImportedNetwork(
        tuple(_family(name, content, net.span) for name, content in rows.items()),
        (
            *_unsupplied(net, topology),
            *ignored_taps(net),
            *ignored_iron_losses(net),
            *cost_warnings(net),
            *missing_limits(net, topology.angles),
        ),
        f"{' + '.join(f'sum({name}.{member})' for name in sources)} in {unit}",
    )


def _buses(net: Net, topology: Topology, instances: list[Instance]) -> Iterator[dict[str, Cell]]:
    holders: dict[Cell, list[Element]] = {}
    for _, element, params in instances:
        if "voltage" in params and element.in_service:
            holders.setdefault(params["bus"], []).append(element)
    for label, nominal in topology.nominal.items():
        if label not in topology.angles:
            continue
        (low, high), sources = _NO_LIMITS, holders.get(label, [])
        if bus := net["bus"].get(label):
            low, high = (
                bus.number("min_vm_pu", _DEFAULT_LIMITS[0]),
                bus.limit("max_vm_pu", _DEFAULT_LIMITS[1]),
            )
        for source in sources:
            low, high = (
                max(low, source.number("min_vm_pu", 0)),
                min(high, source.limit("max_vm_pu", math.inf)),
            )
        for source in sources:
            held = source.number("vm_pu")
            if source.table == "ext_grid" and not source.flag("controllable"):
                # The substation holds the voltage, and a tap changer on it needs room to move.
                low, high = min(low, held), max(high, held)
            elif not source.flag("controllable", source.table == "gen"):
                low = high = held
        yield {
            "name": label,
            "nominal": nominal,
            "vmin": low,
            "vmax": high,
            "reference": any(s.flag("controllable" if s.table == "ext_grid" else "slack") for s in sources),
            "start_voltage": sources[0].number("vm_pu") if sources else 1,
            "start_angle": topology.angles[label],
        }


def _branches(net: Net, topology: Topology) -> Iterator[Instance]:
    switches = switch_ratings(net)
    for branch in filter(topology.is_kept, topology.branches):
        params: dict[str, Cell] = {
            "from": branch.start,
            "to": branch.end,
            "r": branch.impedance.real,
            "x": branch.impedance.imag,
            "g": branch.charging.real,
            "b": branch.charging.imag,
            "ratio": branch.ratio,
            "shift": branch.shift,
            **branch_limits(net, branch, topology.nominal, switches),
            "in_service": topology.is_closed(branch),
        }
        yield Instance(branch.family, branch.element, params)


def _open_ends(topology: Topology) -> Iterator[dict[str, Cell]]:
    """What a branch that is open at one end still draws at the other, for as long as it stays open."""
    for branch, bus in topology.open_ends():
        power = branch.admittance_from(bus) * topology.nominal[branch.end] ** 2
        row: dict[str, Cell] = {"p": power.real, "q": power.imag}
        if topology.is_kept(branch):
            while_open = f"(1 - {branch.family}[{branch.element.index}].closed)"
            row = {name: f"{part!r} {UNITS[name]} * {while_open}" for name, part in row.items()}
        yield {"name": f"{branch.family} {branch.element.index}", "bus": bus, **row}


def _family(name: str, rows: list[Mapping[str, Cell]], span: Span) -> ImportedFamily:
    ports = {"Bus": (), "Line": ("from", "to")}.get(DEVICES[name], ("bus",))
    return family_of(name, DEVICES[name], rows, [span] * len(rows), UNITS, ports)


def _unsupplied(net: Net, topology: Topology) -> Iterator[Diagnostic]:
    if dead := [
        label for label, bus in net["bus"].items() if bus.in_service and label not in topology.angles
    ]:
        message = f"buses that nothing supplies are left out, with all that stands at them: {listing(dead)}"
        yield Diagnostic(net.span, message, "close a switch to them in pandapower", severity="warning")
