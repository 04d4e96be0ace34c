"""From a relaxation's solution to one that meets the relaxed equations, by solving with penalties in rounds.

A weight far above its equation's multiplier would shorten every step, so each is kept just above what the duals ask.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats, Ints, add_at, max_at
from gridlang.backend import Solution
from gridlang.ir import Program
from gridlang.methods.blocks import Partition, partition, solve_continuous
from gridlang.methods.local.penalties import ConePenalties, RowPenalties
from gridlang.methods.local.weight_memory import WeightMemory
from gridlang.methods.runtime import Run
from gridlang.passes import Lowered

_MOST_ROUNDS, _TRIAL_BLOCKS, TIGHT_ROW = 60, 24, 1e-7
# Penalty weights, as multiples of the largest cost in their block.
_FIRST_CONE_WEIGHT, _FIRST_ROW_WEIGHT, _LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 10.0, 2e-4, 1e6
_MARGIN, _GROWTH, _DECAY = 2.0, 5.0, 2.0


class Repair:
    """The weights persist from one call to the next. With a wider `tight`, the first point within it will do."""

    def __init__(self, lowered: Lowered, run: Run) -> None:
        self.run, self.tight = run.quiet(), TIGHT_ROW
        self.cones = ConePenalties(lowered)
        self.rows = RowPenalties(lowered, self.cones)
        self.memory = WeightMemory(run.cache.weights, lowered.problem.provenance, self.cones.tags)

    def settle(
        self, program: Program, found: Solution, suspect: Callable[[Ints], Bools] | None = None
    ) -> Solution:
        """Repair the blocks of a continuous `program` that hold a loose equation among the `suspect` tags.

        Without suspects, take every block that is loose, or has weights already, or has an equation that is no cone.
        """
        assert found.x is not None
        rounds, cones, rows = _Rounds(self, program, found), self.cones, self.rows
        loose_cones, loose_rows = cones.loose(found.x), rows.residuals(found.x) > self.tight
        if suspect:
            wanted = rounds.any_of(loose_cones & suspect(cones.tags), loose_rows & suspect(rows.tags))
        else:
            wanted = rounds.any_of(loose_cones | (cones.weights > 0), np.ones(len(loose_rows), bool))
        wanted[-1] = False
        if wanted.sum() > 2 * _TRIAL_BLOCKS and not self.memory.recall().any():
            # A few blocks find the weights, and the rest start from those.
            trial = wanted & (np.cumsum(wanted) % (wanted.sum() // _TRIAL_BLOCKS) == 0)
            rounds.settle(trial)
            wanted &= ~trial
        rounds.settle(wanted)
        return Solution("feasible", rounds.best, None, rounds.row_duals, rounds.cone_duals)


class _Rounds:
    """Arrays by block have one more place, for what is in no block. At a fixed point the duals are the true ones."""

    def __init__(self, repair: Repair, program: Program, found: Solution) -> None:
        assert found.x is not None
        self._repair, self._program, self._x, self.best = repair, program, found.x.copy(), found.x.copy()
        # Away from `x` no slope vanishes by chance, so the tangent there shows every column of an equation.
        nudge = np.random.default_rng(0).uniform(0.01, 0.02, program.width)
        tangent = repair.rows.tangent(found.x + np.where(found.x + 0.02 < program.upper, nudge, -nudge))
        joined = program.with_rows(tangent.matrix(program.width), 0, 0, repair.rows.tags)
        blocks, height = partition(joined, program.lower < program.upper), len(program.row_lower)
        self._count = count = blocks.count + 1
        self._blocks = Partition(
            count, blocks.columns % count, blocks.rows[:height] % count, blocks.cones % count
        )
        self._of_cone, self._of_row = self._blocks.cones[repair.cones.index], blocks.rows[height:] % count
        self._unit = max_at(self._blocks.columns, np.abs(program.cost) + program.quadratic, count)
        self._unit[self._unit == 0] = 1
        self._floors = _LEAST_WEIGHT * self._unit[self._of_cone]
        self._entry_blocks = self._blocks.cones[program.cones.owners]
        self.row_duals, self.cone_duals = np.full(height, np.nan), np.full(len(self._entry_blocks), np.nan)
        self._keep_duals(found, np.ones(count, bool))

    def any_of(self, cones: Array | None = None, rows: Array | None = None) -> Bools:
        found = np.zeros(self._count, bool)
        for owners, chosen in ((self._of_cone, cones), (self._of_row, rows)):
            if chosen is not None:
                found[owners[chosen]] = True
        return found

    def settle(self, wanted: Bools) -> None:
        cones, rows, memory, tight = (
            self._repair.cones,
            self._repair.rows,
            self._repair.memory,
            self._repair.tight,
        )
        cone_unit, row_unit = self._unit[self._of_cone], self._unit[self._of_row]
        fresh, known = wanted[self._of_cone] & (cones.weights == 0), memory.recall()
        cones.weights[fresh] = (np.where(known > 0, known, _FIRST_CONE_WEIGHT) * cone_unit)[fresh]
        rows.weights = np.maximum(rows.weights, wanted[self._of_row] * _FIRST_ROW_WEIGHT * row_unit)
        active, least, damping = wanted.copy(), np.full(self._count, np.inf), np.zeros(self._count)
        last, residuals = least.copy(), rows.residuals(self._x)
        for _ in range(_MOST_ROUNDS):
            slopes = cones.slopes(self._x)
            if not active.any() or (stuck := self._step(active, slopes, damping)) is None:
                break
            x, program, before = self._x, self._program, add_at(self._of_row, residuals, self._count)
            residuals, loose_cones = rows.residuals(x), cones.loose(x)
            loose = self.any_of(loose_cones, residuals > tight)
            value = add_at(self._blocks.columns, (program.cost + program.quadratic * x) * x, self._count)
            better = (active & np.where(loose, least == np.inf, value < least))[self._blocks.columns]
            self.best[better] = x[better]
            # What a tight block still pays shows how far it has moved, and so about what it has yet to gain.
            paid = add_at(self._of_cone, cones.paid(slopes, x), self._count)
            gain = np.where(
                self.any_of(rows=rows.weights > 0), np.abs(last - value), np.minimum(last - value, 4 * paid)
            )
            size = np.maximum(np.abs(value), abs(program.value(x)) / self._count)
            settled = ~loose & (
                (np.abs(gain) <= self._repair.run.gap / 4 * size + 1e-9) | (tight > TIGHT_ROW)
            )
            least, last = np.where(loose, least, np.minimum(least, value)), np.where(loose, np.inf, value)
            slow = add_at(self._of_row, residuals, self._count) > 0.7 * before
            swinging = slow & self.any_of(rows=(residuals > tight) & ~stuck)
            damping = np.where(swinging, np.maximum(damping * _GROWTH, 0.01 * self._unit), damping / 1.5)
            rows.weights[stuck & active[self._of_row]] *= _GROWTH
            self._reweigh(active, self.any_of(loose_cones), least < np.inf)
            hopeless = self.any_of(
                cones.weights > _MOST_WEIGHT * cone_unit, rows.weights > _MOST_WEIGHT * row_unit
            )
            active &= ~settled & ~hopeless
        solved = (wanted & (least < np.inf))[self._of_cone]
        memory.keep(cones.weights / cone_unit, solved)
        # Where no weight was enough, other integers may do better, and need no such weight.
        cones.weights = np.where(
            solved | ~wanted[self._of_cone], cones.weights, np.minimum(cones.weights, 10 * cone_unit)
        )
        rows.weights = np.minimum(rows.weights, _MOST_WEIGHT / 1e3 * row_unit)

    def _step(self, active: Bools, slopes: Floats, damping: Floats) -> Bools | None:
        """Solve the active blocks once. Returns which rows kept a slack."""
        repair, blocks, x = self._repair, self._blocks, self._x
        program = repair.rows.added_to(repair.cones.added_to(self._program, slopes), x, 1.0)
        program = repair.rows.damped(program, x, damping[blocks.columns])
        extra = self._of_row[repair.rows.weights > 0]
        wider = evolve(
            blocks, columns=np.concatenate([blocks.columns, extra, extra]), rows=np.append(blocks.rows, extra)
        )
        full = np.append(x, np.zeros(2 * len(extra)))
        part, columns = wider.part(program, active, full)
        answer = solve_continuous(part, repair.run)
        if answer.x is None:
            return None
        full[columns] = answer.x
        self._x, stuck = full[: len(x)], np.zeros(len(self._of_row), bool)
        stuck[repair.rows.weights > 0] = full[len(x) :].reshape(2, -1).sum(axis=0) > self._repair.tight
        self._keep_duals(answer, active)
        return stuck

    def _reweigh(self, active: Bools, loose: Bools, been_tight: Bools) -> None:
        """In a loose block all weights rise, or the slack would only move to the next cone."""
        cones, blocks = self._repair.cones, self._of_cone
        weights, needed = cones.weights, cones.needed(self.cone_duals)
        self._floors = np.where(
            (active & loose & been_tight)[blocks], np.maximum(self._floors, 2 * weights), self._floors
        )
        enough = np.maximum(
            np.fmax(_MARGIN * needed, np.where(np.isnan(needed), weights, weights / _DECAY)), self._floors
        )
        cones.weights = np.where(active[blocks], np.where(loose[blocks], weights * _GROWTH, enough), weights)
        lapsed = (active & loose & been_tight)[self._blocks.columns]
        self._x[lapsed] = self.best[lapsed]

    def _keep_duals(self, found: Solution, blocks: Bools) -> None:
        rows = blocks[self._blocks.rows]
        self.row_duals[rows] = np.nan if found.row_duals is None else found.row_duals[: rows.sum()]
        self.cone_duals[blocks[self._entry_blocks]] = np.nan if found.cone_duals is None else found.cone_duals
