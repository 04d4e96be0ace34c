"""From a problem to a checked outcome. Every other method is built on `solve_problem`."""

from __future__ import annotations

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, join
from gridlang.ir.problem import Constraint, Problem
from gridlang.methods.backends import backend_named
from gridlang.methods.convex import Convex
from gridlang.methods.local import solve_locally
from gridlang.methods.outcome import Outcome, Verifier
from gridlang.methods.run import Run
from gridlang.methods.tangents import Tangents, suits_tangents
from gridlang.passes.lowering import CONIC, lower
from gridlang.passes.workspace import NotConvexError

_BROKEN = 1e-6
_MOST_QUICK_FIXES = 6
_FAR, _FEW_INTEGERS = 0.1, 60
"""Past this gap to the continuous relaxation, or with more integers, branching will prove nothing."""


def solve_problem(problem: Problem, run: Run, verify: Verifier, start: Floats | None = None) -> Outcome:
    """Lazy constraints join row by row, and only once a solution has broken them."""
    best = Outcome()
    while True:
        outcome = _solve_once(problem, run, verify, start)
        broken = _broken(problem, outcome)
        if not broken:
            return outcome.or_better(best)
        run.ledger.methods["lazy constraints"] = None
        best = best.or_better(_without_binaries(problem, outcome, run, verify)).or_better(
            Outcome(bound=outcome.bound)
        )
        if (best.valid and best.gap <= run.gap) or run.stopped():
            return best
        # A bound far under a repaired cost cannot show that more binaries would help.
        if best.valid and best.cost - outcome.cost <= run.gap * abs(best.cost):
            return best
        problem, start = problem.with_constraints(*broken), best.point


def _solve_once(problem: Problem, run: Run, verify: Verifier, start: Floats | None) -> Outcome:
    if run.backend != "auto" and backend_named(run.backend).capabilities.nonlinear:
        return solve_locally(problem, run, verify, start)
    try:
        lowered = lower(
            problem,
            CONIC
            if run.backend == "auto"
            else evolve(CONIC, quadratic=backend_named(run.backend).capabilities.quadratic),
        )
    except NotConvexError:
        if run.backend != "auto" or run.convex_only or not backend_named("ipopt").available():
            raise
        return solve_locally(problem, evolve(run, backend="ipopt"), verify, start)
    if run.relaxed or run.backend != "auto" or not suits_tangents(lowered):
        return Convex(lowered, run, verify).solve(start)
    local = Tangents(lowered, run, verify).solve(start)
    may_be_proved = run.gap < local.gap < _FAR and lowered.program.integer.sum() <= _FEW_INTEGERS
    if local.failure == "infeasible" or run.stopped() or (local.valid and not may_be_proved):
        return local
    return Convex(lowered, run, verify).solve(local.point if local.valid else start).or_better(local)


def _broken(problem: Problem, outcome: Outcome) -> list[Constraint]:
    """The lazy rows that the outcome breaks, as ordinary ones."""
    lazy = [c for c in problem.constraints if c.lazy]
    if outcome.point is None or not lazy:
        return []
    firm = join([c.tags for c in problem.constraints if not c.lazy], np.int64)
    found = []
    for constraint in lazy:
        rows = (constraint.violation(outcome.point, problem.columns.scale) > _BROKEN) & ~np.isin(
            constraint.tags, firm
        )
        if rows.any():
            found.append(evolve(constraint.take(rows), lazy=False))
    return found


def _without_binaries(problem: Problem, outcome: Outcome, run: Run, verify: Verifier) -> Outcome:
    """Impose the broken rows whatever their conditions say. That is often as good, and needs no search."""
    for _ in range(_MOST_QUICK_FIXES):
        broken = _broken(problem, outcome)
        if not broken:
            return evolve(outcome, bound=None, failure="stopped")
        problem = problem.with_constraints(*(evolve(constraint, when=None) for constraint in broken))
        outcome = _solve_once(problem, evolve(run.quiet(), finishing=True), verify, outcome.point)
    return Outcome()
