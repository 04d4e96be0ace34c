"""The network's own limits, held against the power flow and not against a formulation's form of them."""

import functools

import numpy as np

from gridlang.arrays import Floats
from gridlang.powerflow.flow import Flow, Grid
from gridlang.verification.findings import Findings
from gridlang.verification.network import Network


def check_limits(
    network: Network, x: Floats, grid: Grid, flow: Flow, voltage: Floats, found: Findings
) -> None:
    bus_names = functools.partial(network.names, network.buses)
    low, high = (network.member(network.buses, name, x) for name in ("vmin", "vmax"))
    found.by_point("undervoltage", bus_names, low - voltage, voltage, low, "pu")
    found.by_point("overvoltage", bus_names, voltage - high, voltage, high, "pu")

    line_names = functools.partial(network.names, network.lines)

    def of_lines(name: str) -> Floats:
        return network.member(network.lines, name, x)

    def check_loading(kind: str, value: Floats, limit: Floats, gain: Floats | float, unit: str) -> None:
        # Only a limit of zero has no size of its own to be judged by.
        size = np.where(limit > 0, limit, 1e-2 * network.compiled.base_power)
        found.by_point(kind, line_names, (value - limit) / size, value * gain, limit * gain, unit)

    if np.isfinite(rating := of_lines("rating")).any():
        check_loading("overload", np.maximum(abs(flow.from_power), abs(flow.to_power)), rating, 1e3, "kVA")
    if np.isfinite(of_lines("max_current")).any():
        amperes = 1e3 / (np.sqrt(3) * network.member(network.buses, "nominal", x)[:, grid.to_bus])
        check_loading("overcurrent", *network.limited_currents(x, grid, flow), amperes, "A")
    for name, sign in (("min_angle", -1), ("max_angle", 1)):
        if np.isfinite(limit := of_lines(name)).any():
            across = flow.voltage[:, grid.from_bus] * np.conj(flow.voltage[:, grid.to_bus] * grid.tap)
            angle = np.where(grid.closed, np.angle(across) + of_lines("shift"), np.nan)
            found.by_point(
                "angle", line_names, sign * (angle - limit), np.degrees(angle), np.degrees(limit), "deg"
            )
