"""Local search over binaries that hold for all periods: one goes on as a neighbour goes off.

On switches this is branch exchange, which moves an open point along its loop.
"""

import math
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.backend import Solution
from gridlang.ir import Affine, Program, Provenance
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.convex.rounding import Rounding, lasting_integers
from gridlang.methods.runtime import Run, solve_whole
from gridlang.passes import presolve

_HOPS = 3
"""From a switch to its direction, to the direction of another line at its bus, to that line's switch."""
_NO_SHORTFALL = 1e-7
_LONGEST_PUSH, _ADAPTING = 3, 4


class Exchange:
    """Integers that vary by period stay relaxed while it searches."""

    def __init__(self, program: Program, provenance: Provenance, rounding: Rounding, run: Run) -> None:
        self._program, self._rounding, self._run = program, rounding, run.quiet()
        self._lasting = lasting_integers(program, provenance)
        origins = provenance.origin_index(program.column_tags)
        is_binary = (program.lower == 0) & (program.upper == 1) & ~provenance.is_private(program.column_tags)
        self.columns = np.flatnonzero(self._lasting & is_binary)
        near = rounding.neighbours(self.columns, self._lasting, _HOPS)
        self._near = [
            row[origins[self.columns[row]] == origins[column]]
            for row, column in zip(near, self.columns, strict=True)
        ]
        self._logic = rounding.restricted(self._lasting)
        self._known: dict[bytes, float] = {}
        self._surroundings: dict[bytes, Floats] = {}
        """For each binary, the sum of the continuous columns in its rows. Where that shifts, it may want to move."""
        pattern = program.rows.astype(bool).astype(float)
        self._around = (pattern[:, self.columns].T @ pattern).multiply(~program.integer).tocsr()
        self._shortfalls: dict[bytes, float] = {}
        self._admissible: dict[bytes, Floats | None] = {}
        self._least, self._best = math.inf, Solution("stopped")

    @property
    def movable(self) -> Ints:
        return self.columns[[len(row) > 1 for row in self._near]]

    def improve(self, x: Floats, *, thorough: bool = False, limit: int | None = None) -> Solution:
        """Descend from `x`. If `thorough`, go on to push each binary uphill, ever further, while the others adapt."""
        state = x[self.columns] > 0.5
        if self._cost(state) == math.inf:
            state = self._descend(state, self._minority(state), self._is_nearer)
        best = self._descend(state, self._minority(state))
        random, length = np.random.default_rng(self._run.options.seed), 1
        while thorough and length <= _LONGEST_PUSH and not self._run.report():
            before = best
            for position in random.permutation(self._minority(best)).tolist():
                if limit is None or len(self._known) < limit:
                    best = self._after_pushes(best, position, length, random)
            length = length + 1 if best is before else 1
        return self._best

    def _after_pushes(self, best: Bools, position: int, length: int, random: np.random.Generator) -> Bools:
        for state, end in self._moves(best, position) if position in self._minority(best) else ():
            last = position
            for _ in range(length - 1):
                if moves := [move for move in self._moves(state, end) if move[1] != last]:
                    last, (state, end) = end, moves[random.integers(len(moves))]
            if self._run.report() or max(self._cost(state), self._cost(best)) == math.inf:
                continue
            shift = np.abs(self._surroundings[state.tobytes()] - self._surroundings[best.tobytes()])
            others = sorted(set(self._minority(state)) - {end}, key=lambda each: -shift[each])
            adapted = self._descend(state, others[:_ADAPTING])
            if adapted is not state:
                adapted = self._descend(adapted, [end, *self._minority(adapted, adapted != state)])
            if self._gains(adapted, best):
                return self._descend(adapted, self._minority(adapted))
        return best

    def _minority(self, state: Bools, among: Bools | None = None) -> list[int]:
        """Every exchange involves one of the rarer value, such as an open switch."""
        rare = state == (state.mean() < 0.5)
        return list(np.flatnonzero(rare if among is None else rare & among).tolist())

    def _descend(
        self, state: Bools, pending: list[int], gains: Callable[[Bools, Bools], bool] | None = None
    ) -> Bools:
        """Move each pending binary while that gains. After a gain, those already tried get another turn."""
        tried, gains = list[int](), gains or self._gains
        while pending and not self._run.report():
            position, moved = pending.pop(0), False
            while better := next((m for m in self._moves(state, position) if gains(m[0], state)), None):
                (state, position), moved = better, True
            pending, tried = (pending + tried, [position]) if moved else (pending, [*tried, position])
        return state

    def _moves(self, state: Bools, position: int) -> list[tuple[Bools, int]]:
        moves = []
        for other in self._near[position][state[self._near[position]] != state[position]].tolist():
            swapped = state.copy()
            swapped[[position, other]] = state[[other, position]]
            if self._completed(swapped) is not None:
                moves.append((swapped, other))
        return moves

    def _gains(self, trial: Bools, state: Bools) -> bool:
        now = self._cost(state)
        return self._cost(trial) < (now - self._run.gap / 20 * abs(now) if now < math.inf else now)

    def _completed(self, state: Bools) -> Floats | None:
        """Values for all the lasting integers, if the logic allows these binaries."""
        key = state.tobytes()
        if key not in self._admissible:
            logic, columns = self._logic
            x, chosen = np.zeros(self._program.width), np.zeros(self._program.width, bool)
            x[self.columns], chosen[self.columns] = state, True
            held = logic.with_fixed(chosen[columns], x[columns])
            self._admissible[key] = solve_whole(held, self._run.helper().with_progress(listener=None)).x
        return self._admissible[key]

    def _is_nearer(self, trial: Bools, state: Bools) -> bool:
        """To being feasible."""
        return self._shortfall(state) > _NO_SHORTFALL and self._shortfall(trial) < 0.999 * self._shortfall(
            state
        )

    def _held(self, state: Bools) -> Program | None:
        if (values := self._completed(state)) is None:
            return None
        x, held = np.zeros(self._program.width), np.zeros(self._program.width, bool)
        x[self._logic[1]], held[self._logic[1]] = values, True
        return self._program.with_fixed(held & self._lasting, x)

    def _shortfall(self, state: Bools) -> float:
        key = state.tobytes()
        if key not in self._shortfalls:
            program = self._held(state)
            self._shortfalls[key] = math.inf if program is None else _least_slack(program, self._run)
        return self._shortfalls[key]

    def _cost(self, state: Bools) -> float:
        key = state.tobytes()
        if key not in self._known:
            program, self._known[key] = self._held(state), math.inf
            if program and (found := solve_node(program, self._run)).x is not None:
                self._known[key], self._surroundings[key] = program.value(found.x), self._around @ found.x
                if self._known[key] < self._least:
                    self._least, self._best = self._known[key], evolve(found, bound=None)
        return self._known[key]


def _least_slack(program: Program, run: Run) -> float:
    """By how much, in all, the ranges of the columns must widen for the program to be feasible."""
    reduced = presolve(program.continuous())
    if reduced.infeasible or program.terms:
        return math.inf
    program = reduced.program
    boxed = np.isfinite(program.upper - program.lower)
    index, nothing = np.flatnonzero(boxed), np.zeros(program.width)
    lower, upper, tags = program.lower[index], program.upper[index], program.column_tags[index]
    free = evolve(
        program, lower=np.where(boxed, -np.inf, program.lower), upper=np.where(boxed, np.inf, program.upper)
    )
    elastic = evolve(free, cost=nothing, quadratic=nothing, offset=0.0).with_columns(
        np.ones(len(index)), 0, np.inf, tags
    )
    own, slack = Affine.of_columns(index), Affine.of_columns(program.width + np.arange(len(index)))
    elastic = elastic.with_rows((own + slack).matrix(elastic.width), lower, np.inf, tags)
    found = solve_continuous(
        elastic.with_rows((own - slack).matrix(elastic.width), -np.inf, upper, tags), run
    )
    return math.inf if found.x is None else elastic.value(found.x)
