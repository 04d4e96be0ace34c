"""Loads, shunts and sources, as parameters of library devices."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gridlang.readers.pandapower.costs import CONSUMERS, read_costs
from gridlang.readers.pandapower.net import Element, Net
from gridlang.readers.pandapower.topology import Topology
from gridlang.readers.pandapower.transformers import star_admittance
from gridlang.readers.table import Cell


class Instance(NamedTuple):
    family: str
    element: Element
    params: Mapping[str, Cell]


def injections(net: Net, topology: Topology) -> Iterator[Instance]:
    """Those at supplied buses. Generators stay when out of service, since they have a flag for it."""
    costs = read_costs(net)
    for table, convert in _CONVERTERS.items():
        for element in net[table].values():
            bus = net.target(element, "bus").index
            if bus in topology.angles and (element.in_service or table in ("gen", "sgen", "storage")):
                for family, params in convert(net, element):
                    at = topology.inner_buses[element] if family == "xward_source" else bus
                    cost = dict(costs.get(element, {})) if family != "load" else {}
                    if family == "grid":
                        cost["price"] = cost.pop("cost_linear", None)
                    yield Instance(family, element, {"bus": at, **params, **cost})
    for trafo in net["trafo3w"].values():
        if (star := topology.inner_buses[trafo]) in topology.angles and (
            power := star_admittance(net, trafo)
        ):
            yield Instance("trafo3w_shunt", trafo, {"bus": star, "p": power.real, "q": power.imag})


_Converted = Iterator[tuple[str, dict[str, Cell]]]


def _external_grid(net: Net, grid: Element) -> _Converted:
    params = {"voltage": grid.positive("vm_pu"), **_limits(grid)}
    if grid.flag("controllable"):
        yield "controllable_grid", params | {"p_set": 0, "holds_voltage": True}
    else:
        yield "grid", params


def _generator(net: Net, gen: Element) -> _Converted:
    power = gen.number("p_mw") * gen.number("scaling", 1)
    params = _limits(gen)
    if not gen.flag("controllable", True) and not gen.flag("slack"):
        params |= {"pmin": power, "pmax": power}
    held = {"p_set": power, "voltage": gen.positive("vm_pu"), "holds_voltage": True}
    yield "gen", {"in_service": gen.in_service, **held, **params}


def _set_point(element: Element) -> dict[str, Cell]:
    factor = element.number("scaling", 1) * (-1 if element.table in CONSUMERS else 1)
    return {
        "in_service": element.in_service,
        "power": factor * element.number("p_mw"),
        "reactive_power": factor * element.number("q_mvar", 0),
        **(_limits(element) if element.flag("controllable") else {}),
    }


def _static_generator(net: Net, sgen: Element) -> _Converted:
    yield "sgen", _set_point(sgen)


def _storage(net: Net, storage: Element) -> _Converted:
    energy: dict[str, Cell] = {
        "tracks_energy": storage.flag("controllable"),
        "capacity": storage.limit("max_e_mwh", math.inf),
        "min_energy": storage.number("min_e_mwh", 0),
    }
    if "soc_percent" in storage.cells and energy["capacity"] != math.inf:
        start = storage.number("soc_percent") / 100 * storage.number("max_e_mwh")
        energy |= {"cyclic": False, "start_energy": start}
    yield "storage", _set_point(storage) | energy


def _load(net: Net, load: Element) -> _Converted:
    scaling = load.number("scaling", 1)
    if load.flag("controllable"):
        yield "controllable_load", _set_point(load)
    else:
        powers = {"p": scaling * load.number("p_mw"), "q": scaling * load.number("q_mvar", 0)}
        follows = any((shares := zip_shares(load)).values()) and net.option("voltage_depend_loads", True)
        yield "load", {**powers, **(shares if follows else {})}


def zip_shares(load: Element) -> dict[str, float]:
    """In percent. Older versions have one share for both powers."""
    return {
        f"constant_{name}{suffix}": load.number(
            f"const_{letter}_{power}_percent", load.number(f"const_{letter}_percent", 0)
        )
        for letter, name in (("z", "impedance"), ("i", "current"))
        for power, suffix in (("p", ""), ("q", "_q"))
    }


def _shunt(net: Net, shunt: Element) -> _Converted:
    nominal = net.nominal(shunt)
    factor = shunt.number("step", 1) * (nominal / shunt.positive("vn_kv", nominal)) ** 2
    yield "shunt", {"p": factor * shunt.number("p_mw", 0), "q": -factor * shunt.number("q_mvar")}


def _ward(net: Net, ward: Element) -> _Converted:
    yield ward.table, {"p": ward.number("ps_mw"), "q": ward.number("qs_mvar")}
    yield f"{ward.table}_shunt", {"p": ward.number("pz_mw"), "q": -ward.number("qz_mvar")}
    if ward.table == "xward":
        held = {"voltage": ward.positive("vm_pu"), "holds_voltage": True}
        yield "xward_source", {"pmax": 0, "qmin": -math.inf, "qmax": math.inf, **held}


def _limits(element: Element) -> dict[str, Cell]:
    limits: dict[str, Cell] = {}
    for name, column in (("p", "p_mw"), ("q", "q_mvar")):
        low, high = element.limit(f"min_{column}", -math.inf), element.limit(f"max_{column}", math.inf)
        low, high = (-high, -low) if element.table in CONSUMERS else (low, high)
        limits |= {f"{name}min": low, f"{name}max": high}
    return limits


_CONVERTERS = {
    "ext_grid": _external_grid,
    "gen": _generator,
    "sgen": _static_generator,
    "storage": _storage,
    "load": _load,
    "shunt": _shunt,
    "ward": _ward,
    "xward": _ward,
}
