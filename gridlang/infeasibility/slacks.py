"""Solving the elastic problem for a few groups of limits whose slack gives a true solution."""

from collections.abc import Mapping, Set

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.infeasibility.elastic import Elastic, elastic
from gridlang.infeasibility.groups import Catalogue
from gridlang.ir import Problem
from gridlang.methods.pipeline.solving import solve_problem
from gridlang.methods.runtime import Outcome, PlainVerdict, Run
from gridlang.semantics import Compiled

NOISE = 2e-6
"""A relative slack up to this is none."""

_TRUE, _NEARLY_TRUE = 2e-5, 1e-3
_INTEGER_GAP = 0.05
_MOST_DELETIONS = 6


@frozen(eq=False)
class Slackened:
    """`amounts` holds the groups that had to give."""

    form: Elastic
    outcome: Outcome
    amounts: Mapping[int, float]

    @property
    def point(self) -> Floats:
        assert self.outcome.point is not None
        return self.outcome.point


@frozen(eq=False)
class ElasticSolver:
    compiled: Compiled
    catalogue: Catalogue
    run: Run
    loss_price: float = 0.0

    def solve(self, loose: Set[int], *, shedding: bool = False, share: float = 0.4) -> Slackened:
        form = elastic(self.compiled, self.catalogue, loose, shedding=shedding, loss_price=self.loss_price)
        gap = _INTEGER_GAP if form.problem.columns.integer.any() else 1e-3
        try:
            outcome = solve_problem(form.problem, self.run.share(share).with_options(gap=gap), self._judged)
        except GridError:
            # Wider bounds can undo what made a term convex.
            outcome = Outcome(failure="error")
        slack = {} if outcome.point is None else form.slack(outcome.point)
        return Slackened(form, outcome, {group: by for group, by in slack.items() if by > NOISE})

    def is_true(self, found: Slackened) -> bool:
        """Near enough to take values from. Only a solve of the changed model confirms them."""
        if found.outcome.point is None:
            return False
        return self.run.options.relaxed or self._judged(found.point, found.form.problem, _NEARLY_TRUE).passed

    def fewest(self, found: Slackened) -> Slackened:
        """A deletion filter: hold one group after another, the least slackened first, while the rest will do."""
        for group in sorted(found.amounts, key=found.amounts.__getitem__)[:_MOST_DELETIONS]:
            if group in found.amounts and len(found.amounts) > 1 and not self.run.stopped():
                trial = self.solve(found.amounts.keys() - {group}, share=0.15)
                found = trial if self.is_true(trial) and trial.amounts else found
        return found

    def _judged(self, x: Floats, problem: Problem, tolerance: float = _TRUE) -> PlainVerdict:
        """The AC check would hold the point to the very limits that are slackened, so the equations are the test."""
        failed = np.zeros(self.compiled.operating_points.shape[:2], bool)
        for rows in (rows for rows in problem.constraints if rows.relaxed):
            broken = rows.tags[rows.violation(x, np.maximum(problem.columns.scale, np.abs(x))) > tolerance]
            problem.provenance.mark(failed, broken)
        return PlainVerdict(failed, x)
