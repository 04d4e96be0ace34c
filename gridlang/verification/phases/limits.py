"""The limits of a network by phase, held against its power flow."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Floats
from gridlang.semantics import CompiledFamily
from gridlang.verification.findings import TOLERANCE
from gridlang.verification.limits import OVERCURRENT, OVERLOAD, OVERVOLTAGE, UNDERVOLTAGE
from gridlang.verification.phases.measures import Measures
from gridlang.verification.phases.network import PhaseNetwork

UNBALANCE, NEUTRAL = ("unbalance", "unbalance limit"), ("neutral current", "neutral current limit")


class Limit(NamedTuple):
    """As `Findings.of_limit` takes it."""

    kinds: tuple[str, str]
    names: Callable[[], list[str]]
    excess: Floats
    value: Floats
    limit: Floats
    unit: str


def limits_of(network: PhaseNetwork, x: Floats, measures: Measures, point: int | None = None) -> list[Limit]:
    """The network's own limits, with by how much the power flow passes each. All its flows may be of one `point`."""

    def member(families: list[CompiledFamily], name: str) -> Floats:
        values = network.member(families, name, x)
        return values if point is None else values[point % len(values), None]

    nodes, buses, lines = (
        functools.partial(network.names, own) for own in (network.nodes, network.buses, network.lines)
    )
    low, high = (member(network.nodes, name) for name in ("vmin", "vmax"))
    voltage, found = measures.phase_voltage, []
    is_held = network.fixed(network.buses, "_substations")[network.node_buses] > 0
    for kinds, excess, limit in ((UNDERVOLTAGE, low - voltage, low), (OVERVOLTAGE, voltage - high, high)):
        # A voltage that is held sits at its limit without being held back by it.
        excess = np.where(is_held & ~(excess > TOLERANCE), np.nan, excess)
        found.append(Limit(kinds, nodes, excess, voltage, limit, "pu"))
    if np.isfinite(limit := member(network.buses, "max_unbalance")).any():
        found.append(
            Limit(UNBALANCE, buses, measures.unbalance - limit, 100 * measures.unbalance, 100 * limit, "%")
        )
    # Only a limit of zero has no size of its own to be judged by.
    least = 1e-2 * network.compiled.base_power
    for kinds, name, measure, floor, unit in (
        (OVERLOAD, "rating", "apparent_power", least, "kVA"),
        (OVERCURRENT, "max_current", "current", least / measures.volts[network.to_bus], "A"),
        (NEUTRAL, "max_neutral_current", "neutral_current", least / measures.volts[network.to_bus], "A"),
    ):
        if np.isfinite(limit := member(network.lines, name)).any():
            value = getattr(measures, measure)
            found.append(
                Limit(
                    kinds,
                    lines,
                    (value - limit) / np.where(limit > 0, limit, floor),
                    1e3 * value,
                    1e3 * limit,
                    unit,
                )
            )
    return found
