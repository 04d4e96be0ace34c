"""Plans whose scenarios each hold integers of their own, too many for one search.

A first bound comes from relaxing the integers. A plan comes from alternating two steps: round each scenario for the
plan in hand, and choose the best plan for the scenarios as they are rounded.
"""

import functools
from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.backend import Solution
from gridlang.gap import relative_gap
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import Blocks, one_by_one
from gridlang.methods.blocks.coarse import coarsened
from gridlang.methods.convex.benders import Benders, improve_by_cuts
from gridlang.methods.convex.benders_partition import BendersPartition, benders_partition, operating_points
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.heuristics import round_and_improve
from gridlang.methods.convex.master import settle_master, without_master
from gridlang.methods.convex.rounding import Rounding, lasting_integers
from gridlang.methods.convex.scenario_trees import prove_by_scenario
from gridlang.methods.runtime import Run

_MOST_ROUNDS = 3
_BOUND_TOLERANCE = 0.01
"""The relaxation itself is further than this from the optimum."""


def solve_with_recourse(
    program: Program, provenance: Provenance, run: Run, best: BestSolution
) -> Iterator[Solution]:
    """The plan; and then, where the scenarios have integers such as switches, a better bound."""
    points = operating_points(program, provenance, by_period=False)
    split = benders_partition(program.continuous(), points)
    if split is None or split.blocks.count < 2:
        yield Solution("stopped")
        return
    run.log.methods["rounding by scenario"] = None
    has_trees = bool((lasting_integers(program, provenance) & (points >= 0)).any())
    found = _relaxed_plan(
        program, provenance, split, has_trees, run.share(policy.BOUND).doing("bounding"), best
    )
    if found.x is None:
        yield found
        return
    _alternate(program, provenance, split, _rounded_plan(program, split, found.x, run), run, best)
    yield best.solution()
    if has_trees and run.options.wants_bound and run.deadline.portion:
        prove_by_scenario(program, provenance, split, run.doing("proving"), best)
        yield best.solution()


def _relaxed_plan(
    program: Program,
    provenance: Provenance,
    split: BendersPartition,
    is_rough: bool,
    run: Run,
    best: BestSolution,
) -> Solution:
    """Where it `is_rough` anyway, the relaxation is that of merged periods."""
    if not (run.options.wants_bound or split.links(program).any() or program.integer[split.master].any()):
        return Solution("feasible", program.start)
    tolerance, relaxed = max(run.gap, _BOUND_TOLERANCE), program.continuous()
    coarse = coarsened(relaxed, provenance, policy.FEW_PERIODS) if is_rough else None
    own = coarse and benders_partition(
        coarse.program, operating_points(coarse.program, provenance, by_period=False)
    )
    if not coarse or not own:
        return Benders(relaxed, split, run, best).relax(tolerance)
    found = Benders(coarse.program, own, run, rough := BestSolution(coarse.program, run)).relax(tolerance)
    best.prove(rough.bound)
    return found if found.x is None else evolve(found, x=found.x[coarse.groups])


def _alternate(
    program: Program,
    provenance: Provenance,
    split: BendersPartition,
    plan: Floats,
    run: Run,
    best: BestSolution,
) -> None:
    is_shared = operating_points(program, provenance, by_period=False) < 0
    inner, outer = program.integer & ~is_shared, program.integer & is_shared
    for turn in range(_MOST_ROUNDS):
        before, task = best.cost, run.doing(f"round {turn + 1}")
        rounded = _round_scenarios(
            program, split, plan, best.x, provenance, task.share(policy.SCENARIO_ROUND)
        )
        if rounded is None:
            break
        best.offer(settle_master(program, split, rounded, task.finishing()))
        if (
            best.closed
            or best.x is None
            or relative_gap(before, best.cost) <= run.gap
            or not split.links(program).any()
        ):
            break
        before, held, fixed = best.cost, best.x, program.with_fixed(inner, best.x)
        best.offer(improve_by_cuts(fixed, provenance, held, task.quiet(), by_period=False))
        is_same_plan = outer.any() and np.allclose(best.x[outer], held[outer])
        if is_same_plan or relative_gap(before, best.cost) <= run.gap:
            break
        plan = best.x


def _rounded_plan(program: Program, split: BendersPartition, plan: Floats, run: Run) -> Floats:
    """Upwards if the plan's own rows allow, since more equipment seldom makes a scenario infeasible."""
    columns, labels = np.flatnonzero(split.master), split.blocks
    own = np.flatnonzero((labels.rows < 0) & (abs(program.rows) @ ~split.master == 0))
    master = program.part(columns, own, np.empty(0, np.int64))
    if not master.has_integers:
        return plan
    whole = Rounding(master, run).nearest(np.ceil(plan[columns] - 0.25), everything=True)
    rounded = plan.copy()
    whole = np.round(plan[columns]) if whole is None else whole
    rounded[columns[master.integer]] = whole[master.integer]
    return rounded


def _round_scenarios(
    program: Program,
    split: BendersPartition,
    plan: Floats,
    start: Floats | None,
    provenance: Provenance,
    run: Run,
) -> Floats | None:
    """The plan with each block solved for it, integers and all. The weightiest goes first, and guides the rest."""
    inner, blocks = without_master(program, split, plan)
    start, x = None if start is None else start[~split.master], plan.copy()
    weightiest = np.arange(blocks.count) == split.weights.argmax()
    part, columns = blocks.part(inner, weightiest)
    own = None if start is None else start[columns]
    first = round_and_improve(provenance, part, own, run.share(policy.FIRST_SCENARIO))
    if first.x is None:
        return None
    start = _like_first(_places(inner, provenance), columns, first.x) if start is None else start
    solver = one_by_one(functools.partial(round_and_improve, provenance), start, run, known=run.cache.rounded)
    found = Blocks(inner, blocks).solve(inner, solver, ~weightiest)
    found.x[columns] = first.x
    x[~split.master] = found.x
    return x if np.isin(found.statuses[~weightiest], ("optimal", "feasible")).all() else None


def _places(program: Program, provenance: Provenance) -> Ints:
    """Each column's tag as it would be in the first scenario."""
    tags = program.column_tags
    sizes = np.array([origin.axes.shape[1] * origin.axes.shape[2] for origin in provenance.origins])
    return np.asarray(
        tags - np.maximum(provenance.operating_points(tags)[0], 0) * sizes[provenance.origin_index(tags)]
    )


def _like_first(places: Ints, columns: Ints, values: Floats) -> Floats:
    table = np.zeros(places.max() + 1)
    table[places[columns]] = values
    return table[places]
