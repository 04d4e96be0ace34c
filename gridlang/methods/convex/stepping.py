"""Local search over any integers: one moves by a step, or two binaries trade places for less cost."""

import itertools
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Solution
from gridlang.ir import Program
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.runtime import Run

_WORK, _MOST_TRIALS, _MOST_TRADED = 200_000, 300, 100
"""Moves are tried until their programs come to this many columns."""


def step_integers(
    program: Program,
    movable: Bools,
    rounding: Rounding,
    solve: Callable[[Program], Solution],
    best: BestSolution,
    run: Run,
) -> None:
    """The other integers follow a move as far as the logic makes them."""
    trials, tried = min(_WORK // program.width, _MOST_TRIALS), set[bytes]()
    while best.x is not None and not best.closed:
        before = best.cost
        for move in _moves(program, movable, best.x):
            x = best.x.copy()
            x[list(move)] += list(move.values())
            if trials <= 0 or run.stopped():
                return
            moved = program.with_fixed(np.isin(np.arange(program.width), list(move)), x)
            whole = rounding.nearest(np.where(movable, x, np.nan), moved)
            if whole is not None and (key := whole[program.integer].tobytes()) not in tried:
                tried.add(key)
                best.offer(solve(evolve(program.with_fixed(program.integer, whole), start=x)))
            trials -= 1
            if best.cost < before - run.gap / 20 * abs(before):
                break
        else:
            return


def _moves(program: Program, movable: Bools, x: Floats) -> list[dict[int, int]]:
    rising, falling = (
        np.flatnonzero(movable & room).tolist() for room in (x < program.upper - 0.5, x > program.lower + 0.5)
    )
    steps = [*({column: 1} for column in rising), *({column: -1} for column in falling)]
    pairs = itertools.product(rising[:_MOST_TRADED], falling[:_MOST_TRADED])
    trades = [{up: 1, down: -1} for up, down in pairs if 0 < program.cost[up] < program.cost[down]]
    # A small saving is the likeliest to be feasible.
    return steps + sorted(
        trades, key=lambda move: -sum(program.cost[column] * by for column, by in move.items())
    )
