"""The problem in which the leader decides for the follower too. It bounds the leader's cost, and suggests a plan."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.methods import policy
from gridlang.methods.convex.solver import solve_program
from gridlang.methods.multilevel.bilevel import is_large
from gridlang.methods.multilevel.substitution import with_constants
from gridlang.methods.runtime import Outcome, Run
from gridlang.passes import CONIC, lower


def high_point(problem: Problem, leading: Ints, run: Run) -> Outcome:
    """The point is not checked, and only its `leading` columns mean anything."""
    try:
        lowered = lower(with_constants(problem), CONIC)
    except GridError:
        # Once the leader's decisions are fixed, the problem may well be convex.
        return Outcome()
    program = lowered.program
    if len(program.cones) and (is_large(problem) or program.integer.sum() > policy.PROVABLE_INTEGERS):
        leads = np.isin(program.column_tags, problem.columns.tags[leading])
        program = evolve(program, integer=program.integer & leads)
    found = solve_program(problem.provenance, program, None, run.helper().with_options(gap=run.gap / 2))
    if found.status == "infeasible":
        return Outcome(failure="infeasible")
    bound = None if found.bound is None else found.bound * lowered.cost_scale
    return Outcome(None if found.x is None else lowered.point(found.x), bound=bound)
