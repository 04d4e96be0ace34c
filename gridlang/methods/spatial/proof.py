"""The global optimum of a problem whose relaxation is inexact, or a proof that it has no solution."""

import math

import numpy as np

from gridlang.arrays import Floats
from gridlang.backend import Solution
from gridlang.methods.blocks import partition
from gridlang.methods.local.multistart import descend
from gridlang.methods.runtime import Incumbent, Outcome
from gridlang.methods.spatial.tree import Tree
from gridlang.passes import EXACT, lower, presolve

_SHARE_OF_GAP = 0.95


@np.errstate(all="ignore")
def prove(best: Incumbent) -> None:
    """Each independent block has a tree of its own, and the one with the widest gap goes on."""
    problem, exact = best.problem, lower(best.problem, EXACT)
    run, reduced = best.run.quiet().doing("proving"), presolve(exact.program)
    run.log.methods["spatial branch and bound"] = None
    if reduced.infeasible:
        best.give_up(Outcome(failure="infeasible"))
        return
    program, blocks = reduced.program, partition(reduced.program)
    has_cones = np.isin(np.arange(blocks.count), blocks.cones)
    blocks = blocks.packed(
        np.append(np.where(has_cones, np.arange(blocks.count), -1), 0 if has_cones[:1].any() else -1)
    )
    parts = [blocks.part(program, np.arange(blocks.count) == block) for block in range(blocks.count)]

    def plant(block: int, x: Floats | None) -> Tree:
        return Tree(parts[block][0], problem.relaxed_tags, problem.provenance, x, run)

    def check() -> Outcome:
        x = np.zeros(program.width)
        for tree, (_, columns) in zip(trees, parts, strict=True):
            x[columns] = tree.x
        return best.check(exact, reduced.restore(Solution("feasible", x)))

    known = None if best.point is None else reduced.reduce(exact.start(best.point))
    trees = [
        plant(block, None if known is None else known[columns]) for block, (_, columns) in enumerate(parts)
    ]
    checked, last_check, latest = program.offset + sum(tree.cost for tree in trees), 0, best.outcome
    for turn in range(2**62):
        bound, cost = (
            program.offset + sum(getattr(tree, end) for tree in trees) for end in ("bound", "cost")
        )
        if any(tree.bound == math.inf for tree in trees):
            best.give_up(Outcome(failure="infeasible"))
            return
        best.prove(bound, exact.cost_scale)
        gaps = np.array([tree.gap for tree in trees])
        allowed = _SHARE_OF_GAP * run.gap * abs(cost) + 5e-8 / exact.cost_scale if cost < math.inf else 0.0
        allowance = _level(gaps, allowed)
        pending = [tree for tree in trees if tree.is_open and tree.gap > allowance]
        is_over = best.closed or run.report() or not pending
        if cost < checked and (is_over or turn >= last_check + len(trees)):
            checked, last_check, latest = cost, turn, check()
        if is_over or (best.point is not None and problem.broken_lazy_rows(best.point)):
            break
        tree = max(pending, key=lambda tree: (tree.gap, -tree.steps))
        tree.allowance = allowance if tree.steps else allowed / len(trees)
        tree.is_one_of_many = len(trees) > 1
        tree.step()
    latest = latest if latest.valid and latest.cost < best.cost else best.outcome
    if latest.valid and latest.point is not None and not len(latest.duals[0]):
        descend(best, exact, latest.point, latest.point, run.finishing(), is_near=True)


def _level(gaps: Floats, allowed: float) -> float:
    """The gap that each block may keep, if those that are under it keep theirs."""
    gaps = np.sort(np.minimum(gaps, allowed))
    levels = (allowed - (np.cumsum(gaps) - gaps)) / np.arange(len(gaps), 0, -1)
    return float(levels[levels <= gaps][0]) if (levels <= gaps).any() else allowed
