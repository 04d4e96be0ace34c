"""AC power flow for a batch of operating points.

Everything is per unit on 1 MVA, so powers are in MW and Mvar. Arrays are indexed by operating point (C), bus (N)
and branch (L), and every two-dimensional input may have 1 in place of C.
"""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from gridlang.arrays import Array, Bools, Complexes, Ints
from gridlang.powerflow.busbars import busbars, holders
from gridlang.powerflow.circuit import Circuit, Topology, find_topology
from gridlang.powerflow.newton import solve_by_newton
from gridlang.powerflow.sweep import Sweep

# Buses and branches, times operating points, that are worked on at once. This keeps the working arrays in cache.
_CHUNK_ELEMENTS = 30_000
_WORTH_THE_KERNEL = 1_000_000
"""Buses times operating points."""


@frozen(eq=False)
class Grid:
    from_bus: Ints
    """[L]"""
    to_bus: Ints
    """[L]"""
    impedance: Complexes
    """[C, L] In series, on the `to` side of the tap. It may be zero."""
    charging: Complexes
    """[C, L] The total shunt admittance, half at each end of the impedance."""
    tap: Complexes
    """[C, L] `ratio * exp(j * shift)`, at the `from` end."""
    closed: Bools
    """[C, L]"""
    shunt: Complexes
    """[C, N] Admittance to earth."""
    injection: Complexes
    """[C, N] Power fed in, not counting shunts."""
    slack: Bools
    """[N] Buses that hold their voltage and angle."""
    regulated: Bools
    """[N] Buses that hold their voltage magnitude (PV buses)."""
    voltage: Complexes
    """[C, N] The held value or magnitude where there is one, and a starting guess elsewhere."""
    forming: Bools | None = None
    """[C, N] Buses that are the slack of an island."""

    @property
    def balancing(self) -> Bools:
        """[C, N] The slack buses and those that form islands."""
        return self.slack[None] if self.forming is None else self.slack | self.forming

    def busbars(self, closed: Bools) -> Ints:
        """For each bus, a number that it shares with those that the closed ideal branches join it to."""
        ideal = closed & (self.impedance == 0).all(axis=0) & (self.tap == 1).all(axis=0)
        return busbars(self.from_bus, self.to_bus, ideal, len(self.slack))


@frozen(eq=False)
class Flow:
    """Dead parts hold zeros. The live parts of an operating point that did not converge hold NaN."""

    converged: Bools
    """[C]"""
    voltage: Complexes
    """[C, N]"""
    from_power: Complexes
    """[C, L] Power entering the branch at its `from` end."""
    to_power: Complexes
    """[C, L] Power entering the branch at its `to` end."""
    injection: Complexes
    """[C, N] As solved, so with what slack and regulated buses supply. Shunts are not part of it."""
    energised: Bools
    """[C, N] Connected to a slack bus."""


def run_power_flow(grid: Grid, among: int = 0) -> Flow:
    """Solve every operating point. One that has no solution is marked as such and leaves the others alone.

    If they are only some of a task's operating points, `among` is the number of those.
    """
    by_point = (
        grid.impedance,
        grid.charging,
        grid.tap,
        grid.closed,
        grid.shunt,
        grid.injection,
        grid.voltage,
        balancing := grid.balancing,
    )
    (count,) = np.broadcast_shapes(*((len(values),) for values in by_point))
    # In memory an element's operating points lie side by side, as they do in a circuit.
    by_bus, by_branch = (len(grid.slack), count), (len(grid.from_bus), count)
    flow = Flow(
        converged=np.ones(count, bool),
        voltage=np.zeros(by_bus, complex).T,
        from_power=np.zeros(by_branch, complex).T,
        to_power=np.zeros(by_branch, complex).T,
        injection=np.zeros(by_bus, complex).T,
        energised=np.zeros(by_bus, bool).T,
    )
    if not grid.slack.any():
        return flow
    with np.errstate(all="ignore"):
        for closed, slack, points in _like_topologies(grid.closed, balancing, count):
            held = holders(grid.busbars(closed), slack, grid.regulated, grid.voltage)
            topology = find_topology(grid.from_bus, grid.to_bus, closed, *held)
            size = max(32, _CHUNK_ELEMENTS // (len(topology.buses) + len(topology.branches)))
            sweep = Sweep(len(points) > 4 and max(among, count) * len(grid.slack) >= _WORTH_THE_KERNEL)
            size -= size % 32
            for first in range(0, len(points), size):
                _solve(grid, topology, sweep, points[first : first + size], flow)
    return flow


def _like_topologies(closed: Bools, slack: Bools, count: int) -> Iterator[tuple[Bools, Bools, Ints]]:
    if count and (closed == closed[0]).all() and (slack == slack[0]).all():
        yield closed[0], slack[0], np.arange(count)
        return
    closed, slack = (np.broadcast_to(each, (count, each.shape[1])) for each in (closed, slack))
    groups: dict[bytes, list[int]] = {}
    for point in range(count):
        groups.setdefault(closed[point].tobytes() + slack[point].tobytes(), []).append(point)
    for points in groups.values():
        yield closed[points[0]], slack[points[0]], np.array(points)


def _solve(grid: Grid, topology: Topology, sweep: Sweep, points: Ints, flow: Flow) -> None:
    """Solve operating points of one topology, and write them into `flow`."""
    buses, branches = topology.buses, topology.branches

    own = slice(points[0], points[-1] + 1) if points[-1] - points[0] + 1 == len(points) else points

    def gather(values: Array, elements: Ints) -> Complexes:
        return np.ascontiguousarray((values if len(values) == 1 else values[own]).T[elements], complex)

    def put(target: Array, elements: Ints, values: Array | bool) -> None:
        target.T[elements if isinstance(own, slice) else elements[:, None], own] = values

    charging, tap = gather(grid.charging, branches), gather(grid.tap, branches)
    from_charging, to_charging = charging / 2 / np.abs(tap) ** 2, charging / 2
    circuit = Circuit.of(
        topology,
        impedance=gather(grid.impedance, branches),
        tap=tap,
        shunt=gather(grid.shunt, buses) + topology.at_start @ from_charging + topology.at_end @ to_charging,
        injection=np.broadcast_to(gather(grid.injection, buses), (len(buses), len(points))),
        voltage=gather(grid.voltage, buses),
    )
    voltage, current = circuit.unsolved() if topology.regulated.any() else sweep.solve(circuit)
    if len(rest := np.flatnonzero(np.isnan(voltage[0]))):
        voltage[:, rest], current[:, rest] = solve_by_newton(circuit.take(rest))
    if len(rest := np.flatnonzero(np.isnan(voltage[0]) & circuit.is_too_stiff())):
        voltage[:, rest], current[:, rest] = solve_by_newton(circuit.take(rest).softened())
    # An ideal branch with a voltage across it means a short circuit between two held voltages.
    failed = np.isnan(voltage[0])
    if (ideal := gather(grid.impedance, branches) == 0).any():
        failed |= (ideal & (np.abs(circuit.drop(voltage)) > 1e-9)).any(axis=0)
    voltage[:, failed] = current[:, failed] = np.nan

    start, end = voltage[topology.start], voltage[topology.end]
    sent = start * np.conj(current * np.conj(circuit.inverse_tap) + from_charging * start)
    held, injection = np.flatnonzero(topology.slack | topology.regulated), circuit.injection
    supplied = voltage[held] * np.conj(circuit.outflow(voltage, current)[held])
    injection[held] = np.where(
        topology.slack[held, None], supplied, injection[held].real + 1j * supplied.imag
    )
    injection[:, failed] = complex(np.nan, np.nan)
    flow.converged[points] = ~failed
    put(flow.energised, buses, True)
    put(flow.voltage, buses, voltage)
    put(flow.injection, buses, injection)
    put(flow.from_power, branches, sent)
    put(flow.to_power, branches, end * np.conj(to_charging * end - current))
