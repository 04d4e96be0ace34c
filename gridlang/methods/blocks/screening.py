"""Solving many like blocks without the bounds that a few of them show to be idle.

An answer that keeps within the bounds left out is optimal with them too. Other blocks are solved again in full.
"""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Ints
from gridlang.backend import Solution
from gridlang.ir import Program
from gridlang.methods.blocks.layout import BlockSolver, Requests

_FEWEST_BLOCKS, _PILOTS = 64, 12
_ROOM = 0.01
"""How far a scaled column must be from its bound in every pilot."""


def screened(solver: BlockSolver) -> BlockSolver:
    def solve(program: Program, requests: Requests) -> list[list[Solution]]:
        def some(version: Program, rows: list[Ints]) -> list[list[Solution]]:
            return solver(
                version, [(group, own[at]) for (group, own), at in zip(requests, rows, strict=True)]
            )

        return solve_screened(program, [group.columns[own] for group, own in requests], some)

    return solve


def solve_screened(
    program: Program,
    columns: Sequence[Ints],
    solve: Callable[[Program, list[Ints]], list[list[Solution]]],
) -> list[list[Solution]]:
    """`columns` has a table for each pattern, with a row for each block. `solve` takes rows of those tables."""
    found: list[dict[int, Solution]] = [{} for _ in columns]

    def solve_chosen(version: Program, chosen: list[Bools]) -> None:
        rows = [np.flatnonzero(each) for each in chosen]
        for known, own, solutions in zip(found, rows, solve(version, rows), strict=True):
            known.update(zip(own.tolist(), solutions, strict=True))

    pilots = [_pilots(len(table)) for table in columns]
    solve_chosen(program, pilots)
    if not all(each.all() for each in pilots):
        loose = evolve(program, lower=program.lower.copy(), upper=program.upper.copy())
        for table, known in zip(columns, found, strict=True):
            _drop_idle_bounds(loose, table, known)
        solve_chosen(loose, [~each for each in pilots])
        kept = [_within(program, loose, table, known) for table, known in zip(columns, found, strict=True)]
        solve_chosen(program, [~pilot & ~within for pilot, within in zip(pilots, kept, strict=True)])
    return [[known[row] for row in range(len(known))] for known in found]


def _pilots(count: int) -> Bools:
    """Scattered, since even steps could meet the same hour of each day."""
    if count < _FEWEST_BLOCKS:
        return np.ones(count, bool)
    return np.asarray(np.random.default_rng(0).permutation(count) < _PILOTS)


def _drop_idle_bounds(program: Program, table: Ints, pilots: dict[int, Solution]) -> None:
    points = [solution.x for solution in pilots.values() if solution.x is not None]
    if len(points) == len(pilots):
        own, x = table[list(pilots)], np.array(points)
        program.lower[table[:, (x > program.lower[own] + _ROOM).all(axis=0)]] = -np.inf
        program.upper[table[:, (x < program.upper[own] - _ROOM).all(axis=0)]] = np.inf


def _within(program: Program, loose: Program, table: Ints, known: dict[int, Solution]) -> Bools:
    """For each block, whether it has an optimum that keeps to the bounds which `loose` lacks."""
    x = np.full(table.shape, np.nan)
    for row, solution in known.items():
        if solution.status == "optimal":
            x[row] = solution.x
    lower = np.where(np.isinf(loose.lower[table]), program.lower[table], -np.inf)
    upper = np.where(np.isinf(loose.upper[table]), program.upper[table], np.inf)
    return np.asarray(((lower <= x) & (x <= upper)).all(axis=1))
