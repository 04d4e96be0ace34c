"""The power flow's view of a solution, as part of a result."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Array, Bools, Floats, Label
from gridlang.powerflow.flow import Flow, Grid
from gridlang.results import NetworkState, Placed, Quantity
from gridlang.semantics import CompiledFamily, Frame
from gridlang.studies.quantities import laid_out
from gridlang.verification.network import Network, currents

_HOURS_A_YEAR = 8760


class ByPoint(NamedTuple):
    """With `brief`, numbers that are the same in every operating point get no axes but their instances."""

    numbers: Array
    unit: str
    labels: tuple[Label, ...]
    brief: bool = False


class Electrical(NamedTuple):
    """`members` are the quantities of a `NetworkState`."""

    slack: Bools
    regulated: Bools
    members: dict[str, ByPoint]


def by_point(
    network: Network, values: Array, unit: str, labels: tuple[Label, ...], brief: bool = False
) -> Quantity:
    if len(values) == 1 and (brief or network.shape != (1, 1)):
        return laid_out(values[None], Frame(), unit, labels)
    return laid_out(values.reshape(*network.shape, -1), network.compiled.operating_points, unit, labels)


def electrical(network: Network, x: Floats, grid: Grid, flow: Flow) -> Electrical:
    buses, lines = network.buses[0].labels, tuple(network.names(network.lines))
    apparent = np.maximum(np.abs(flow.from_power), np.abs(flow.to_power))
    rating, most_current = (network.member(network.lines, name, x) for name in ("rating", "_current_limit"))
    with np.errstate(all="ignore"):
        loading = np.maximum(apparent / rating, currents(grid, flow) / most_current)
    loading = np.where(np.isfinite(rating) | np.isfinite(most_current), loading, np.nan)

    def of_buses(name: str, unit: str) -> ByPoint:
        return ByPoint(network.member(network.buses, name, x), unit, buses, True)

    def brief(values: Array, unit: str, labels: tuple[Label, ...] = lines) -> ByPoint:
        return ByPoint(values, unit, labels, True)

    def of_lines(name: str) -> Floats:
        return network.member(network.lines, name, x)

    members = {
        "nominal": of_buses("nominal", "kV"),
        "vmin": of_buses("vmin", "pu"),
        "vmax": of_buses("vmax", "pu"),
        "voltage": ByPoint(np.abs(flow.voltage), "pu", buses),
        "angle": ByPoint(np.angle(flow.voltage, deg=True), "deg", buses),
        "closed": brief(grid.closed, ""),
        "apparent_power": ByPoint(1e3 * apparent, "kVA", lines),
        "loading": ByPoint(100 * loading, "%", lines),
        "rating": brief(1e3 * np.minimum(rating, most_current), "kVA"),
        "resistance": brief(of_lines("r"), "ohm"),
        "reactance": brief(of_lines("x"), "ohm"),
        "conductance": brief(of_lines("g"), "S"),
        "susceptance": brief(of_lines("b"), "S"),
        "ratio": brief(of_lines("ratio") / of_lines("boost"), "pu"),
        "shift": brief(np.degrees(of_lines("shift")), "deg"),
        "shunt_active": brief(1e3 * grid.shunt.real, "kW", buses),
        "shunt_reactive": brief(1e3 * grid.shunt.imag, "kvar", buses),
    }
    if network.may_part:
        members["unserved"] = ByPoint(1e3 * _unserved(network, x, flow), "kW", buses)
        hours = _HOURS_A_YEAR * of_lines("failure_rate") * of_lines("repair_time")
        members["outage_hours"] = brief(hours * of_lines("_failed"), "h")
    return Electrical(grid.slack, grid.regulated, members)


def _unserved(network: Network, x: Floats, flow: Flow) -> Floats:
    loads, shed = network.families("Load"), np.zeros(flow.energised.shape)
    for family in network.families("LoadShedding"):
        np.add.at(shed.T, family.buses[0], network.member([family], "shed", x).T)
    return np.where(flow.energised, shed, network.at_buses(loads, network.member(loads, "demand", x)))


def network_state(network: Network, found: Electrical, quantities: Mapping[str, Quantity]) -> NetworkState:
    others = [
        family for family in network.compiled.families if family not in (*network.buses, *network.lines)
    ]
    return NetworkState(
        buses=network.buses[0].labels,
        sources=tuple(np.flatnonzero(found.slack).tolist()),
        regulated=tuple(np.flatnonzero(found.regulated).tolist()),
        lines=tuple(each for family in network.lines for each in _placed(family)),
        devices=tuple(each for family in others for each in _placed(family)),
        **quantities,
    )


def _placed(family: CompiledFamily) -> list[Placed]:
    places = np.array(family.buses, int).reshape(-1, len(family.labels) or 1).T.tolist()
    return [
        Placed(family.name, label, family.device, family.kinds, tuple(at))
        for label, at in zip(family.labels, places, strict=False)
    ]
