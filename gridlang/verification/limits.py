"""The network's own limits, held against the power flow and not against a formulation's form of them."""

import functools

import numpy as np

from gridlang.arrays import Floats
from gridlang.powerflow.flow import Flow, Grid
from gridlang.powerflow.margins import Limits
from gridlang.verification.findings import TOLERANCE, Findings
from gridlang.verification.network import Network

UNDERVOLTAGE, OVERVOLTAGE = ("undervoltage", "lower voltage limit"), ("overvoltage", "upper voltage limit")
OVERLOAD, OVERCURRENT = ("overload", "rating"), ("overcurrent", "current limit")


def check_limits(
    network: Network, x: Floats, grid: Grid, flow: Flow, voltage: Floats, found: Findings
) -> None:
    bus_names = functools.partial(network.names, network.buses)
    low, high = (network.member(network.buses, name, x) for name in ("vmin", "vmax"))
    is_held = (low == high) | (network.member(network.buses, "_substations", x) > 0)
    for kinds, excess, limit in ((UNDERVOLTAGE, low - voltage, low), (OVERVOLTAGE, voltage - high, high)):
        # A voltage that is held sits at its limit without being held back by it.
        held = np.flatnonzero(is_held.any(axis=0))
        excess[:, held] = np.where(excess[:, held] > TOLERANCE, excess[:, held], np.nan)
        found.of_limit(kinds, bus_names, excess, voltage, limit, "pu")

    line_names = functools.partial(network.names, network.lines)

    def of_lines(name: str) -> Floats:
        return network.member(network.lines, name, x)

    def check_loading(
        kinds: tuple[str, str], value: Floats, limit: Floats, gain: Floats | float, unit: str
    ) -> None:
        # Only a limit of zero has no size of its own to be judged by.
        size = np.where(limit > 0, limit, 1e-2 * network.compiled.base_power)
        found.of_limit(kinds, line_names, (value - limit) / size, value * gain, limit * gain, unit)

    if np.isfinite(rating := of_lines("rating")).any():
        check_loading(OVERLOAD, np.maximum(abs(flow.from_power), abs(flow.to_power)), rating, 1e3, "kVA")
    if np.isfinite(of_lines("max_current")).any():
        amperes = 1e3 / (np.sqrt(3) * network.member(network.buses, "nominal", x)[:, grid.to_bus])
        check_loading(OVERCURRENT, *network.limited_currents(x, grid, flow), amperes, "A")
    for name, sign in (("min_angle", -1), ("max_angle", 1)):
        if np.isfinite(limit := of_lines(name)).any():
            across = flow.voltage[:, grid.from_bus] * np.conj(flow.voltage[:, grid.to_bus] * grid.tap)
            angle = np.where(grid.closed, np.angle(across) + of_lines("shift"), np.nan)
            found.of_limit(
                ("angle", "angle limit"),
                line_names,
                sign * (angle - limit),
                np.degrees(angle),
                np.degrees(limit),
                "deg",
            )


def limits_of(network: Network, x: Floats, grid: Grid) -> Limits:
    """Those that `check_limits` holds a power flow to, but for angles; and those of the sources."""
    limit, first, second = (
        network.member(network.lines, name, x)
        for name in ("_current_limit", "current_factor_from", "current_factor_to")
    )
    sources, slack = network.families("Substation"), network.slack(x)
    rating = network.at_buses(sources, network.member(sources, "rating", x))
    # Beside generators, a substation's rating does not limit the sum.
    is_rated = np.isin(np.arange(network.size), network.port(sources, "bus"))
    is_rated[network.port(network.families("Generator"), "bus")] = False

    def of_sources(name: str, none: float) -> Floats:
        return np.where(slack, network.of_sources(name, x), none)

    return Limits(
        network.member(network.buses, "vmin", x),
        network.member(network.buses, "vmax", x),
        np.maximum(network.member(network.lines, "rating", x), 1e-12),
        np.maximum(limit, 1e-12) * np.where(first > 0, first, 1 / np.abs(grid.tap)),
        np.maximum(limit, 1e-12) * second,
        of_sources("pmin", -np.inf),
        of_sources("pmax", np.inf),
        of_sources("qmin", -np.inf),
        of_sources("qmax", np.inf),
        np.where(is_rated, rating, np.inf),
    )
