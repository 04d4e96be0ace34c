"""A bound that counts each scenario's own integers, by one strengthened Benders cut a scenario.

Each scenario may choose the plan for itself, at a price, and branch and bound finds the least that it can then cost.
That holds for any prices. Ours leave the master indifferent near the best plan, so that no other plan undercuts it.
"""

import math

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, sparse
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks.coarse import Coarse, coarsened
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.convex.benders_partition import BendersPartition
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.branching import Gains, LastingTree
from gridlang.methods.convex.heuristics import round_and_improve
from gridlang.methods.convex.master import master_frame, settle_master
from gridlang.methods.convex.rounding import lasting_integers
from gridlang.methods.runtime import Run, map_tasks, solve_whole

_INWARD = 0.02


def prove_by_scenario(
    program: Program, provenance: Provenance, split: BendersPartition, run: Run, best: BestSolution
) -> None:
    if best.x is None or run.stopped():
        return
    run.log.methods["branch and bound"] = None
    x, labels, links, quiet = best.x.copy(), split.blocks, split.links(program), run.quiet()
    own = evolve(program, cost=split.cost, quadratic=split.quadratic)
    places = [np.flatnonzero((labels.columns == block) | links) for block in range(labels.count)]
    blocks = [
        own.part(columns, np.flatnonzero(labels.rows == block), np.flatnonzero(labels.cones == block))
        for block, columns in enumerate(places)
    ]
    slopes = np.array(
        [
            _slopes(block, provenance, links[at], x[at], quiet)
            for block, at in zip(blocks, places, strict=True)
        ]
    )

    def master(levels: Floats) -> Program:
        cuts = np.zeros((labels.count, int(split.master.sum())))
        cuts[:, links[split.master]] = slopes
        rows = sparse.hstack([sparse.csr_array(cuts), -sparse.eye_array(labels.count)], format="csr")
        return master_frame(program, split).with_rows(
            rows, -np.inf, -levels, np.zeros(labels.count, np.int64)
        )

    costs = np.array([block.value(x[at]) for block, at in zip(blocks, places, strict=True)])
    weights, pull = _weights(
        master(costs - slopes @ x[links]), links[split.master], x[links], labels.count, quiet
    )
    slopes -= pull / weights.sum()
    for block, at, prices in zip(blocks, places, slopes, strict=True):
        block.cost[links[at]] = -prices

    gains = Gains()
    LastingTree(blocks[weights.argmax()], provenance, gains, quiet).learn()
    is_timed = run.deadline.limit < math.inf
    work = (
        (weights / weights.mean() + 1) / 2 / labels.count * (math.inf if is_timed else policy.SCENARIO_WORK)
    )
    tasks = [
        (block, provenance, links[at], x[at], gains, most)
        for block, at, most in zip(blocks, places, work.tolist(), strict=True)
    ]
    answers = map_tasks(_search, tasks, quiet)
    if any(each is None for each in answers):
        return
    for at, (_, point, is_spent) in zip(places, answers, strict=True):
        x[at], run.log.out_of_work = point, run.log.out_of_work or is_spent
    best.offer(settle_master(program, split, x, run.finishing()))
    if np.isfinite(levels := np.array([each[0] for each in answers])).all():
        best.prove(solve_whole(master(levels), run.helper().finishing().with_options(gap=run.gap / 10)).bound)


def _slopes(block: Program, provenance: Provenance, links: Bools, x: Floats, run: Run) -> Floats:
    """Of its cost in the plan, with its lasting integers held. On a limit they would not be unique."""
    if not links.any():
        return np.empty(0)
    held = block.with_fixed(lasting_integers(block, provenance) & ~links, x).continuous()
    is_boxed = np.isfinite(block.upper - block.lower)
    inside = x + _INWARD * (
        np.where(is_boxed, block.lower, x) / 2 + np.where(is_boxed, block.upper, x) / 2 - x
    )
    held = held.with_fixed(links, inside)
    coarse = coarsened(held, provenance, policy.FEW_PERIODS) or Coarse.unmerged(held)
    program, found = coarse.program, solve_node(coarse.program, run)
    if found.row_duals is None or found.cone_duals is None:
        return np.zeros(links.sum())
    return np.asarray(-(found.row_duals @ program.rows + found.cone_duals @ program.cones.matrix))[
        coarse.groups[links]
    ]


def _weights(master: Program, links: Bools, plan: Floats, count: int, run: Run) -> tuple[Floats, Floats]:
    """What each block's cost counts for at the plan, as under a CVaR; and the master's slope in each link."""
    held, x = np.append(links, np.zeros(count, bool)), np.zeros(master.width)
    x[held] = plan
    duals = solve_whole(master.continuous().with_fixed(held, x), run.helper()).row_duals
    if duals is None or not duals[-count:].any():
        return np.ones(count), np.zeros(len(plan))
    return -duals[-count:], (master.cost + 2 * master.quadratic * x - duals @ master.rows)[held]


def _search(
    block: Program, provenance: Provenance, links: Bools, x: Floats, gains: Gains, work: float, run: Run
) -> tuple[float, Floats, bool]:
    """The bound, the best point for the plan in hand, and whether the work ran out."""
    tree, cost = LastingTree(block, provenance, dict(gains), run), block.value(x)
    room = run.gap / 2 * abs(cost - block.cost[links] @ x[links])
    while tree.is_open and tree.bound < cost - room and tree.work < work and not run.stopped():
        if (whole := tree.step()) is not None:
            trial = x.copy()
            trial[tree.columns] = np.where(links[tree.columns], x[tree.columns], whole)
            if not np.allclose(trial, x, rtol=0, atol=0.5):
                held = block.with_fixed(links | lasting_integers(block, provenance), trial)
                found = round_and_improve(provenance, held, None, run).x
                if found is not None and block.value(found) < cost:
                    x, cost = found, block.value(found)
    return min(tree.bound, cost), x, tree.work >= work
