"""True points that take little work, for a run that may be cut short."""

import numpy as np
from attrs import evolve

from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.local.relax_and_repair import RelaxAndRepair
from gridlang.methods.runtime.incumbent import Incumbent
from gridlang.passes.assembly import Lowered


def try_start_values(best: Incumbent) -> None:
    """The power flow with every decision at its start, which takes no solver."""
    problem, columns = best.problem, best.problem.columns
    start = problem.complete(np.clip(columns.start, columns.lower, columns.upper))
    best.offer(best.judge(best.verify(start, problem).true_point))


def try_start_integers(best: Incumbent, lowered: Lowered) -> None:
    """The best for the integers that are nearest to their start values."""
    program = lowered.program
    if (whole := Rounding(program, best.run).nearest(program.start)) is not None:
        RelaxAndRepair(best, evolve(lowered, program=program.on_branch(whole))).solve(None)
