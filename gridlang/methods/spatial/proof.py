"""The global optimum of a problem whose relaxation is inexact, or a proof that it has no solution."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from gridlang.arrays import Floats, Ints, add_at
from gridlang.backend import Solution
from gridlang.ir import Problem, Program
from gridlang.methods.blocks import partition
from gridlang.methods.local.multistart import descend
from gridlang.methods.runtime import Incumbent, Outcome, Run
from gridlang.methods.spatial.plans import plan_search
from gridlang.methods.spatial.roots import root_bounds
from gridlang.methods.spatial.tree import Tree
from gridlang.passes import EXACT, lower, presolve

_SHARE_OF_GAP = 0.95


@np.errstate(all="ignore")
def prove(best: Incumbent) -> None:
    problem, exact = best.problem, lower(best.problem, EXACT)
    run, reduced = best.run.quiet().doing("proving"), presolve(exact.program)
    run.log.methods["spatial branch and bound"] = None
    if reduced.infeasible:
        best.give_up(Outcome(failure="infeasible"))
        return
    known = None if best.point is None else reduced.reduce(exact.start(best.point))
    program, unit = reduced.program, 5e-8 / exact.cost_scale

    def check(x: Floats) -> Outcome:
        return best.check(exact, reduced.restore(Solution("feasible", x)))

    def report(bound: float) -> bool:
        """Returns whether to stop."""
        best.prove(bound, exact.cost_scale)
        return (
            best.closed
            or run.report()
            or (best.point is not None and bool(problem.broken_lazy_rows(best.point)))
        )

    if known is not None and (search := plan_search(program, problem, known, run)):
        latest = search.solve(check, report)
    else:
        latest = _search_blocks(best, _Forest(program, problem, known, run), check, report, unit)
    latest = latest if latest and latest.valid and latest.cost < best.cost else best.outcome
    if latest.valid and latest.point is not None and not len(latest.duals[0]):
        descend(best, exact, latest.point, latest.point, run.finishing(), is_near=True)


class _Forest:
    """The independent blocks. One gets its tree only when its first bound has left too wide a gap."""

    def __init__(self, program: Program, problem: Problem, x: Floats | None, run: Run) -> None:
        self._program, self._problem, self._known, self.run = program, problem, x, run
        blocks = partition(program)
        has_cones = np.isin(np.arange(blocks.count), blocks.cones)
        self._blocks = blocks = blocks.packed(
            np.append(np.where(has_cones, np.arange(blocks.count), -1), 0 if has_cones[:1].any() else -1)
        )
        self.offset, self.x = program.offset, np.zeros(program.width) if x is None else x.copy()
        self.costs = add_at(blocks.columns, program.cost * np.nan_to_num(self.x), blocks.count) + (
            math.inf if x is None else 0
        )
        self.bounds, self.steps = np.full(blocks.count, -math.inf), np.zeros(blocks.count)
        if blocks.count > 1:
            self.bounds = root_bounds(program, blocks, problem.relaxed_tags, self.costs, run)
        self.is_open, self._trees = np.ones(blocks.count, bool), dict[int, tuple[Tree, Ints]]()

    def step(self, block: int, allowance: float) -> None:
        if block not in self._trees:
            part, columns = self._blocks.part(self._program, np.arange(len(self.costs)) == block)
            x = None if self._known is None else self._known[columns]
            self._trees[block] = (
                Tree(part, self._problem.relaxed_tags, self._problem.provenance, x, self.run),
                columns,
            )
        tree, columns = self._trees[block]
        tree.allowance = allowance
        tree.step()
        self.costs[block], self.is_open[block], self.steps[block] = tree.cost, tree.is_open, tree.steps
        self.bounds[block] = min(max(self.bounds[block], tree.bound), tree.cost)
        if tree.x is not None:
            self.x[columns] = tree.x


def _search_blocks(
    best: Incumbent,
    forest: _Forest,
    check: Callable[[Floats], Outcome],
    report: Callable[[float], bool],
    noise: float,
) -> Outcome | None:
    """The block with the widest gap goes on. Returns the last point that was checked."""
    count, gap = len(forest.costs), forest.run.gap
    checked, last_check, latest = forest.offset + forest.costs.sum(), 0, None
    for turn in itertools.count():
        if (forest.bounds == math.inf).any():
            best.give_up(Outcome(failure="infeasible"))
            break
        cost, gaps = forest.offset + forest.costs.sum(), forest.costs - forest.bounds
        allowed = _SHARE_OF_GAP * gap * abs(cost) + noise if cost < math.inf else 0.0
        allowance = _level(gaps, allowed)
        pending = np.flatnonzero(forest.is_open & (gaps > allowance))
        is_over = report(float(forest.offset + forest.bounds.sum())) or not len(pending)
        if cost < checked and (is_over or turn >= last_check + count):
            checked, last_check, latest = cost, turn, check(forest.x.copy())
        if is_over:
            break
        block = int(pending[np.lexsort((forest.steps[pending], -gaps[pending]))[0]])
        forest.step(block, allowance if forest.steps[block] else allowed / count)
    return latest


def _level(gaps: Floats, allowed: float) -> float:
    """The gap that each block may keep, if those that are under it keep theirs."""
    gaps = np.sort(np.minimum(gaps, allowed))
    levels = (allowed - (np.cumsum(gaps) - gaps)) / np.arange(len(gaps), 0, -1)
    return float(levels[levels <= gaps][0]) if (levels <= gaps).any() else allowed
