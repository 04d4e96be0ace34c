"""Spatial branch and bound on one connected block: propagate, cut, tighten under the best cost, and branch."""

import heapq
import itertools
import math
import time

import numpy as np
from attrs import define, evolve

from gridlang.arrays import Bools, Floats, Ints, sparse
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.convex.benders_partition import operating_points
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.convex.solver import ConvexSolver, solve_program
from gridlang.methods.local.multistart import local_optimum
from gridlang.methods.runtime import Budget, Executor, Run, named_backend_has, solve_whole
from gridlang.methods.spatial import tightening
from gridlang.methods.spatial.cuts import Cuts, Relaxation, room_for
from gridlang.methods.spatial.enclosure import Enclosure, suits_enclosure
from gridlang.methods.spatial.propagation import Propagator
from gridlang.passes.smooth_cones import with_reversed_cones

_HANDED_ROOM, _SECOND_CHOICE = 1e-5, 300_000
_TARGETS_A_POINT, _MOST_TARGETS, _COVERED = 8, 64, 0.9
_STALLED, _WHOLE, _STEPS_BEFORE_HANDING_OVER = 0.75, 1e-5, 2
_FLOWS_AT_ONCE, _TAKEN_OVER = 11, 0.4
"""Once the interval Newton method shrinks the ranges to that share, sweeps are no longer needed."""


@define(eq=False)
class _Node:
    """`imposed` marks the ranges that propagation alone does not give. `stalls` counts tightenings of little use."""

    bound: float
    box: Floats
    imposed: Bools
    stalls: int = 0
    may_sweep: bool = False


class Tree:
    """`x` is the best true point. `step` never looks at points that gain less than `allowance` on it.

    A `box` that is given holds all points of interest, and has been swept.
    """

    def __init__(
        self,
        program: Program,
        tight: Ints,
        provenance: Provenance,
        x: Floats | None,
        run: Run,
        box: Floats | None = None,
    ) -> None:
        self._program, self._tight, self._provenance, self._run = program, tight, provenance, run
        # Work in other processes would not be counted.
        self._alone = evolve(run, executor=Executor())
        self.x, self.cost = x, math.inf if x is None else program.value(np.nan_to_num(x))
        self.allowance, self.steps, self._discarded = 0.0, 0, math.inf
        is_tight = np.isin(program.cones.tags, tight)
        self.propagator = Propagator(program, is_tight)
        self._cuts = Cuts(program, is_tight, self.propagator, room_for(run.gap))
        self._enclosure = Enclosure(program, is_tight, self.propagator) if suits_enclosure(program) else None
        self._points = operating_points(program, provenance, by_period=True)
        if len(np.unique(self._points[self._points >= 0])) < 2:
            self._points[:] = -1
        self._rounding = Rounding(program, run) if program.has_integers else None
        self._order, widest = itertools.count(), self.propagator.widest()
        self._open: list[tuple[float, int, _Node]] = []
        ends = widest if box is None else np.array([np.fmax(box[0], widest[0]), np.fmin(box[1], widest[1])])
        imposed = np.zeros(self.propagator.entries.stop, bool)
        self._push(_Node(-math.inf, ends, imposed, may_sweep=self._enclosure is not None and box is None))
        self._next_tries, self._waits = [0 if x is None else 2, 0], [1, 1]
        self._has_many = program.integer.sum() > policy.FEW_INTEGERS
        self._has_chosen = False
        self._hands_over = named_backend_has(run.options.backend, "global_search", auto=False)

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._discarded, self.cost)

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def step(self) -> None:
        """Bound the most promising box, and narrow or split it."""
        node, program, run = heapq.heappop(self._open)[2], self._program, self._run
        self.steps += 1
        if node.bound >= self._cutoff() or not self._narrow(node.box):
            return
        relaxation, ranges = self._cuts.relax(node.box, node.imposed), node.box[:, : program.width]
        (found,) = tightening.solve_each(relaxation.program, program.cost[None], run)
        if found.x is None:
            self._after_failure(node, relaxation, found)
            return
        before = node.bound
        node.bound = max(
            before, program.offset + tightening.safe_bound(relaxation.program, program.cost, found, ranges)
        )
        costly, wrong = self._cuts.blame(relaxation, node.box, found)
        fractions = np.abs(found.x - np.round(found.x)) * program.integer
        is_whole, left = bool(fractions.max() <= _WHOLE), self._cutoff() - node.bound
        if left > 0:
            is_near = wrong.sum() < 1e-4 or left / 100 < costly.sum() < left / 3
            self._seek_point(found.x, bool(is_whole and is_near), is_whole)
        if node.bound >= self._cutoff():
            if self._has_many and not self._has_chosen and not self._open:
                # The integers in hand were chosen on a false relaxation, and this one is close.
                run = self._alone.helper().with_options(decompose="auto", gap=run.gap / 4)
                run = evolve(run, deadline=evolve(run.deadline, budget=Budget(_SECOND_CHOICE, -math.inf)))
                if (chosen := solve_program(self._provenance, relaxation.program, self.x, run).x) is not None:
                    self._descend(chosen, chosen, True)
            return
        left = self._cutoff() - node.bound
        unexplained = max(left - costly.sum(), 0) if left < math.inf else max(costly.sum(), 1e-3) * 10
        blame = costly + wrong * (0.3 * unexplained / max(wrong.sum(), 1e-30)) * (wrong.sum() > 1e-7)
        targets, scores = self._targets(blame, node.box, found.x)
        if node.bound - before > (1 - _STALLED) * (left + node.bound - before) and before > -math.inf:
            node.stalls = 0
        if self._hands_over and (node.stalls or self.steps > _STEPS_BEFORE_HANDING_OVER):
            self._hand_over(node)
        elif len(targets) and not node.stalls and (is_whole or not 0 < costly.sum() < self.allowance / 4):
            self._tighten(node, relaxation, found, targets, blame)
        elif node.may_sweep and (is_whole or not 0 < costly.sum() < self.allowance / 4):
            if self._sweep(node):
                self._push(node)
        elif not is_whole:
            self._branch_on_integers(node, relaxation, found.x, fractions)
        elif len(targets):
            entry = self.propagator.entries.start + int(targets[scores.argmax()])
            self._split(
                node,
                entry,
                float((self.propagator.matrix @ found.x + self.propagator.constant)[entry - program.width]),
            )
        else:
            self._descend(found.x, found.x, True)
            self._discarded = min(self._discarded, node.bound)

    def swept_box(self) -> Floats | None:
        """Ranges for all points that gain the allowance, in which the interval Newton method works. None if empty."""
        node = self._open[0][2]
        if not self.propagator.narrow(node.box, self._limit()):
            return None
        while node.may_sweep and not self._run.stopped():
            if not self._sweep(node):
                return None
        return node.box

    def _narrow(self, box: Floats) -> bool:
        is_left = self.propagator.narrow(box, self._limit())
        return is_left and (not self._enclosure or self._enclosure.narrow(box, self._limit(), self._run))

    def _sweep(self, node: _Node) -> bool:
        """Tighten every flow. In a mesh each wide range keeps the others wide, so a chosen few would not move."""
        cones, first = self._program.cones, self.propagator.entries.start
        flows = np.flatnonzero(cones.tails & np.isin(cones.tags, self._tight)[cones.owners])

        def size() -> float:
            return float(np.log(np.clip(np.ptp(node.box[:, first + flows], axis=0), 1e-6, 1e6)).mean())

        before = size()
        for some in np.array_split(flows, -(-len(flows) // _FLOWS_AT_ONCE)):
            relaxation = self._cuts.relax(node.box, node.imposed)
            (found,) = tightening.solve_each(relaxation.program, self._program.cost[None], self._run)
            if found.x is None:
                node.may_sweep = False
                return True
            if not self._move_ends(node, relaxation, found, some):
                return False
        swept = size()
        if not self._narrow(node.box):
            return False
        node.stalls, node.may_sweep = (
            0,
            swept < before + math.log(_STALLED) and size() > swept + math.log(_TAKEN_OVER),
        )
        return True

    def _cutoff(self) -> float:
        """Whoever asks may discard what costs more, so the bound can no longer pass it."""
        self._discarded = min(self._discarded, self.cost - self.allowance)
        return self.cost - self.allowance

    def _limit(self) -> float:
        """For ranges. Those that go to another search must hold the best point, which it starts from."""
        return self.cost + self.allowance / 10 if self._hands_over or self._has_many else self._cutoff()

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._order), node))

    def _after_failure(self, node: _Node, relaxation: Relaxation, found: Solution) -> None:
        ranges, cuts = node.box[:, : self._program.width], len(relaxation.owners)
        is_empty = not self._run.stopped() and tightening.is_surely_infeasible(
            relaxation.program, cuts, ranges, self._run
        )
        if self._run.stopped():
            self._push(node)
        elif not is_empty:
            self._discarded = min(self._discarded, node.bound)

    def _seek_point(self, x: Floats, promises: bool, is_whole: bool) -> None:
        """A local solve, ever more seldom while it gains nothing. A relaxation that is nearly true `promises` one."""
        if self.steps < self._next_tries[promises] or (
            not is_whole and self._has_many and self.x is not None
        ):
            return
        before, whole = self.cost, x if is_whole or not self._rounding else self._rounding.nearest(x)
        if whole is not None:
            self._descend(whole, x, promises)
        self._waits[promises] = (
            1 if self.cost < before - self.allowance else self._waits[promises] * (3 - promises)
        )
        self._next_tries[promises] = self.steps + self._waits[promises]

    def _descend(self, whole: Floats, start: Floats, is_near: bool) -> None:
        fixed = self._program.on_branch(whole)
        found = local_optimum(fixed, self._tight, self._provenance, start, self._alone, is_near)
        if found.x is not None and (cost := self._program.value(found.x)) < self.cost:
            self.x, self.cost = found.x, cost

    def _targets(self, blame: Floats, box: Floats, x: Floats) -> tuple[Ints, Floats]:
        """Entries that carry most of the blame. One stands for all those whose ranges shrink when it is fixed."""
        propagator, left, targets, scores = self.propagator, blame.copy(), list[int](), list[float]()
        value, entries = propagator.matrix @ x + propagator.constant, propagator.entries
        width = np.ptp(box[:, entries], axis=0)
        most = min(_TARGETS_A_POINT * max(len(np.unique(self._points)) - 1, 1), _MOST_TARGETS)
        while len(targets) < most and left.sum() > (1 - _COVERED) * blame.sum():
            target, probe = int(left.argmax()), box.copy()
            probe[:, entries.start + target] = (
                box[:, entries.start + target].mean() if width[target] < np.inf else value[target]
            )
            alike = np.arange(len(left)) == target
            if propagator.narrow(probe, np.inf, np.array([entries.start + target])):
                alike |= np.ptp(probe[:, entries], axis=0) < 0.4 * width
            targets.append(target)
            scores.append(left[alike].sum())
            left[alike] = 0
        return np.array(targets, np.int64), np.array(scores)

    def _tighten(
        self, node: _Node, relaxation: Relaxation, found: Solution, targets: Ints, blame: Floats
    ) -> None:
        def widths() -> Floats:
            return np.asarray(np.minimum(np.ptp(node.box[:, self.propagator.entries], axis=0), 1e9))

        before = widths()
        if self._move_ends(node, relaxation, found, targets):
            node.stalls += int(blame @ (widths() / np.maximum(before, 1e-30)) ** 2 > _STALLED * blame.sum())
            self._push(node)

    def _move_ends(self, node: _Node, relaxation: Relaxation, found: Solution, targets: Ints) -> bool:
        """False if the box is then empty. An end at which the relaxation's own solution lies is not tried."""
        propagator, box, first = self.propagator, node.box, self.propagator.entries.start
        value, ends = (propagator.matrix @ found.x + propagator.constant)[targets], box[:, first + targets]
        side, index = np.nonzero(np.abs(ends - value) > 0.02 * np.minimum(np.ptp(ends, axis=0), 1))
        entries, signs = targets[index], 1.0 - 2 * side
        rows = sparse.diags_array(signs) @ propagator.matrix[entries]
        ranges = box[:, : self._program.width]
        least = tightening.least_values(
            relaxation.program, self._points, found, self._limit(), ranges, rows, self._run
        )
        ends = np.maximum(least + signs * propagator.constant[entries], signs * box[side, first + entries])
        box[side, first + entries], node.imposed[first + entries] = signs * ends, True
        return bool((box[0] <= box[1]).all()) and propagator.narrow(box, self._limit(), first + entries)

    def _branch_on_integers(self, node: _Node, relaxation: Relaxation, x: Floats, fractions: Floats) -> None:
        assert self._rounding is not None
        program = self._program
        if (
            np.ptp(node.box[:, : program.width], axis=0)[program.integer] > 0
        ).sum() > policy.FEW_INTEGERS and node.stalls < 2:
            self._solve_with_integers(node, relaxation)
            return
        column = int((fractions + (self._rounding.matters & (fractions > _WHOLE))).argmax())
        for side, end in enumerate((math.ceil(x[column]), math.floor(x[column]))):
            child = _Node(node.bound, node.box.copy(), node.imposed.copy())
            child.box[side, column] = end
            self._push(child)

    def _solve_with_integers(self, node: _Node, relaxation: Relaxation) -> None:
        """Many integers are left to the convex methods, which close their share of the gap far sooner."""
        shift, run = (
            self._shift(node),
            self._alone.helper().with_options(gap=0.7 * self._run.gap, decompose="auto"),
        )
        self._has_chosen = True
        shifted = evolve(relaxation.program, offset=self._program.offset + shift)
        for found in ConvexSolver(shifted, self._provenance, run).solutions(self.x):
            node.bound = max(node.bound, -math.inf if found.bound is None else found.bound - shift)
            if found.x is not None and node.bound < self._cutoff():
                self._descend(found.x, found.x, True)
            if node.bound >= self._cutoff():
                return
        node.stalls = 2
        self._push(node)

    def _hand_over(self, node: _Node) -> None:
        """To the global search of the user's solver. Its word on infeasibility is not taken: this tree goes on."""
        program, box = self._program, node.box[:, : self._program.width]
        box = box + _HANDED_ROOM * np.maximum(1, np.abs(box)) * [[-1], [1]] * ~program.integer
        lower, upper = np.fmax(program.lower, box[0]), np.fmin(program.upper, box[1])
        whole = with_reversed_cones(
            evolve(program, lower=lower, upper=upper), np.isin(program.cones.tags, self._tight)
        )
        start = None if self.x is None else whole.completed(np.resize(self.x, whole.width))
        shift, self._hands_over = self._shift(node), False
        run = self._run.with_options(gap=0.9 * self._run.gap)
        run = evolve(run, deadline=evolve(run.deadline, limit=(time.monotonic() + run.deadline.limit) / 2))
        run.log.methods["the solver's global search"] = None
        found = solve_whole(evolve(whole, offset=program.offset + shift), run, start)
        if found.x is not None:
            self._descend(found.x[: program.width], found.x[: program.width], True)
            if found.bound is not None and found.bound - shift <= self.cost + self.allowance:
                node.bound = max(node.bound, found.bound - shift)
        self._push(node)

    def _shift(self, node: _Node) -> float:
        """An offset that makes a solver's relative gap the same share of the allowance."""
        size = max(self.allowance / self._run.gap, abs(node.bound) * (self.cost == math.inf), 1e-6)
        return size - (node.bound if self.cost == math.inf else self.cost)

    def _split(self, node: _Node, entry: int, value: float) -> None:
        low, high = node.box[:, entry]
        if high - low < math.inf:
            value = float(np.clip((value + (low + high) / 2) / 2, low, high))
        for side in (0, 1):
            child = _Node(node.bound, node.box.copy(), node.imposed.copy())
            child.box[side, entry], child.imposed[entry] = value, True
            self._push(child)
