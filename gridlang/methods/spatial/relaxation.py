"""The bound of the continuous convex relaxation."""

import contextlib

from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.runtime import Outcome, Run
from gridlang.passes import CONIC, lower


def relaxation_of(problem: Problem, run: Run) -> Outcome:
    """No point, but a bound or a proof that there is no solution."""
    with contextlib.suppress(GridError):
        convex = lower(problem, CONIC)
        found = solve_continuous(convex.program, run.helper())
        if found.status == "infeasible":
            return Outcome(failure="infeasible")
        return Outcome(bound=None if found.bound is None else found.bound * convex.cost_scale)
    return Outcome()
