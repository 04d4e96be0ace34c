"""A proof that takes one small program and one power flow, where the network's physics do not bind."""

import contextlib

from attrs import evolve

from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods.runtime import Incumbent, Outcome, Run, Verifier, solve_whole
from gridlang.passes import CONIC, lower, presolve


def screened(problem: Problem, run: Run, verify: Verifier) -> Outcome | None:
    """Solve without the formulation's rows. If the power flow bears that out at the same cost, nothing is cheaper."""
    provenance, best = problem.provenance, Incumbent(problem, verify, run)
    rows = (each for each in problem.constraints if len(each.tags))
    kept = tuple(each for each in rows if not provenance.element(int(each.tags[0])).origin.physics)
    with contextlib.suppress(GridError):
        lowered = lower(evolve(problem, constraints=kept), CONIC)
        if (reduced := presolve(lowered.program)).infeasible:
            return Outcome(failure="infeasible")
        if len(reduced.program.cones) and reduced.program.has_integers:
            return None
        found = reduced.restore(solve_whole(reduced.program, run.helper().with_options(gap=run.gap / 10)))
        if found.status == "infeasible":
            return Outcome(failure="infeasible")
        if found.x is not None:
            best.offer(best.judge(verify(lowered.point(found.x), problem).true_point))
            best.prove(found.bound, lowered.cost_scale)
    return best.outcome if best.closed else None
