"""The best checked point and the best bound of one problem, which every method improves."""

from __future__ import annotations

import math

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import Solution
from gridlang.ir import TOLERANCE, Problem
from gridlang.methods.runtime.outcome import Outcome, Verifier
from gridlang.methods.runtime.run import Run
from gridlang.passes import Lowered


class Incumbent:
    """While no point has passed, `outcome` tells why. A variant of the problem passes on what holds for both."""

    def __init__(self, problem: Problem, verify: Verifier, run: Run) -> None:
        self.problem, self.verify, self.outcome = problem, verify, Outcome()
        self.run = run.with_progress(checked=self._ends, scale=1.0)
        self._parent: Incumbent | None = None
        self._relaxes = True

    def variant(self, problem: Problem, run: Run | None = None, *, relaxes: bool = True) -> Incumbent:
        """For a problem with the same columns and cost. Its bound is one here too only if it `relaxes` this one."""
        child = Incumbent(problem, self.verify, self.run)
        child.run, child._parent, child._relaxes = run or self.run, self, relaxes
        child.run = child.run if relaxes else child.run.quiet()
        return child

    @property
    def cost(self) -> float:
        return self.outcome.cost if self.outcome.valid else math.inf

    @property
    def point(self) -> Floats | None:
        return self.outcome.point if self.outcome.valid else None

    @property
    def closed(self) -> bool:
        return self.outcome.valid and self.outcome.gap <= self.run.gap

    def run_on(self, lowered: Lowered) -> Run:
        """A run that reports the bounds of this program."""
        return self.run.with_progress(scale=self.run.progress.scale and lowered.cost_scale)

    def check(self, lowered: Lowered, found: Solution) -> Outcome:
        """Judge a solver's point, and keep it if it is true and the best so far. Its bound is left to the caller."""
        if found.x is None:
            return Outcome(failure=found.status, notes=(found.message,) * (found.status == "error"))
        return self.offer(evolve(self.judge(lowered.point(found.x)), duals=lowered.duals(found)))

    def judge(self, claimed: Floats) -> Outcome:
        problem, verdict = self.problem, self.verify(claimed, self.problem)
        costs = problem.cost(claimed), problem.cost(verdict.point)
        # A cost of zero has no relative gap, so there the power flow's rounding must not replace it.
        moved = problem.objective.with_terms((claimed != verdict.point)[problem.objective.columns])
        is_zero = (
            max(map(abs, costs)) <= TOLERANCE * np.abs(moved.weights) @ problem.columns.scale[moved.columns]
        )
        return Outcome(verdict.point, costs[not is_zero], None, verdict)

    def offer(self, found: Outcome) -> Outcome:
        """Once the gap is closed, a point without duals is no gain."""
        has_duals, had_duals = (len(each.duals[0]) > 0 for each in (found, self.outcome))
        room = TOLERANCE * abs(found.cost) * (has_duals and not had_duals)
        is_gain = found.valid and found.cost < self.cost + room and (has_duals or not self.closed)
        if is_gain and (self._parent or not self.problem.broken_lazy_rows(np.asarray(found.point))):
            self.outcome = evolve(found, bound=self.outcome.bound, inexact=self.outcome.inexact)
            if self._parent:
                self._parent.offer(found)
            else:
                self.run.deadline.answered.raised = True
                self.run.report()
        return found

    def prove(self, bound: float | None, scale: float = 1.0) -> None:
        if bound is not None and bound * scale > self._ends()[0]:
            self.outcome = evolve(self.outcome, bound=bound * scale)
            if self._parent and self._relaxes:
                self._parent.prove(bound, scale)

    def give_up(self, reason: Outcome) -> None:
        """Unless a true point is known, this false one or this failure is the outcome."""
        says_more = reason.point is not None or self.outcome.point is None or reason.failure == "infeasible"
        if says_more and not (self.outcome.valid or reason.valid):
            self.outcome = evolve(reason, bound=self.outcome.bound, inexact=self.outcome.inexact)

    def note_inexact(self, count: int, points: int) -> None:
        self.outcome = evolve(self.outcome, inexact=(count, points))
        if self._parent:
            self._parent.note_inexact(count, points)

    def _ends(self) -> tuple[float, float]:
        return -math.inf if self.outcome.bound is None else self.outcome.bound, self.cost
