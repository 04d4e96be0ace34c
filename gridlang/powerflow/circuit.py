"""The live part of a grid, and Kirchhoff's laws on it.

Arrays here have a row for each bus or branch and a column for each operating point. Network data that they
all share has one column. A branch's current is the one in its series impedance, towards the `to` end.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Complexes, Floats, Ints, Sparse, sparse

State: TypeAlias = tuple[Complexes, Complexes]
"""Bus voltages and branch currents. An operating point without a solution is all NaN."""

Entries: TypeAlias = list[tuple[Ints, Ints, Array]]
"""Rows, columns and values of a sparse matrix. Repeats add up."""

_LOWEST_LEVEL = 1e-6
_SAFE_DROP = 1e-14
"""The least voltage drop, at the power level, that survives rounding in a factorisation."""
_LARGEST_DENSE = 150
"""Up to this size, many operating points are solved faster by multiplying with the inverse."""


@frozen(eq=False)
class Topology:
    """The buses and closed branches that are connected to a slack bus, numbered afresh."""

    buses: Ints
    branches: Ints
    start: Ints
    end: Ints
    slack: Bools
    regulated: Bools
    at_start: Sparse
    """Sums a value of each branch onto its `from` bus."""
    at_end: Sparse


def find_topology(from_bus: Ints, to_bus: Ints, closed: Bools, slack: Bools, regulated: Bools) -> Topology:
    links = np.flatnonzero(closed)
    start, end = from_bus[links].astype(np.int64), to_bus[links].astype(np.int64)
    graph = sparse.csc_array((np.ones(len(links)), (start, end)), shape=(len(slack), len(slack)))
    island = sparse.csgraph.connected_components(graph, directed=False)[1]
    live = np.isin(island, island[slack])
    buses, branches, number = np.flatnonzero(live), links[live[start]], np.cumsum(live) - 1
    start, end = number[start[live[start]]], number[end[live[start]]]
    ones, columns, shape = np.ones(len(start)), np.arange(len(start) + 1), (len(buses), len(start))
    at_start, at_end = (sparse.csc_array((ones, side, columns), shape, complex) for side in (start, end))
    return Topology(buses, branches, start, end, slack[live], (regulated & ~slack)[live], at_start, at_end)


@frozen(eq=False)
class Circuit:
    topology: Topology
    impedance: Complexes
    """Never zero: an ideal branch has a stand-in too small to show in any voltage."""
    inverse_tap: Complexes
    shunt: Complexes
    """Includes the charging of the branches."""
    injection: Complexes
    voltage: Complexes
    level: Floats
    """The size of each operating point's powers, which tolerances are relative to."""

    @staticmethod
    def of(
        topology: Topology,
        impedance: Complexes,
        tap: Complexes,
        shunt: Complexes,
        injection: Complexes,
        voltage: Complexes,
    ) -> "Circuit":
        # What the caller gives for a power that is to be solved for must have no effect.
        injection = injection.copy()
        injection[topology.slack] = 0
        injection.imag[topology.regulated] = 0
        level = np.maximum(np.abs(injection).sum(axis=0) + np.abs(shunt).sum(axis=0), _LOWEST_LEVEL)
        if (ideal := impedance == 0).any():
            # With equal stand-ins a loop of ideal branches has one solution, in which they share the flow.
            smallest = np.where(ideal, np.inf, np.abs(impedance)).min(axis=0)
            impedance = np.where(
                ideal, 1j * np.minimum(1e-13 / np.maximum(level, 1), 1e-7 * smallest), impedance
            )
        return Circuit(topology, impedance, 1 / tap, shunt, injection, voltage, level)

    @property
    def count(self) -> int:
        return len(self.level)

    def take(self, points: Ints) -> "Circuit":
        data = (self.impedance, self.inverse_tap, self.shunt, self.injection, self.voltage)
        impedance, inverse_tap, shunt, injection, voltage = (
            v if v.shape[1] == 1 else v[:, points] for v in data
        )
        return Circuit(self.topology, impedance, inverse_tap, shunt, injection, voltage, self.level[points])

    def is_too_stiff(self) -> Bools:
        """For each operating point, whether a loop of its smallest impedances could look singular."""
        return np.asarray((np.abs(self.impedance) * self.level < _SAFE_DROP).any(axis=0))

    def softened(self) -> "Circuit":
        """With those impedances raised. Only the shares within such loops change noticeably."""
        least = _SAFE_DROP / self.level
        return evolve(self, impedance=np.where(np.abs(self.impedance) < least, 1j * least, self.impedance))

    def unsolved(self) -> State:
        buses, branches = len(self.shunt), len(self.impedance)
        return np.full((buses, self.count), np.nan, complex), np.full((branches, self.count), np.nan, complex)

    def drop(self, voltage: Complexes) -> Complexes:
        """The voltage across each series impedance."""
        return voltage[self.topology.start] * self.inverse_tap - voltage[self.topology.end]

    def outflow(self, voltage: Complexes, current: Complexes) -> Complexes:
        """The current that leaves each bus through its branches and shunts."""
        leaving: Complexes = self.topology.at_start @ (current * self.inverse_tap.conj())
        leaving -= self.topology.at_end @ current
        leaving += self.shunt * voltage
        return leaving


def factorise(entries: Entries, free: Bools) -> Callable[[Array], Array] | None:
    """A solver for the rows and columns marked `free`, or None if that matrix is singular.

    The solver takes and gives all rows, and sets those that are not free to zero in both.
    """
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    kept, size = free[rows] & free[columns], len(free)
    if not np.isfinite(values[kept]).all():
        return None
    fixed = np.flatnonzero(~free)
    places = np.concatenate([rows[kept], fixed]), np.concatenate([columns[kept], fixed])
    matrix = sparse.csc_array(
        (np.concatenate([values[kept], np.ones(len(fixed))]), places), shape=(size, size)
    )
    try:
        # Grids are so sparse that dense supernodes only cost time.
        factors = sparse.linalg.splu(matrix, relax=1, panel_size=1)
    except RuntimeError:
        return None

    @functools.cache
    def inverse() -> Array:
        return np.asarray(factors.solve(np.eye(size, dtype=values.dtype)))

    def solve(right: Array) -> Array:
        right[fixed] = 0
        if size <= _LARGEST_DENSE and right.size > size * size:
            return np.asarray(inverse() @ right)
        return np.ascontiguousarray(factors.solve(right))

    return solve
