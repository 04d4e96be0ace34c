"""True points that take little work, for a run that may be cut short."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.local.relax_and_repair import RelaxAndRepair
from gridlang.methods.runtime import Incumbent
from gridlang.passes import Lowered


def try_start_values(best: Incumbent) -> None:
    """The power flow with every decision at its start, which takes no solver."""
    best.offer(best.judge(best.verify(best.problem.start_point(), best.problem).true_point))


def try_start_integers(best: Incumbent, lowered: Lowered, point: Floats | None) -> None:
    """The best for the integers that are nearest to those of `point`, or to their start values."""
    program, start = lowered.program, lowered.start(best.problem.start_point() if point is None else point)
    start[best.problem.provenance.is_private(program.column_tags)] = np.nan
    if (whole := Rounding(program, best.run).nearest(start)) is not None:
        RelaxAndRepair(best, evolve(lowered, program=program.on_branch(whole))).solve(None)
