"""Which variables let the objective run away."""

import numpy as np
from attrs import evolve

from gridlang.infeasibility.wording import located
from gridlang.ir import Problem
from gridlang.methods.pipeline.solving import solve_problem
from gridlang.methods.runtime import Run, Verifier
from gridlang.results import Conflict

_BOX = 1e4
_MOST_NAMED = 3


def runaways(problem: Problem, run: Run, verify: Verifier) -> list[tuple[str, Conflict]]:
    """Solve within a wide box, and name the variables that gain most from the room."""
    columns, free = problem.columns, problem.variables
    centre, room = np.clip(0, columns.lower, columns.upper), _BOX * columns.scale
    lower = np.where(free & np.isinf(columns.lower), centre - room, columns.lower)
    upper = np.where(free & np.isinf(columns.upper), centre + room, columns.upper)
    boxed = evolve(problem, columns=evolve(columns, lower=lower, upper=upper))
    x = solve_problem(boxed, run.with_options(relaxed=True, gap=0.1), verify).point
    if x is None:
        return []
    slope, gain = problem.linearise(problem.objective, x), np.zeros(len(x))
    gain[slope.columns] = -slope.weights * (x - centre)[slope.columns]
    gain[~free | np.isfinite(np.where(x > centre, columns.upper, columns.lower))] = 0
    found: dict[str, tuple[str, Conflict]] = {}
    for column in np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > 0.1 * gain.max(initial=0))]:
        element = problem.provenance.element(int(columns.tags[column]))
        origin, span = element.origin, element.origin.diagnostic("").span
        moves, end = ("rise", "an upper") if x[column] > centre[column] else ("fall", "a lower")
        conflict = Conflict(
            origin.name,
            () if element.instance is None else (element.instance,),
            element.period,
            element.scenario,
            span.source.name if span else None,
            (span.line or None) if span else None,
        )
        note = f"{element} can {moves} without end; give it {end} limit{located(span)}"
        if found.setdefault(origin.name, (note, conflict)) and len(found) == _MOST_NAMED:
            break
    return list(found.values())
