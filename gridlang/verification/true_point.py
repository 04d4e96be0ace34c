"""A point of the IR with the power flow's voltages and flows in place of the formulation's."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Floats
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.semantics.compiled import CompiledFamily
from gridlang.verification.network import Network

_MOST_ROUNDS = 30
_SETTLED = 1e-8


def source_powers(network: Network, x: Floats, grid: Grid, flow: Flow) -> dict[str, tuple[Array, Array]]:
    """The true p and q of each family of sources. Those at one bus share equally what it lacks."""
    substations, generators = network.families("Substation"), network.families("Generator")
    sources, bus = [*substations, *generators], network.port([*substations, *generators], "bus")
    upstream = np.ones(len(network.port(substations, "bus")), bool)
    running = network.member(generators, "in_service", x)[0] > 0
    own_bus = ~np.isin(bus[len(upstream) :], bus[: len(upstream)])
    balancing = np.append(upstream, running & own_bus & grid.slack[bus[len(upstream) :]])
    regulating = balancing | np.append(upstream, network.regulating(x) & own_bus)
    lacking, powers = flow.injection - grid.injection, []
    for name, takers, part in (("p", balancing, lacking.real), ("q", regulating, lacking.imag)):
        shares = takers / np.maximum(np.bincount(bus, takers, network.size), 1)[bus]
        powers.append(network.member(sources, name, x) + part[:, bus] * shares)
    p, q = (by_family(sources, power) for power in powers)
    return {name: (p[name], q[name]) for name in p}


def by_family(families: list[CompiledFamily], values: Array) -> dict[str, Array]:
    ends = np.cumsum([len(family.labels) for family in families], dtype=int)
    return {family.name: part for family, part in zip(families, np.split(values, ends, axis=1), strict=False)}


def with_true_flows(network: Network, x: Floats, grid: Grid, flow: Flow) -> Floats:
    true = x.copy()
    families = {family.name: family for family in network.compiled.families}

    def put(family: str, member: str, values: Array) -> None:
        value = families[family].members[member]
        if value.frame.size == values.size:
            affine = value.affine
            lone = (affine.term_counts() == 1)[affine.rows]
            true[affine.columns[lone]] = (values.ravel() - affine.constant)[
                affine.rows[lone]
            ] / affine.weights[lone]

    squared = np.abs(flow.voltage) ** 2
    put(network.buses[0].name, "v2", np.where(flow.energised, squared, np.abs(grid.voltage) ** 2))
    series = flow.from_power - np.conj(grid.charging) / 2 * squared[:, grid.from_bus] / np.abs(grid.tap) ** 2
    for family, part in by_family(network.lines, series).items():
        put(family, "series_p", part.real)
        put(family, "series_q", part.imag)
    for family, (p, q) in source_powers(network, x, grid, flow).items():
        put(family, "p", p)
        put(family, "q", q)
    return true


def settled(network: Network, x: Floats, grid: Grid, flow: Flow) -> tuple[Floats, Grid, Flow]:
    """Let devices whose power depends on the voltage answer to the true one, until nothing moves.

    Where the flow converges, the point returned is complete and holds the true voltages and flows.
    """
    problem = network.compiled.problem
    for _ in range(_MOST_ROUNDS):
        if not flow.converged.all():
            return x, grid, flow
        true = problem.complete(with_true_flows(network, x, grid, flow)[: len(problem.columns)])
        again = network.grid(true, np.abs(grid.voltage))
        change = again.injection - grid.injection
        change = np.where(grid.regulated, change.real, change)[:, ~grid.slack]
        moving = ~(np.abs(change).max(axis=1, initial=0) <= _SETTLED * network.compiled.base_power)
        if not moving.any():
            return true, grid, flow
        x, grid, flow = true, again, run_power_flow(again)
    return x, grid, evolve(flow, converged=flow.converged & ~moving)
