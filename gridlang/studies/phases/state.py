"""The quantities of a `NetworkState`, from a power flow by phase."""

import numpy as np

from gridlang.arrays import Array, Floats, Label
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.studies.network_state import ByPoint, Electrical
from gridlang.studies.phases.settings import settings_of
from gridlang.verification.phases.measures import Measures
from gridlang.verification.phases.network import PhaseNetwork


@np.errstate(all="ignore")
def by_phase(network: PhaseNetwork, x: Floats, flow: PhaseFlow, *, with_settings: bool = True) -> Electrical:
    measures, buses, lines = (
        Measures(network, flow, x),
        network.buses[0].labels,
        tuple(network.names(network.lines)),
    )
    rating, most_current = (network.member(network.lines, name, x) for name in ("rating", "max_current"))
    loading = np.maximum(measures.apparent_power / rating, measures.current / most_current)
    loading = np.where(np.isfinite(rating) | np.isfinite(most_current), loading, np.nan)
    low, high = (network.member(network.buses, name, x) for name in ("vmin", "vmax"))
    shown = _nearest_to_limits(network, measures.voltage, low, high)
    phases = np.flatnonzero(network.is_phase)

    def brief(values: Array, unit: str, labels: tuple[Label, ...] = lines) -> ByPoint:
        return ByPoint(values, unit, labels, True)

    unknown = np.full((1, len(lines)), np.nan)
    members = {
        "nominal": brief(network.member(network.buses, "nominal", x), "kV", buses),
        "vmin": brief(low, "pu", buses),
        "vmax": brief(high, "pu", buses),
        "voltage": ByPoint(np.take_along_axis(measures.voltage, shown, axis=1), "pu", buses),
        "angle": ByPoint(np.angle(np.take_along_axis(flow.voltage, shown, axis=1), deg=True), "deg", buses),
        "closed": brief(network.member(network.lines, "in_service", x), ""),
        "apparent_power": ByPoint(1e3 * measures.apparent_power, "kVA", lines),
        "loading": ByPoint(100 * loading, "%", lines),
        "rating": brief(1e3 * np.minimum(rating, 3 * most_current * measures.volts[network.to_bus]), "kVA"),
        **{name: brief(unknown, "ohm") for name in ("resistance", "reactance")},
        **{name: brief(unknown, "S") for name in ("conductance", "susceptance")},
        "ratio": brief(unknown, "pu"),
        "shift": brief(unknown, "deg"),
        "shunt_active": brief(np.full((1, len(buses)), np.nan), "kW", buses),
        "shunt_reactive": brief(np.full((1, len(buses)), np.nan), "kvar", buses),
        "node_voltage": ByPoint(
            measures.voltage[:, phases], "pu", tuple(network.nodes[0].labels[at] for at in phases)
        ),
        "unbalance": ByPoint(100 * measures.unbalance, "%", buses),
    }
    settings, values = settings_of(network, x, flow) if with_settings else ((), unknown)
    if settings:
        members["set_points"] = ByPoint(values, "", tuple(f"{each.element}.{each.name}" for each in settings))
    is_source = network.fixed(network.buses, "_substations") > 0
    return Electrical(
        is_source, np.zeros(len(buses), bool), members, tuple(network.node_buses[phases].tolist()), settings
    )


def _nearest_to_limits(network: PhaseNetwork, voltage: Floats, low: Floats, high: Floats) -> Array:
    """By operating point and bus, one of its nodes."""
    buses = network.node_buses
    firsts, counts = (
        np.searchsorted(buses, np.arange(network.size)),
        np.bincount(buses, minlength=network.size),
    )
    excess = np.maximum(low[:, buses] - voltage, voltage - high[:, buses])
    excess = np.where(network.is_phase, np.nan_to_num(excess), -np.inf)
    shown = np.tile(firsts, (len(voltage), 1))
    for step in range(1, int(counts.max())):
        other = firsts + np.minimum(step, counts - 1)
        shown = np.where(excess[:, other] > np.take_along_axis(excess, shown, axis=1), other, shown)
    return shown
