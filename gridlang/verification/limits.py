"""The network's own limits, held against the power flow and not against a formulation's form of them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from gridlang.arrays import Array, Floats
from gridlang.powerflow.flow import Flow, Grid
from gridlang.verification.findings import Findings
from gridlang.verification.network import Network, currents


def check_limits(
    network: Network, x: Floats, grid: Grid, flow: Flow, voltage: Floats, found: Findings
) -> None:
    bus_names = functools.partial(network.names, network.buses)
    low, high = (network.member(network.buses, name, x) for name in ("vmin", "vmax"))
    found.by_case("undervoltage", bus_names, low - voltage, voltage, low, "pu")
    found.by_case("overvoltage", bus_names, voltage - high, voltage, high, "pu")

    def check_lines(
        kind: str, name: str, measure: Callable[[], Array], gain: Array | float, unit: str
    ) -> None:
        limit = network.member(network.lines, name, x)
        if np.isfinite(limit).any():
            value = measure()
            excess = (value - limit) * (-1 if name == "min_angle" else 1)
            excess /= 1 if unit == "deg" else np.maximum(limit, 1e-2 * network.compiled.base_power)
            found.by_case(
                kind, lambda: network.names(network.lines), excess, value * gain, limit * gain, unit
            )

    def angle() -> Array:
        across = flow.voltage[:, grid.from_bus] * np.conj(flow.voltage[:, grid.to_bus] * grid.tap)
        return np.where(grid.closed, np.angle(across) + network.member(network.lines, "shift", x), np.nan)

    amperes = 1e3 / (np.sqrt(3) * network.member(network.buses, "nominal", x)[:, grid.to_bus])
    check_lines(
        "overload", "rating", lambda: np.maximum(abs(flow.from_power), abs(flow.to_power)), 1e3, "kVA"
    )
    check_lines("overcurrent", "_current_limit", lambda: currents(grid, flow), amperes, "A")
    for name in ("min_angle", "max_angle"):
        check_lines("angle", name, angle, 180 / np.pi, "deg")
