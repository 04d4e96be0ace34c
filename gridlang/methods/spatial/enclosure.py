"""Ranges from all equations at once (the interval Newton method), for meshes that defeat propagation row by row.

Over a box, each curved equation is a linear one with a bounded remainder. Solving those for the widest columns makes
every entry a linear function of the remainders and the other columns. Its range follows from theirs, and from one
weighted sum of the limits that every cheaper point must keep.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, sparse
from gridlang.ir import Program
from gridlang.methods.runtime import SET_UP, Run
from gridlang.methods.spatial import tightening
from gridlang.methods.spatial.propagation import Propagator
from gridlang.passes.envelopes import envelope

_MOST_COLUMNS = 700
_WIDEST, _SINGULAR, _ROUNDING, _MOST_PASSES, _PROGRESS = 1e3, 1e-10, 1e-8, 30, 0.97


def suits_enclosure(program: Program) -> bool:
    """The loops of a mesh give terms as well as cones. The method's matrices are dense."""
    return bool(program.terms) and len(program.cones) > 0 and program.width <= _MOST_COLUMNS


class Enclosure:
    def __init__(self, program: Program, tight: Bools, propagator: Propagator) -> None:
        self._program, self._tight, self._propagator = program, tight, propagator
        self._equations = np.flatnonzero(program.row_lower == program.row_upper)
        self._loose = evolve(program.continuous(), terms=(), cones=program.cones.take(np.flatnonzero(~tight)))
        self._values = sparse.vstack([sparse.eye_array(program.width), propagator.matrix], format="csr")
        self._constant = np.append(np.zeros(program.width), propagator.constant)

    def narrow(self, box: Floats, cutoff: float, run: Run) -> bool:
        """In place, while the ranges shrink. False if no point in the box costs `cutoff` or less."""
        own, count = box[:, : len(self._constant)], len(self._constant)
        for _ in range(_MOST_PASSES):
            before = np.minimum(np.ptp(own, axis=0), _WIDEST)
            if run.stopped() or (ends := self._ranges(own, cutoff, run)) is None:
                break
            own[0], own[1] = np.fmax(own[0], ends[0]), np.fmin(own[1], ends[1])
            if (own[0] > own[1]).any() or not self._propagator.narrow(box, cutoff, np.arange(count)):
                return False
            is_open = before > 1e-6
            if (
                not is_open.any()
                or np.mean(np.minimum(np.ptp(own, axis=0), _WIDEST)[is_open] / before[is_open]) > _PROGRESS
            ):
                break
        return True

    def _ranges(self, box: Floats, cutoff: float, run: Run) -> Floats | None:
        from scipy.linalg import lu, lu_factor, lu_solve

        program = self._program
        curved, remainders = self._linearised(box[:, program.width :])
        if not np.isfinite(remainders).all():
            return None
        run.deadline.charge(3 * (program.width + SET_UP))
        matrix = sparse.vstack([program.rows[self._equations], curved]).toarray()
        room = np.clip(program.upper - program.lower, 1e-6, _WIDEST)
        order, _, upper = lu((matrix * room).T, p_indices=True)
        if len(matrix) > program.width or (np.abs(upper.diagonal()) < _SINGULAR).any():
            return None
        is_basic, height = order < len(matrix), len(self._equations)
        free = np.flatnonzero(~is_basic & matrix.any(axis=0))

        # Any weights on the equations are valid. What they leave of the basic columns is only rounding.
        targets = self._values.toarray()
        weights = lu_solve(lu_factor(matrix[:, is_basic]), targets[:, is_basic].T, trans=1).T
        rest = targets - weights @ matrix
        slopes = np.hstack([rest[:, free], weights[:, height:]])
        ends = np.hstack([box[:, free], remainders])
        rest[:, free] = 0
        level = self._constant + weights[:, :height] @ program.row_upper[self._equations]
        others = np.clip(box[:, : program.width], -1e12, 1e12)
        rest = np.where(np.abs(rest) > 1e-11, rest, 0)
        centre, radius = level + rest @ others.mean(axis=0), np.abs(rest) @ np.ptp(others, axis=0) / 2
        radius[radius > 1e9] = np.inf
        if not np.isfinite(ends).all():
            return None
        prices, budget = self._budget(curved, remainders, box[:, : program.width], free, cutoff, run)
        found = centre + np.array(
            [
                -_greatest(-slopes, ends, prices, budget) - radius,
                _greatest(slopes, ends, prices, budget) + radius,
            ]
        )
        return np.asarray(found + _ROUNDING * (1 + np.abs(found)) * [[-1], [1]])

    def _linearised(self, box: Floats) -> tuple[Sparse, Floats]:
        """Rows over the columns, and the ranges that they keep to within this box of the entries."""
        program, propagator, cones = self._program, self._propagator, self._program.cones
        middle, radius = box.mean(axis=0), np.ptp(box, axis=0) / 2
        a, b = cones.starts[self._tight], (cones.starts + cones.rotated)[self._tight]
        u = np.flatnonzero(cones.tails & self._tight[cones.owners])
        owner, each = (np.cumsum(self._tight) - 1)[cones.owners[u]], np.arange(len(a))
        places = np.concatenate([each, each, owner]), np.concatenate([a, b, u])
        slopes = np.concatenate([middle[b], middle[a], -2 * middle[u]])
        mixings = [sparse.csr_array((slopes, places), (len(a), len(middle)))]
        level = middle[a] * middle[b] - add_at(owner, middle[u] ** 2, len(a))
        cross = radius[a] * radius[b]
        ranges = [level + np.array([-cross, cross * (a != b) + add_at(owner, radius[u] ** 2, len(a))])]
        defined = [sparse.csr_array((len(a), program.width))]
        for term, arguments in zip(program.terms, propagator.arguments, strict=True):
            inputs, each = arguments.reshape(-1, len(term.columns)), np.arange(len(term.columns))
            if term.function == "product":
                slopes, cross = middle[inputs[::-1]], radius[inputs].prod(axis=0)
                ranges.append(np.array([-cross, cross]) - middle[inputs].prod(axis=0))
            else:
                planes, least, most = envelope(term.function, box[0, inputs], box[1, inputs], term.parameter)
                slopes = planes[0]
                ranges.append(np.array([least[0], most[0]]))
            places = np.tile(each, len(inputs)), inputs.ravel()
            mixings.append(sparse.csr_array((-slopes.ravel(), places), (len(each), len(middle))))
            defined.append(
                sparse.csr_array((1 / term.gain, (each, term.columns)), (len(each), program.width))
            )
        mixing = sparse.vstack(mixings, format="csr")
        return mixing @ propagator.matrix + sparse.vstack(defined), np.hstack(
            ranges
        ) - mixing @ propagator.constant

    def _budget(
        self, curved: Sparse, remainders: Floats, box: Floats, free: Ints, cutoff: float, run: Run
    ) -> tuple[Floats, float]:
        """Prices for the free columns and the remainders, and what a point under the cutoff may spend at those."""
        program, middle, count = self._program, remainders.mean(axis=0), curved.shape[0]
        linear = self._loose.with_rows(curved, middle, middle, np.zeros(count, np.int64))
        (found,) = tightening.solve_each(linear, program.cost[None], run)
        if found.x is None or found.row_duals is None or cutoff == np.inf:
            return np.zeros(len(free) + count), np.inf
        is_own = np.arange(len(linear.row_lower)) < len(program.row_lower)
        slopes, level = tightening.lagrangian(linear, program.cost, found, is_own)
        slopes -= found.row_duals[~is_own] @ curved
        least = np.delete(tightening.least_terms(slopes, box, found.x), free).sum()
        return np.append(slopes[free], found.row_duals[~is_own]), float(
            cutoff - program.offset - level - least
        )


def _greatest(slopes: Floats, box: Floats, prices: Floats, budget: float) -> Floats:
    """Of each row of `slopes @ x`, within the box and `prices @ x <= budget`: a knapsack, filled best first."""
    cheapest, width = np.where(prices < 0, box[1], box[0]), np.ptp(box, axis=0)
    if (left := budget - prices @ cheapest) < 0:
        return np.full(len(slopes), -np.inf)
    gains, costs = np.maximum(slopes * np.where(prices < 0, -width, width), 0), np.abs(prices) * width
    if not left < costs.sum():
        return np.asarray(slopes @ cheapest + gains.sum(axis=1))
    order = np.argsort(-gains / (costs + 1e-300), axis=1)
    taken = np.clip((left - np.cumsum(costs[order], axis=1)) / (costs[order] + 1e-300) + 1, 0, 1)
    return np.asarray(slopes @ cheapest + (np.take_along_axis(gains, order, axis=1) * taken).sum(axis=1))
