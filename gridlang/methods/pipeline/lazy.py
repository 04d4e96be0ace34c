"""Lazy constraints join row by row, and only once a solution has broken them."""

from collections.abc import Callable

from attrs import evolve

from gridlang.arrays import Floats
from gridlang.gap import relative_gap
from gridlang.ir import Constraint, Problem
from gridlang.methods.runtime import Incumbent

_MOST_QUICK_FIXES = 6
_Method = Callable[[Incumbent, Floats | None], None]


def with_lazy_rows(
    best: Incumbent, problem: Problem, start: Floats | None, improve: _Method, mend: _Method | None = None
) -> Problem:
    """Returns `problem` with the rows that have joined. `mend` solves the variants whose bounds are of no use."""
    run = best.run
    while True:
        improve(trial := best.variant(problem), start)
        outcome, is_lazy = trial.outcome, any(rows.lazy for rows in problem.constraints)
        if outcome.point is None and is_lazy and outcome.failure != "infeasible" and not run.stopped():
            problem = problem.without_laziness()
            continue
        if not (broken := _broken(trial)):
            best.give_up(outcome)
            return problem
        run.log.methods["lazy constraints"] = None
        # Imposing the broken rows whatever their conditions say is often as good, and needs no search.
        for left in reversed(range(_MOST_QUICK_FIXES)):
            if firm := [evolve(rows, when=None) for rows in _broken(trial)]:
                firm += [] if left else _in_force(trial)
                last, trial = (
                    trial,
                    best.variant(trial.problem.with_constraints(*firm), run.finishing(), relaxes=False),
                )
                (mend or improve)(trial, last.outcome.point)
        if trial.outcome.point is not None and not _broken(trial):
            best.give_up(trial.outcome)
        # A bound far under a repaired cost cannot show that more binaries would help.
        if best.closed or run.stopped() or relative_gap(best.cost, outcome.cost) <= run.gap:
            return problem
        problem, start = problem.with_constraints(*broken), best.outcome.point


def _in_force(trial: Incumbent) -> list[Constraint]:
    """Among equal optima, each mended row would only break another. So the last try imposes all that now apply."""
    x, lazy = trial.outcome.point, [rows for rows in trial.problem.constraints if rows.lazy]
    assert x is not None
    own = (rows.take(rows.when.at(x) > 0.5) for rows in lazy if rows.when is not None)
    return [evolve(rows, lazy=False, when=None) for rows in own if len(rows.tags)]


def _broken(trial: Incumbent) -> list[Constraint]:
    point = trial.outcome.point
    return [] if point is None else trial.problem.broken_lazy_rows(point)
