"""From a problem to a checked outcome. Every other method is built on `solve_problem`."""

import math
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.ir import Problem
from gridlang.methods import policy
from gridlang.methods.local.first_point import try_start_integers, try_start_values
from gridlang.methods.local.linearisation import SuccessiveLinearisation
from gridlang.methods.local.nonlinear import solve_locally
from gridlang.methods.local.relax_and_repair import RelaxAndRepair
from gridlang.methods.pipeline.lazy import with_lazy_rows
from gridlang.methods.pipeline.ranges import at_observed_scale, confirm_unbounded, with_near_big_m
from gridlang.methods.runtime import Incumbent, Outcome, Run, Verifier
from gridlang.methods.runtime.backends import backend_named, free_backend, named_backend_has
from gridlang.methods.spatial.relaxation import relaxation_of
from gridlang.passes import CONIC, Lowered, NotConvexError, lower

_MOST_RESCALINGS = 3


def solve_problem(problem: Problem, run: Run, verify: Verifier, start: Floats | None = None) -> Outcome:
    """Every verdict is one on `problem`, and not on what was solved in its place."""

    def solve(problem: Problem, start: Floats | None = None) -> Outcome:
        best, was_open = Incumbent(problem, verify, run), bool(run.deadline.remaining)
        if run.options.hurried:
            try_start_values(best)
        if not best.outcome.valid:
            if _needs_first_point(problem, run):
                with_lazy_rows(first := Incumbent(problem, verify, run.quiet()), start, _first_point)
                best.offer(first.outcome)
            with_lazy_rows(best, start, _improve)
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


def _needs_first_point(problem: Problem, run: Run) -> bool:
    may_run_out = run.deadline.limit < math.inf and not run.deadline.answered.raised
    return (
        may_run_out
        and run.options.wants_bound
        and not run.options.relaxed
        and bool(problem.columns.integer.any())
    )


def _first_point(best: Incumbent, start: Floats | None) -> None:
    if (lowered := _convex_form(best)) and lowered.program.has_integers:
        try_start_integers(best, lowered, start)


def _improve(best: Incumbent, start: Floats | None) -> None:
    if lowered := _convex_form(best):
        with_near_big_m(best, lowered, start, _by_methods)
    else:
        _by_methods(best, None, start)


def _convex_form(best: Incumbent) -> Lowered | None:
    """None if a non-linear solver is to take the problem."""
    options = best.run.options
    if named_backend_has(options.backend, "nonlinear", auto=False):
        return None
    try:
        quadratic = named_backend_has(options.backend, "quadratic", auto=True)
        return lower(best.problem, evolve(CONIC, quadratic=quadratic), "cap")
    except NotConvexError:
        if (
            options.backend != "auto"
            or options.convex_only
            or not backend_named(free_backend("NLP")).available()
        ):
            raise
        best.run = best.run.with_options(backend=free_backend("NLP"))
        return None


def _by_methods(best: Incumbent, lowered: Lowered | None, start: Floats | None) -> None:
    def relax(wanted: bool = True) -> None:
        if lowered and wanted:
            RelaxAndRepair(best, lowered).solve(start if best.point is None else best.point)

    def linearise() -> None:
        assert lowered is not None
        SuccessiveLinearisation(best, lowered).solve(start)

    def bound() -> None:
        relaxed = relaxation_of(best.problem, best.run)
        best.prove(relaxed.bound)
        if relaxed.failure == "infeasible":
            best.give_up(relaxed)

    methods: dict[str, Callable[[], object]] = {
        "non-linear solver": lambda: solve_locally(best, start),
        "relaxation's bound": bound,
        "successive linearisation": linearise,
        "relax and repair": relax,
        "relax if unsolved": lambda: relax(best.point is None),
        "relax if near": lambda: relax(best.point is None or best.outcome.gap < policy.FAR_GAP),
    }
    program = lowered.program if lowered else None
    is_meshed = (
        lowered
        and lowered.is_relaxation
        and not np.isin(best.problem.relaxed_tags, lowered.program.cones.tags).all()
    )
    for method in policy.choose_methods(policy.ProblemStructure(program, bool(is_meshed)), best.run.options):
        methods[method]()
        if best.closed or best.outcome.status(0) == "infeasible" or best.run.stopped():
            break
