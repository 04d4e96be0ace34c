"""Branch and bound on a plan in whole numbers that is all that ties the operating points of a mesh.

Over a box of plans, each point may take the plan that suits it best, and a tree of its own bounds what it then costs.
Points that cost nothing are left out until some plan seems to gain on the best.
"""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np
from attrs import define, evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.ir import Problem, Program
from gridlang.methods.blocks import Partition, partition
from gridlang.methods.convex.benders_partition import operating_points
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.local.multistart import local_optimum
from gridlang.methods.runtime import Outcome, Run
from gridlang.methods.spatial.enclosure import suits_enclosure
from gridlang.methods.spatial.tree import Tree

_NUDGE, _NOISE, _MOST_STEPS, _MARGIN = 1e-3, 1e-5, 40, 0.8


@define(eq=False)
class _Node:
    """`floors` are the points' bounds within the box."""

    box: Floats
    floors: Floats


class _Point:
    """One operating point, with its own copy of the plan. `x` is its part of the best solution."""

    def __init__(
        self, program: Program, columns: Ints, plan: Bools, x: Floats, problem: Problem, run: Run
    ) -> None:
        self.program, self.columns, self.plan, self._problem, self._run = program, columns, plan, problem, run
        self.x, self._is_swept = np.where(np.isfinite(x), x, program.start), False
        self._box: Floats | None = None
        ends = np.where(program.cost > 0, program.lower, program.upper)
        self.least = float(program.cost[program.cost != 0] @ ends[program.cost != 0])

    def within(self, box: Floats) -> Program:
        """Its own integers count only once the plan is decided."""
        program = self.program.with_ranges(self.plan, *box)
        return program if (box[0] == box[1]).all() else program.continuous()

    def solve(self, box: Floats, prices: Floats) -> Floats | None:
        """A local optimum. A trace of the plan's `prices` keeps it from taking what it does not need."""
        program, problem = self.within(box), self._problem
        (cost := program.cost.copy())[self.plan] = _NUDGE * prices
        x = local_optimum(
            evolve(program.continuous(), cost=cost),
            problem.relaxed_tags,
            problem.provenance,
            self.x,
            self._run,
        ).x
        if x is None or not program.has_integers or np.abs(x - np.round(x))[program.integer].max() < _NOISE:
            return x
        if (whole := Rounding(program, self._run).nearest(x)) is None:
            return None
        return local_optimum(
            program.on_branch(whole), problem.relaxed_tags, problem.provenance, x, self._run, True
        ).x

    def prove(self, box: Floats, widest: Floats, most: float, x: Floats | None, target: float) -> float:
        """A bound, up to the `target`. No plan within `widest` is of interest if this point costs over `most`."""
        tags, provenance = self._problem.relaxed_tags, self._problem.provenance
        if not self._is_swept:
            tree = Tree(self.within(widest).continuous(), tags, provenance, None, self._run)
            tree.cost, self._is_swept = most, True
            self._box = tree.swept_box()
        if self._box is None:
            return target
        tree = Tree(self.within(box), tags, provenance, x, self._run, self._box)
        tree.cost = target if x is None else tree.cost
        while (
            tree.is_open
            and tree.bound < target <= tree.cost
            and tree.steps < _MOST_STEPS
            and not self._run.stopped()
        ):
            tree.allowance = tree.cost - target
            tree.step()
        return min(tree.bound, target)


def plan_search(program: Program, problem: Problem, x: Floats, run: Run) -> "PlanSearch | None":
    """None unless the program is of that form."""
    shared = operating_points(program, problem.provenance, by_period=True) < 0
    is_whole = program.integer & np.isfinite(program.upper - program.lower)
    if not (program.terms and shared.any() and is_whole[shared].all()):
        return None
    search = PlanSearch(program, partition(program, ~shared), problem, x, run)
    return search if search.is_apt else None


class PlanSearch:
    def __init__(self, program: Program, blocks: Partition, problem: Problem, x: Floats, run: Run) -> None:
        # Under a steep penalty, a rare scenario's cost would be lost in the solver's tolerance.
        self._unit = float(np.clip(abs(program.value(np.nan_to_num(x))), 1e-6, 1))
        program = evolve(program, cost=program.cost / self._unit, offset=program.offset / self._unit)
        self._shared, self._x, self._run = blocks.columns < 0, x.copy(), run
        self._prices, self._offset, self._cost = (
            program.cost[self._shared],
            program.offset,
            program.value(np.nan_to_num(x)),
        )
        own, self._points = evolve(program, cost=program.cost * ~self._shared), list[_Point]()
        for block in range(blocks.count):
            columns, rows, cones = (
                np.flatnonzero(np.isin(each, (block, -1)))
                for each in (blocks.columns, blocks.rows, blocks.cones)
            )
            part = own.part(columns, rows, cones)
            self._points.append(_Point(part, columns, self._shared[columns], x[columns], problem, run))
        self._least = np.array([each.least for each in self._points])
        self.is_apt = bool(
            blocks.count > 1
            and np.isfinite(self._least).all()
            and (self._prices >= 0).all()
            and all(suits_enclosure(each.program) or not len(each.program.cones) for each in self._points)
        )
        self._excess = np.array([each.program.value(each.x) for each in self._points]) - self._least
        """The most that each point has been seen to cost, over its least."""
        self._widest = np.array([program.lower, program.upper])[:, self._shared]

    def solve(self, check: Callable[[Floats], Outcome], report: Callable[[float], bool]) -> Outcome | None:
        """`report` takes a bound, and tells whether to stop. Returns the last point that was checked."""
        order, settled, latest = itertools.count(), math.inf, None
        self._widest = self._affordable(_Node(self._widest, self._least))
        root = _Node(self._widest, self._least.copy())
        heap = [(self._bound(root), next(order), root)]
        while heap and not report(self._unit * min(heap[0][0], settled, self._cutoff())):
            node = heapq.heappop(heap)[2]
            node.box = self._affordable(node)
            if self._bound(node) >= self._cutoff():
                continue
            found = self._estimate(node, np.flatnonzero(self._excess > self._trifle()))
            is_one = (node.box[0] == node.box[1]).all()
            if is_one and self._promise(node, found) < self._cutoff():
                found = self._estimate(node, np.argsort(-self._excess, kind="stable"), found)
                if self._promise(node, found) < self._cutoff() and len(found) == len(self._points):
                    latest = self._offer(node, found, check)
            if is_one or self._promise(node, found) >= self._cost:
                self._prove(node, found)
            if self._bound(node) < self._cutoff() and is_one:
                settled = min(settled, self._bound(node))
            elif self._bound(node) < self._cutoff():
                for child in self._children(node, found):
                    heapq.heappush(heap, (self._bound(child), next(order), child))
        report(self._unit * min(heap[0][0] if heap else math.inf, settled, self._cutoff()))
        return latest

    def _cutoff(self) -> float:
        return self._cost - 0.95 * self._run.gap * abs(self._cost)

    def _trifle(self) -> float:
        return self._run.gap * abs(self._cost) / 20 / len(self._points)

    def _bound(self, node: _Node) -> float:
        return float(self._offset + self._prices @ node.box[0] + node.floors.sum())

    def _affordable(self, node: _Node) -> Floats:
        steps = np.floor(max(self._cutoff() - self._bound(node), 0) / np.maximum(self._prices, 1e-300))
        return np.array([node.box[0], np.minimum(node.box[1], node.box[0] + steps)])

    def _costs(self, node: _Node, found: dict[int, Floats | None]) -> Floats:
        costs = node.floors.copy()
        for at, x in found.items():
            costs[at] = math.inf if x is None else max(self._points[at].program.value(x), costs[at])
        return costs

    def _promise(self, node: _Node, found: dict[int, Floats | None]) -> float:
        """The bound, if the local optima should prove to be global."""
        return self._bound(evolve(node, floors=self._costs(node, found)))

    def _estimate(
        self, node: _Node, points: Ints, known: dict[int, Floats | None] | None = None
    ) -> dict[int, Floats | None]:
        """The dearest first, until they amply rule the box out."""
        found = dict(known or {})
        for at in points[np.argsort(-self._excess[points], kind="stable")].tolist():
            if self._run.stopped() or _MARGIN * (
                self._promise(node, found) - self._bound(node)
            ) > self._cost - self._bound(node):
                break
            if at not in found:
                found[at] = self._points[at].solve(node.box, self._prices)
                self._excess[at] = max(self._excess[at], self._costs(node, found)[at] - self._least[at])
        return found

    def _prove(self, node: _Node, found: dict[int, Floats | None]) -> None:
        """Each point is asked for the same share of what it seems to add to the bound."""
        needed = self._cutoff() - self._bound(node) + self._trifle()
        rises = np.minimum(self._costs(node, found) - node.floors, needed / _MARGIN)
        rises *= rises > self._trifle()
        room = self._cost - self._bound(_Node(self._widest, self._least))
        for at in np.argsort(-rises, kind="stable")[: np.count_nonzero(rises)].tolist():
            needed = self._cutoff() - self._bound(node) + self._trifle()
            if needed <= self._trifle() or self._run.stopped():
                break
            target = node.floors[at] + rises[at] * min(needed / rises.sum(), 1 - self._run.gap / 2)
            bound = self._points[at].prove(node.box, self._widest, self._least[at] + room, found[at], target)
            node.floors[at], rises[at] = max(node.floors[at], bound), 0

    def _offer(
        self, node: _Node, found: dict[int, Floats | None], check: Callable[[Floats], Outcome]
    ) -> Outcome:
        x = self._x.copy()
        for at, own in found.items():
            x[self._points[at].columns] = own
        if (outcome := check(x)).valid:
            self._x, self._cost = x, self._promise(node, found)
        return outcome

    def _children(self, node: _Node, found: dict[int, Floats | None]) -> list[_Node]:
        """Split the decision of which the points take most, at its price, without its being paid for."""
        low, high = node.box
        taken = np.max([low, *(x[self._points[at].plan] for at, x in found.items() if x is not None)], axis=0)
        unpaid = (np.minimum(taken, high) - low) * np.maximum(self._prices, 1e-9)
        at = int(np.where(high > low, unpaid + 1e-9 * self._prices, -1).argmax())
        middle = min(math.floor((low[at] + taken[at]) / 2), high[at] - 1)
        down, up = (_Node(node.box.copy(), node.floors.copy()) for _ in range(2))
        down.box[1, at], up.box[0, at] = middle, middle + 1
        return [down, up]
