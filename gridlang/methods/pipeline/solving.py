"""From a problem to a checked outcome. Every other method is built on `solve_problem`."""

import math

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.gap import relative_gap
from gridlang.ir import TOLERANCE, Problem
from gridlang.methods import policy
from gridlang.methods.local.first_point import try_start_integers, try_start_values
from gridlang.methods.local.linearisation import SuccessiveLinearisation
from gridlang.methods.local.multistart import multistart
from gridlang.methods.local.nonlinear import solve_locally
from gridlang.methods.local.pieces import curves_of_roots, solve_by_pieces
from gridlang.methods.local.relax_and_repair import RelaxAndRepair
from gridlang.methods.pipeline.lazy import with_lazy_rows
from gridlang.methods.pipeline.ranges import at_observed_scale, confirm_unbounded, with_near_big_m
from gridlang.methods.runtime import Incumbent, Outcome, Run, SolveLog, Verifier, WarmStartCache
from gridlang.methods.runtime.backends import free_backend, named_backend_has
from gridlang.methods.spatial.relaxation import relaxation_of
from gridlang.passes import CONIC, EXACT, Lowered, NotConvexError, lower

_MOST_RESCALINGS = 3


def solve_problem(problem: Problem, run: Run, verify: Verifier, start: Floats | None = None) -> Outcome:
    """Every verdict is one on `problem`, and not on what was solved in its place."""

    def solve(problem: Problem, start: Floats | None = None) -> Outcome:
        best, was_open = Incumbent(problem, verify, run), bool(run.deadline.remaining)
        if run.options.hurried:
            try_start_values(best)
        if not best.outcome.valid:
            if _needs_first_point(problem, run):
                # With a cache of its own, it leaves the rest of the run as it would be with no limit.
                first = Incumbent(problem, verify, evolve(run.quiet(), cache=WarmStartCache()))
                with_lazy_rows(first, problem, start, _first_point)
                best.offer(first.outcome)
            _prove(best, with_lazy_rows(best, problem, start, _improve))
        if was_open and run.stopped() and not run.deadline.answered.raised:
            try_start_values(best)
        return best.outcome

    outcome = solve(problem, start)
    for _ in range(_MOST_RESCALINGS):
        if (rescaled := at_observed_scale(problem, outcome)) is None or run.stopped():
            break
        problem, first = rescaled, evolve(outcome, bound=None)
        outcome = solve(problem, first.point)
        outcome = first if first.rank[:2] < outcome.rank[:2] else outcome
    if outcome.failure == "unbounded" and outcome.point is None:
        return confirm_unbounded(problem, solve)
    return outcome


def with_proof(problem: Problem, outcome: Outcome, run: Run, verify: Verifier) -> Outcome:
    """For an outcome that was found with no work for a proof."""
    best = Incumbent(problem, verify, run)
    best.outcome = outcome
    _prove(best, problem)
    return best.outcome


def _needs_first_point(problem: Problem, run: Run) -> bool:
    may_run_out = run.deadline.limit < math.inf and not run.deadline.answered.raised
    return (
        may_run_out
        and run.options.wants_bound
        and not run.options.relaxed
        and bool((problem.columns.integer & problem.variables).any())
    )


def _first_point(best: Incumbent, start: Floats | None) -> None:
    if (lowered := _convex_form(best)) and lowered.program.has_integers:
        try_start_integers(best, lowered, start)


def _improve(best: Incumbent, start: Floats | None) -> None:
    if lowered := _convex_form(best):
        with_near_big_m(best, lowered, start, _by_methods)
        return
    backend = best.run.options.backend
    if (curves := curves_of_roots(best.problem, bare=backend == "auto")).any():
        solve_by_pieces(best, curves, start)
        if best.point is not None:
            return
    if not named_backend_has(backend, "nonlinear", auto=False):
        best.run = (best.run if backend == "auto" else best.run.helper()).with_options(
            backend=free_backend("NLP")
        )
    _by_methods(best, None, start)


def _prove(best: Incumbent, problem: Problem) -> None:
    """`problem` has the lazy rows that are known to matter."""
    scenario, period = problem.provenance.operating_points(problem.columns.tags)
    is_sized = (problem.columns.integer & problem.variables & (scenario < 0) & (period < 0)).any()
    deadline = best.run.deadline.budgeted(policy.proof_work(bool(is_sized and scenario.max(initial=0) > 0)))
    budget, columns = deadline.budget, int(problem.variables.sum())
    assert budget is not None

    def is_chosen(work: float) -> bool:
        return any(policy.choose_methods(policy.InexactStructure(columns, work), best.run.options))

    def search(trial: Incumbent, _: Floats | None) -> None:
        # The compiled kernel takes a while to load.
        from gridlang.methods.spatial.proof import prove

        trial.offer(best.outcome)
        trial.prove(best.outcome.bound)
        prove(trial)
        best.give_up(trial.outcome)

    if best.outcome.valid and best.outcome.bound is not None:
        # A solver's bound is off by its tolerance, which leaves open a sum of costs that are all zero.
        best.prove(float(problem.objective.interval(problem.columns.lower, problem.columns.upper)[0][0]))
    if best.outcome.valid and best.outcome.bound is not None and not best.closed:
        _without_noise(best)
    if _is_settled(best) or not (best.outcome.inexact[0] and deadline.portion and is_chosen(math.inf)):
        return
    best.run = evolve(best.run, deadline=deadline)
    if fits := budget.until > 0 or is_chosen(budget.left):
        with_lazy_rows(best, problem, None, search, _improve)
    best.run.log.out_of_work |= budget.until < 0 and not best.closed and (budget.is_spent or not fits)


def _without_noise(best: Incumbent) -> None:
    """An interior point leaves many small costs where the optimum has none, and no relative gap closes on those."""
    problem, x = best.problem, np.array(best.point)
    columns, own = problem.columns, problem.objective.columns[problem.variables[problem.objective.columns]]
    own = own[x[own] - columns.lower[own] < TOLERANCE * columns.scale[own]]
    x[own] = columns.lower[own]
    if relative_gap(problem.cost(x := problem.complete(x)), best.outcome.bound or 0) <= best.run.gap:
        best.offer(evolve(best.judge(x), duals=best.outcome.duals))


def _is_settled(best: Incumbent) -> bool:
    return best.closed or best.outcome.status(0) in ("infeasible", "unbounded") or best.run.stopped()


def _convex_form(best: Incumbent) -> Lowered | None:
    """None if there is none, or if the user has named a non-linear solver."""
    options = best.run.options
    if named_backend_has(options.backend, "nonlinear", auto=False):
        return None
    try:
        quadratic = named_backend_has(options.backend, "quadratic", auto=True)
        return lower(best.problem, evolve(CONIC, quadratic=quadratic), "cap")
    except NotConvexError:
        if options.backend != "auto" and not curves_of_roots(best.problem, bare=False).any():
            raise
        return None


def _by_methods(best: Incumbent, lowered: Lowered | None, start: Floats | None) -> None:
    problem, options = best.problem, best.run.options
    is_meshed = bool(lowered and lowered.is_relaxation and _relaxes_more_than_cones(problem, lowered))
    for method in policy.choose_methods(
        policy.ProblemStructure(lowered.program if lowered else None, is_meshed), options
    ):
        is_unsolved, is_inexact = (
            best.point is None,
            best.outcome.inexact[0] or best.outcome.status(0) == "error",
        )
        match method, lowered:
            case "non-linear solver", _:
                solve_locally(best, start)
            case "relaxation's bound", _:
                best.prove((relaxed := relaxation_of(problem, best.run)).bound)
                if relaxed.failure == "infeasible":
                    best.give_up(relaxed)
            case "successive linearisation", Lowered() as convex:
                SuccessiveLinearisation(best, convex).solve(start)
            case "relax and repair", Lowered() as convex:
                RelaxAndRepair(best, convex).solve(start)
            case "probe", Lowered() as convex if convex.is_relaxation:
                _probe(best, convex, start)
            case "relax if exact", Lowered() as convex if not is_inexact:
                RelaxAndRepair(best, convex).solve(start)
            case "relax if near", Lowered() as convex if is_unsolved or best.outcome.gap < policy.FAR_GAP:
                RelaxAndRepair(best, convex).solve(start if is_unsolved else best.point)
            case "relax if unsolved", Lowered() as convex if is_unsolved:
                RelaxAndRepair(best, convex).solve(start)
            case "multistart", Lowered(is_relaxation=True) if is_inexact and is_unsolved:
                multistart(best, lower(problem, EXACT), start)
        if _is_settled(best):
            break


def _relaxes_more_than_cones(problem: Problem, lowered: Lowered) -> bool:
    """An equation whose terms cannot move, such as that of a line which is out, does not count."""
    for each in (each for each in problem.constraints if each.relaxed):
        low, high = each.body.interval(problem.columns.lower, problem.columns.upper)
        if not np.isin(each.tags[low < high], lowered.program.cones.tags).all():
            return True
    return False


def _probe(best: Incumbent, lowered: Lowered, start: Floats | None) -> None:
    """Solve with the free solvers, and keep the answer only if the relaxation is inexact."""
    run = best.run
    trial = Incumbent(
        best.problem, best.verify, evolve(run.helper().with_progress(shown=None), log=SolveLog())
    )
    RelaxAndRepair(trial, lowered).solve(start)
    if trial.outcome.inexact[0] and not trial.closed:
        run.log.add_names(trial.run.log)
        best.prove(trial.outcome.bound)
        best.give_up(best.offer(trial.outcome))
        best.note_inexact(*trial.outcome.inexact)
