"""Branch and bound on the integers that hold for all periods, such as switches, with the others relaxed.

Most nodes are settled on a few merged periods. Only those that come near the best are solved for all periods.
"""

import heapq
import itertools
import math

import numpy as np
from attrs import define, evolve

from gridlang.arrays import Floats, Ints
from gridlang.ir import Affine, Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks.coarse import Coarse, coarsened
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.convex.rounding import Rounding, lasting_integers
from gridlang.methods.runtime import Executor, Run
from gridlang.passes.bounds import tighten

Gains = dict[tuple[int, int], Floats]
"""Pseudocosts, by origin and instance: the bound's summed rise for a step down and up, and their number."""
_WHOLE, _LEAST_STEP, _MOST_GAIN, _MOST_PASSES = 1e-4, 0.05, 0.1, 100


@define(eq=False)
class _Node:
    """`ends` and `x` are by integer. A `level` is a position among the ever finer programs."""

    bound: float
    level: int
    ends: Floats
    x: Floats | None = None


class LastingTree:
    """`columns` are the integers that it branches on."""

    def __init__(self, program: Program, provenance: Provenance, gains: Gains, run: Run) -> None:
        self._program, self._provenance, self._gains, self._run = program, provenance, gains, run.quiet()
        lasting = lasting_integers(program, provenance)
        self.columns = np.flatnonzero(lasting)
        tags = program.column_tags[self.columns]
        origins = provenance.origin_index(tags)
        sizes = np.array([each.axes.shape[2] for each in provenance.origins])[origins]
        self._keys = list(
            zip(origins.tolist(), ((tags - provenance.starts[origins]) % sizes).tolist(), strict=True)
        )
        self._logic, self._logic_columns = Rounding(program, run).restricted(lasting)
        self._rules = _one_sided(self._logic)
        whole, coarse = Coarse.unmerged(program), coarsened(program, provenance, policy.FEW_PERIODS)
        self._levels = [coarse, whole] if coarse else [whole]
        self._least = [math.inf] * len(self._levels)
        """On each level, the cost of the best whole numbers."""
        self._order, self._settled, self.work = itertools.count(), math.inf, 0
        self._open: list[tuple[float, int, _Node]] = []
        self._push(
            self._solved(_Node(-math.inf, 0, np.array([program.lower, program.upper])[:, self.columns]))
        )

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._settled)

    @property
    def is_open(self) -> bool:
        """Whether more steps can raise the bound."""
        return bool(self._open) and self._open[0][0] < self._settled

    @property
    def nearest(self) -> Floats | None:
        """The integers of the node with the least bound, whole or not."""
        return self._open[0][2].x if self._open else None

    def step(self) -> Floats | None:
        """Work on the node with the least bound. Returns its integers, if they are whole and better than all before."""
        node = heapq.heappop(self._open)[2]
        if node.x is None:
            self._settled = min(self._settled, node.bound)
            return None
        is_split = np.abs(node.x - np.round(node.x)) > _WHOLE
        is_best = not is_split.any() and node.bound < self._least[node.level]
        if is_best:
            self._least[node.level] = node.bound
        if node.level + 1 < len(self._levels) and node.bound >= self._least[node.level]:
            self.work += self._levels[node.level + 1].program.width
            self._push(self._solved(evolve(node, level=node.level + 1)))
        elif is_split.any():
            for child in self._branch(node, node.x, np.flatnonzero(is_split)):
                self._push(child)
        else:
            self._settled = min(self._settled, node.bound)
        return np.round(node.x) if is_best else None

    def plunge(self, cutoff: float) -> Floats | None:
        """Follow the better child down from the best node. Returns whole integers, if it finds some under `cutoff`."""
        node = heapq.heappop(self._open)[2]
        while node.x is not None and node.bound < cutoff and not self._run.stopped():
            if not len(split := np.flatnonzero(np.abs(node.x - np.round(node.x)) > _WHOLE)):
                self._push(node)
                return np.round(node.x)
            node, other = sorted(self._branch(node, node.x, split), key=lambda each: each.bound)
            self._push(other)
        self._push(node)
        return None

    def learn(self) -> None:
        """Try each integer that has no pseudocost yet, on the mean of all periods."""
        mean = coarsened(self._program, self._provenance, 1) or self._levels[0]
        if (
            not self._open
            or (root := self._solved(evolve(self._open[0][2], bound=-math.inf), mean)).x is None
        ):
            return
        for position in np.flatnonzero(np.abs(root.x - np.round(root.x)) > _WHOLE).tolist():
            if self._keys[position] not in self._gains and not self._run.stopped():
                self._children(root, root.x, position, mean)

    def _branch(self, node: _Node, x: Floats, candidates: Ints) -> list[_Node]:
        known = np.array([self._gains.get(self._keys[each], np.zeros(3)) for each in candidates]).T
        means = np.where(known[2] > 0, known[:2], known[:2].sum(axis=1, keepdims=True) + 1e-6)
        means /= np.where(known[2] > 0, known[2], known[2].sum() + 1)
        scores = np.maximum(means * _steps(x[candidates]), 1e-5).prod(axis=0)
        return self._children(node, x, int(candidates[scores.argmax()]))

    def _children(self, node: _Node, x: Floats, position: int, on: Coarse | None = None) -> list[_Node]:
        down, up = (evolve(node, ends=node.ends.copy()) for _ in range(2))
        down.ends[1, position], up.ends[0, position] = math.floor(x[position]), math.ceil(x[position])
        threads = Executor() if self._run.executor.remote else self._run.executor
        found = threads.map(self._solved, [(down, on), (up, on)], threads=True)
        children = [each or evolve(node, x=None) for each in found]
        rises = np.array([each.bound - node.bound for each in children]) / (abs(node.bound) + 1e-9)
        gain = np.append(np.minimum(rises, _MOST_GAIN) / _steps(x[position]), 1)
        self._gains[self._keys[position]] = self._gains.get(self._keys[position], 0) + gain
        self.work += 2 * (on or self._levels[node.level]).program.width
        return children

    def _solved(self, node: _Node, on: Coarse | None = None) -> _Node:
        """Where the solver fails, the node keeps its bound and has no `x`."""
        level, ends = on or self._levels[node.level], self._implied(node.ends)
        if ends is None:
            return evolve(node, bound=math.inf, x=None)
        own = level.groups[self.columns]
        found = solve_node(level.program.with_ranges(own, *ends), self._run)
        if found.x is None or found.bound is None:
            return evolve(node, bound=math.inf if found.status == "infeasible" else node.bound, x=None)
        return _Node(max(node.bound, found.bound), node.level, ends, found.x[own])

    def _implied(self, ends: Floats) -> Floats | None:
        """The ranges that the logic leaves, or None. One direction of a line decides many others."""
        logic, own = self._logic, np.searchsorted(self._logic_columns, self.columns)
        box = np.array([logic.lower, logic.upper])
        box[:, own] = ends
        for _ in range(_MOST_PASSES):
            before = box.copy()
            tighten(self._rules, *box)
            box[:, logic.integer] = np.array([np.ceil(box[0] - _WHOLE), np.floor(box[1] + _WHOLE)])[
                :, logic.integer
            ]
            if (box[0] > box[1] + _WHOLE).any():
                return None
            if np.isclose(box, before, rtol=0, atol=1e-2).all():
                break
        return np.asarray(box[:, own])

    def _push(self, node: _Node) -> None:
        if node.bound < math.inf:
            heapq.heappush(self._open, (node.bound, -next(self._order), node))


def _steps(x: Floats) -> Floats:
    return np.asarray(np.maximum([x % 1, 1 - x % 1], _LEAST_STEP))


def _one_sided(program: Program) -> Affine:
    entries = program.rows.tocoo()
    body = Affine(entries.row, entries.col, entries.data, np.zeros(len(program.row_lower))).merged()
    rows = Affine.stack([body - program.row_upper, -body + program.row_lower])
    return rows.take(np.isfinite(rows.constant))
