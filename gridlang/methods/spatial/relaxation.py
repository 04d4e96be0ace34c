"""The bound of the continuous convex relaxation."""

import contextlib

from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.blocks.coarse import coarsened
from gridlang.methods.runtime import Outcome, Run
from gridlang.passes import CONIC, lower


def relaxation_of(problem: Problem, run: Run) -> Outcome:
    """No point, but a bound or a proof that there is no solution."""
    with contextlib.suppress(GridError):
        convex = lower(problem, CONIC)
        is_large = convex.program.width > policy.LARGE_CONTINUOUS and convex.program.has_integers
        coarse = coarsened(convex.program, problem.provenance, policy.FEW_PERIODS) if is_large else None
        found = solve_continuous((coarse or convex).program, run.helper())
        if found.status == "infeasible":
            return Outcome(failure="infeasible")
        return Outcome(bound=None if found.bound is None else found.bound * convex.cost_scale)
    return Outcome()
