"""A point of the IR with the power flow's voltages and flows in place of the formulation's."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats, Ints, beside
from gridlang.ir import Problem, functions
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.powerflow.settling import MOST_ROUNDS, Settling
from gridlang.verification.findings import TOLERANCE
from gridlang.verification.network import Network, currents
from gridlang.verification.view import by_family

_SETTLED = 1e-8


def source_powers(network: Network, x: Floats, grid: Grid, flow: Flow) -> dict[str, tuple[Array, Array]]:
    """The true p and q of each family of sources."""
    sources = [*network.families("Substation"), *network.families("Generator")]
    more = source_shares(network, x, grid, flow, np.arange(network.size))
    p = by_family(sources, network.member(sources, "p", x) + more.real)
    q = by_family(sources, network.member(sources, "q", x) + more.imag)
    return {name: (p[name], q[name]) for name in p}


def source_shares(network: Network, x: Floats, grid: Grid, flow: Flow, node: Ints) -> Array:
    """What each substation, then each generator, adds. Those at one `node` of buses share equally what it lacks."""
    substations, generators = network.families("Substation"), network.families("Generator")
    bus = network.port([*substations, *generators], "bus")
    upstream, at = np.ones(len(network.port(substations, "bus")), bool), node[bus]
    own_node = np.append(upstream, ~np.isin(at[len(upstream) :], at[: len(upstream)]))
    running = network.member(generators, "in_service", x) > 0
    running = np.hstack([np.ones((len(running), len(upstream)), bool), running])
    balancing = running & own_node & grid.balancing[:, bus]
    regulating = balancing | (np.append(upstream, network.regulating(x)) & own_node)
    lacking, held = np.zeros(flow.injection.shape, complex), np.unique(bus)
    np.add.at(lacking.T, node[held], (flow.injection - grid.injection).T[held])
    lacking = lacking[:, at]
    p, q = (
        takers / np.maximum(takers @ (at[:, None] == at).astype(float), 1)
        for takers in (balancing, regulating)
    )
    return np.asarray(lacking.real * p + 1j * lacking.imag * q)


def true_point(network: Network, problem: Problem, x: Floats, grid: Grid, flow: Flow) -> Floats:
    """The complete point of `problem` that has the decisions of `x`, and the state of the power flow."""
    true, squared = x.copy(), np.abs(flow.voltage) ** 2
    squared = np.where(flow.energised, squared, np.abs(grid.voltage) ** 2)
    network.put(true, network.buses, "v2", squared)
    if (angle := network.buses[0].members.get("angle")) and angle.frame.shape[2] == network.size:
        claimed = network.by_point(angle, x)
        network.put(true, network.buses, "angle", claimed + np.angle(flow.voltage * np.exp(-1j * claimed)))
    behind = squared[:, grid.from_bus] / np.abs(grid.tap) ** 2
    series = (flow.from_power - np.conj(grid.charging) / 2 * behind) * (
        grid.closed & flow.energised[:, grid.from_bus]
    )
    of_lines = {"series_p": series.real, "series_q": series.imag, "current2": np.abs(series) ** 2 / behind}
    for member, values in of_lines.items():
        network.put(true, network.lines, member, values)
    families = {family.name: family for family in network.compiled.families}
    for family, powers in source_powers(network, x, grid, flow).items():
        for member, values in zip("pq", powers, strict=True):
            network.put(true, [families[family]], member, values)
    complete(problem, true, x, np.zeros(len(x), bool))
    if network.compiled.approximate:
        complete(problem, true, x, _correct_estimates(network, true, grid, flow, ~problem.variables))
    return true


def complete(problem: Problem, true: Floats, x: Floats, held: Bools) -> None:
    """In place. A comparison that the check's own tolerance could turn keeps the answer that it has in `x`."""
    scale = problem.columns.scale
    for atom in problem.atoms:
        u = atom.inputs(true, scale)
        keep = beside(held[atom.columns], x)
        if atom.function == "step":
            keep = np.abs(u[0]) <= TOLERANCE * beside(atom.arguments.magnitude(scale), x)
        value = functions.value(atom.function, u, atom.parameter)
        if keep.any():
            value = np.where(keep, (x if atom.function == "step" else true)[atom.columns], value)
        true[atom.columns] = value


def _correct_estimates(network: Network, true: Floats, grid: Grid, flow: Flow, defined: Bools) -> Bools:
    """An approximation only estimates `loss` and `current`. Stretch their atoms to the truth, and return those."""
    nominal = network.member(network.buses, "nominal", true)[:, grid.to_bus]
    facts = {
        "loss": (flow.from_power + flow.to_power).real,
        "current": currents(grid, flow) / (3**0.5 * nominal),
    }
    held = np.zeros(len(true), bool)
    for member, values in facts.items():
        for family, fact in zip(network.lines, by_family(network.lines, values).values(), strict=True):
            value = family.members.get(member)
            if value and (entries := network.as_entries(value, fact)) is not None:
                atoms = value.affine.with_terms(defined[value.affine.columns]).with_constant(
                    np.zeros(len(entries))
                )
                gain = 1 + (entries - value.affine.at(true)) / atoms.at(true)
                true[atoms.columns] *= np.where(np.isfinite(gain), gain, 1)[atoms.rows]
                held[atoms.columns] = True
    return held


def settled(
    network: Network, problem: Problem, x: Floats, grid: Grid, flow: Flow
) -> tuple[Floats, Grid, Flow]:
    """Let devices whose power depends on the voltage answer to the true one, until nothing moves.

    Where the flow converges, the point returned is complete and holds the true voltages and flows.
    """
    settling, buses = Settling(), network.buses
    for _ in range(MOST_ROUNDS):
        if not flow.converged.all():
            return x, grid, flow
        true = true_point(network, problem, x, grid, flow)
        change = network.grid(true, np.abs(grid.voltage)).injection - grid.injection
        change = np.where(grid.regulated, change.real, change) * ~grid.balancing
        moving = ~(np.abs(change).max(axis=1, initial=0) <= _SETTLED * network.compiled.base_power)
        if not moving.any():
            return true, grid, flow
        size = np.sqrt(
            settling.next(
                network.member(buses, "v2", x),
                np.broadcast_to(network.member(buses, "v2", true), flow.voltage.shape),
            )
        )
        x = true_point(
            network, problem, x, grid, evolve(flow, voltage=size * np.exp(1j * np.angle(flow.voltage)))
        )
        flow = run_power_flow(grid := network.grid(x, np.abs(grid.voltage)))
    return x, grid, evolve(flow, converged=flow.converged & ~moving)
