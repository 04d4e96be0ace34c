"""A point of the KKT form of a large follower, by the penalty alternating direction method.

The form asks for a primal and a dual solution with no gap between them, and only that gap joins the two. So they are
found in turn. The multipliers come from the follower alone, a scenario at a time, and give a cut under its cost. The
leader then decides for both, and pays a rising penalty on the follower's cost over that cut.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.ir import Affine
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.multilevel.bilevel import BilevelProblem
from gridlang.methods.multilevel.follower import FollowerProgram
from gridlang.methods.multilevel.substitution import with_constants
from gridlang.methods.runtime import Run
from gridlang.passes import CONIC, lower

_MOST_TURNS, _RISE, _INWARD, _STILL = 20, 4.0, 1e-3, 0.01


def can_alternate(follower: FollowerProgram) -> bool:
    """A price that the leader sets would make the penalty a product of two decisions."""
    return len(follower.lowered.program.cones) > 0 and not len(follower.prices)


def alternate(
    bilevel: BilevelProblem, follower: FollowerProgram, start: Floats, run: Run
) -> tuple[Floats, float]:
    """From a complete point to the leader's decision, and the duality gap left there as a share of the follower's cost.

    The decision's integers are relaxed until the end.
    """
    problem, own, lowered = with_constants(bilevel.problem), bilevel.open_columns, follower.lowered
    low, high, cost = problem.columns.lower[own], problem.columns.upper[own], bilevel.follower.goals[0].cost
    places = lowered.in_program(Affine.of_columns(own)).columns
    span = np.where(np.isfinite(high - low), high - low, problem.columns.scale[own])
    point, penalty, gap, run = start, 0.0, np.inf, run.helper()
    for _ in range(_MOST_TURNS):
        # On a limit, the multipliers would not be unique.
        decision, x = (
            np.clip(point[own], low + _INWARD * span, high - _INWARD * span),
            lowered.program.start.copy(),
        )
        x[places] = decision / lowered.scale[places]
        program = lowered.program.continuous().with_fixed(np.isin(np.arange(len(x)), places), x)
        found = solve_continuous(program, run)
        if found.x is None or found.row_duals is None or found.cone_duals is None:
            break
        slopes = -(found.row_duals @ program.rows + found.cone_duals @ program.cones.matrix)[places]
        slopes = slopes * lowered.cost_scale / lowered.scale[places] + _direct_slopes(cost, own, len(point))
        answer = lowered.point(found.x, rounded=False)
        least = float(cost.at(answer)[0])
        excess = cost - least - ((Affine.of_columns(own) - decision) * slopes).total()
        gain, loss = problem.cost(answer) - problem.cost(point), float(excess.at(point)[0])
        penalty = penalty or max(gain, run.gap * abs(problem.cost(answer))) / max(
            loss, run.gap * abs(least), 1e-12
        )

        joint = lower(evolve(problem, objective=(problem.objective + excess * penalty).merged()), CONIC)
        if (both := solve_node(joint.program, run).x) is None:
            break
        point = joint.point(both, rounded=False)
        gap, has_moved = (
            max(float(excess.at(point)[0]), 0) / max(abs(least), 1e-12),
            np.abs(point[own] - decision) > _STILL * span,
        )
        if (gap <= run.gap and not has_moved.any()) or run.report():
            break
        penalty *= _RISE if gap > run.gap else 1
    return np.where(problem.columns.integer[own], np.round(point[own]), point[own]), gap


def _direct_slopes(cost: Affine, columns: Ints, width: int) -> Floats:
    """The follower's program leaves out what the leader's decisions cost it directly."""
    return np.asarray(cost.matrix(width).toarray()[0, columns])
