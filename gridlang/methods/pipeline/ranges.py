"""What generous and missing ranges ask of a solve: other scales, proofs that caps did no harm, and true rays."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, join
from gridlang.ir import FAR, Affine, Constraint, Problem
from gridlang.methods import policy
from gridlang.methods.runtime import Incumbent, Outcome, named_backend_has
from gridlang.passes import CONIC, Lowered, lower, propagate_bounds

_NO_BOUND = "the convex relaxation is unbounded, which the model need not be, so there is no bound"


def at_observed_scale(problem: Problem, outcome: Outcome) -> Problem | None:
    """The problem scaled afresh, if the user's variables have proved far larger than was guessed.

    A solver that broke down may have done so for the same reason, and then their ranges are tried.
    """
    columns = problem.columns
    if outcome.point is not None:
        size = np.abs(outcome.point)
    elif outcome.failure == "error":
        size = np.maximum(np.abs(columns.lower), np.abs(columns.upper))
    else:
        return None
    outgrown = np.isfinite(size) & (size > FAR / 2 * columns.scale) & ~columns.integer
    if outgrown.any():
        outgrown &= problem.variables & problem.provenance.by_user(columns.tags)
    return problem.with_scale(np.where(outgrown, size, columns.scale)) if outgrown.any() else None


def with_near_big_m(
    best: Incumbent,
    capped: Lowered,
    start: Floats | None,
    improve: Callable[[Incumbent, Lowered, Floats | None], None],
) -> None:
    """First with far big-M values capped. Unless that provably cuts off nothing, then with none at all."""
    if not len(capped.assumed):
        improve(best, capped, start)
        return
    run = best.run
    improve(
        trial := best.variant(best.problem, run.share(policy.FIRST_ATTEMPT), relaxes=False), capped, start
    )
    if trial.outcome.status(0) == "unbounded":
        best.give_up(trial.outcome)
    elif trial.outcome.valid and _cuts_off_nothing(capped, trial.cost):
        best.prove(trial.outcome.bound)
    else:
        if not named_backend_has(run.options.backend, "exclusive", auto=False):
            best.run = evolve(run.helper(), progress=run.progress)
        improve(best, lower(best.problem, CONIC, "exclusive"), best.point)


def _cuts_off_nothing(lowered: Lowered, cost: float) -> bool:
    """Whether every point that costs no more than `cost` keeps within the caps."""
    problem = lowered.problem
    cutoff = Constraint((problem.objective - cost).merged(), False, np.array([problem.objective_tag]))
    if cutoff.body.is_constant:
        return True
    return bool((lowered.assumed.interval(*propagate_bounds(problem.with_constraints(cutoff)))[1] <= 0).all())


def confirm_unbounded(problem: Problem, solve: Callable[[Problem], Outcome]) -> Outcome:
    """A ray shows that there is no optimum only if it starts at a true point, and keeps the relaxed equations."""
    relaxed = [rows for rows in problem.constraints if rows.relaxed]
    if relaxed:
        lower, upper = propagate_bounds(problem)
        narrowed = evolve(problem.columns, lower=lower, upper=np.maximum(lower, upper))
        if (found := solve(evolve(problem, columns=narrowed))).valid:
            return found
    anywhere = solve(evolve(problem, objective=Affine.of_constant(0)))
    if anywhere.point is None:
        return evolve(anywhere, bound=None)
    point = anywhere.point
    known = Outcome(
        point, problem.cost(point), None, anywhere.verdict, notes=anywhere.notes, inexact=anywhere.inexact
    )
    if not known.valid:
        return known
    if not relaxed:
        return Outcome(failure="unbounded")
    held = np.zeros(len(point), bool)
    held[join([rows.body.columns for rows in relaxed], np.int64)] = True
    for atom in reversed(problem.atoms):
        held[atom.arguments.columns[np.tile(held[atom.columns], atom.arity)[atom.arguments.rows]]] = True
    columns = np.flatnonzero(held & problem.variables)
    rest = problem.without_rows(problem.relaxed_tags)
    found = solve(rest.with_fixed(columns, point[columns]))
    if found.point is None and found.failure == "unbounded":
        return found
    return evolve(known.or_better(found), bound=None).noting(_NO_BOUND)
