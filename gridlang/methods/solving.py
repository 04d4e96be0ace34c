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
from gridlang.methods.ranges import at_observed_scale, confirm_unbounded, cuts_off_nothing
from gridlang.methods.run import Run, relative_gap
from gridlang.methods.tangents import Tangents, suits_tangents
from gridlang.passes.assembly import Lowered
from gridlang.passes.lowering import CONIC, lower
from gridlang.passes.workspace import NotConvexError

_BROKEN = 1e-4
_MOST_RESCALINGS = 3
_MOST_QUICK_FIXES = 6
_FAR, _FEW_INTEGERS = 0.1, 60
"""Past this gap to the continuous relaxation, or with more integers, branching will prove nothing."""


def solve_problem(problem: Problem, run: Run, verify: Verifier, start: Floats | None = None) -> Outcome:
    """Every verdict is one on `problem`, and not on what was solved in its place."""
    outcome = _solve_lazily(problem, run, verify, start)
    for _ in range(_MOST_RESCALINGS):
        if (rescaled := at_observed_scale(problem, outcome)) is None or run.stopped():
            break
        problem, first = rescaled, evolve(outcome, bound=None)
        outcome = _solve_lazily(problem, run, verify, first.point)
        outcome = first if first.rank[:2] < outcome.rank[:2] else outcome
    if outcome.failure == "unbounded" and outcome.point is None:
        return confirm_unbounded(problem, lambda other: _solve_lazily(other, run, verify, None))
    return outcome


def _solve_lazily(problem: Problem, run: Run, verify: Verifier, start: Floats | None) -> Outcome:
    """Lazy constraints join row by row, and only once a solution has broken them."""
    best = Outcome()
    while True:
        outcome = _solve_once(problem, run, verify, start)
        is_open = outcome.failure != "infeasible" and not run.stopped()
        if outcome.point is None and is_open and any(rows.lazy for rows in problem.constraints):
            problem = problem.without_laziness()
            continue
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
    quadratic = run.backend == "auto" or backend_named(run.backend).capabilities.quadratic
    try:
        lowered = lower(problem, evolve(CONIC, quadratic=quadratic), "cap")
    except NotConvexError:
        if run.backend != "auto" or run.convex_only or not backend_named("ipopt").available():
            raise
        return solve_locally(problem, evolve(run, backend="ipopt"), verify, start)
    if not len(lowered.assumed):
        return _solve_conic(lowered, run, verify, start)
    capped = _solve_conic(lowered, run.share(0.5), verify, start)
    if capped.failure == "unbounded" or (capped.valid and cuts_off_nothing(lowered, capped.cost)):
        return capped
    can_branch = run.backend != "auto" and backend_named(run.backend).capabilities.exclusive
    exact = _solve_conic(
        lower(problem, CONIC, "exclusive"),
        run if can_branch else evolve(run.helper(), shown=run.shown),
        verify,
        capped.point if capped.valid else None,
    )
    if not capped.valid or (exact.valid and relative_gap(capped.cost, exact.cost) > run.gap / 2):
        return exact
    return evolve(capped, bound=exact.bound)


def _solve_conic(lowered: Lowered, run: Run, verify: Verifier, start: Floats | None) -> Outcome:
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
    found, least = [], problem.least_sizes(outcome.point)
    for constraint in lazy:
        rows = constraint.miss(outcome.point, problem.columns.integer, least) > _BROKEN
        rows &= ~np.isin(constraint.tags, firm)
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
