"""The quantities of a `NetworkState`, from a power flow."""

import numpy as np

from gridlang.arrays import Array, Floats, Label
from gridlang.powerflow.flow import Flow, Grid
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.studies.network_state import ByPoint, Electrical
from gridlang.studies.phases.state import by_phase
from gridlang.verification.check import Flows
from gridlang.verification.network import Network, currents
from gridlang.verification.phases.network import PhaseNetwork

_HOURS_A_YEAR = 8760


def electrical(network: Network | PhaseNetwork, x: Floats, flows: Flows) -> Electrical:
    if isinstance(network, PhaseNetwork):
        assert isinstance(flows, PhaseFlow)
        return by_phase(network, x, flows)
    assert isinstance(flows, tuple)
    return _balanced(network, x, *flows)


def _balanced(network: Network, x: Floats, grid: Grid, flow: Flow) -> Electrical:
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
