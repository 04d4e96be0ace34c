"""The conditions under which a convex follower is optimal, as more rows of the leader's program.

The follower minimises `(c + D x) @ y + y @ Q y` with `s = A y + B x + b` in a product of cones: zero for an equation,
the half line for an inequality, and second-order cones. With multipliers `z` in the dual cones, `y` is optimal if

    c + D x + 2 Q y = A.T z      (stationarity)
    s @ z = 0                    (complementarity)

On half lines, complementarity is one exclusive pair `(s[i], z[i])` each. A second-order cone has no such form. But
`s @ z` is never negative, and by stationarity it is the duality gap `c @ y + 2 y @ Q y + b @ z + x @ (B.T z + D.T y)`.
Limiting that to zero is convex but for its last term, which is exact in exclusive pairs when `x` is written in bits.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints, ranges
from gridlang.ir import Affine, Program
from gridlang.methods.multilevel.follower import FollowerProgram
from gridlang.methods.multilevel.program_builder import ProgramBuilder, as_affine
from gridlang.passes import Lowered


class Optimality:
    """`whole` is the leader's problem with every constraint of both. Its columns come first in the result."""

    def __init__(self, whole: Lowered, follower: FollowerProgram) -> None:
        self._follower, self._inner = follower, follower.lowered.program
        inner, outer = self._inner, whole.program
        self._joint = ProgramBuilder(
            evolve(outer, integer=outer.integer & ~np.isin(outer.column_tags, follower.integer_tags))
        )
        self._place = self._share_columns(whole)
        self._own = np.zeros(self._joint.program.width, bool)
        self._own[self._place] = follower.own

        rows, bounds = self._placed(as_affine(inner.rows)), Affine.of_columns(self._place)
        body, tags = Affine.stack([rows, bounds]), np.append(inner.row_tags, inner.column_tags)
        lower, upper = np.append(inner.row_lower, inner.lower), np.append(inner.row_upper, inner.upper)
        binds = self._binds(body)
        equal = binds & (lower == upper)
        above, below = (binds & ~equal & np.isfinite(limit) for limit in (lower, upper))
        self._equations = body.take(equal) - lower[equal]
        self._slacks = Affine.stack([body.take(above) - lower[above], -body.take(below) + upper[below]])
        self._equation_tags, self._slack_tags = tags[equal], np.append(tags[above], tags[below])

        cones = inner.cones
        self._cones = cones.take(np.unique(cones.owners[self._binds(self._placed(as_affine(cones.matrix)))]))
        plain = self._cones.unrotation()
        self._entries = self._placed(as_affine(plain @ self._cones.matrix, plain @ self._cones.constant))
        self._prices, self._quantities = self._placed(follower.prices), self._placed(follower.quantities)

    @property
    def pairs(self) -> int:
        return len(self._slacks)

    @property
    def has_cones(self) -> bool:
        return len(self._cones) > 0

    def unsuited_to_duality(self) -> Ints:
        """The tags of the leader's columns that the follower feels, and that cannot be written in bits."""
        program, felt = self._joint.program, self._felt()
        return program.column_tags[
            felt[~(program.integer & np.isfinite(program.upper - program.lower))[felt]]
        ]

    def by_pairs(self) -> Program:
        joint, multipliers = self._stationary()
        slacks = joint.copies(self._slacks, self._slack_tags, lower=0)
        joint.exclude(slacks, multipliers[len(self._equations) :][: len(slacks)])
        return joint.program

    def by_duality(self) -> Program:
        joint, multipliers = self._stationary()
        inner, own, felt = self._inner, self._follower.own, self._felt()
        body, fixed = self._body(), ~self._own
        fixed[felt] = False
        width, x = len(self._own), joint.program.lower
        # How the gap changes with each of the leader's columns, and what it is with those at zero.
        leading, priced = body.with_terms(~self._own[body.columns]), self._prices
        slopes = _transposed(leading, Affine.of_columns(multipliers), width) + _transposed(
            priced, self._quantities.with_constant(np.zeros(len(priced))), width
        )
        gap = Affine.stack(
            [
                Affine.of_columns(self._place[own]) * inner.cost[own],
                self._quantities.with_constant(np.zeros(len(priced))) * priced.constant,
                Affine.of_columns(multipliers) * body.constant,
                slopes * np.where(fixed & np.isfinite(x[:width]), x[:width], 0),
                _times_integers(joint, felt, slopes.take(felt)),
            ]
        ).total()
        tag = np.array([self._follower.lowered.problem.objective_tag])
        squared = own & (inner.quadratic > 0)
        if squared.any():
            tail = Affine.of_columns(self._place[squared]) * np.sqrt(2 * inner.quadratic[squared])
            entries = Affine.stack([-gap, Affine.of_constant(1.0), tail])
            joint.cones(entries, np.array([len(entries)]), np.array([True]), tag)
        else:
            joint.rows(gap, -np.inf, 0, tag)
        return joint.program

    def _share_columns(self, whole: Lowered) -> Ints:
        """Where each of the follower's columns is. Its helpers are its own, so their rows are stated again."""
        lowered, inner, joint = self._follower.lowered, self._inner, self._joint
        shared = np.isin(lowered.columns, np.flatnonzero(lowered.problem.variables))
        place, new = np.empty(inner.width, np.int64), ~shared
        place[shared] = whole.in_program(Affine.of_columns(lowered.columns[shared])).columns
        integer = (inner.integer & ~self._follower.own)[new]
        place[new] = joint.columns(inner.column_tags[new], inner.lower[new], inner.upper[new], integer)

        rows = as_affine(inner.rows)
        again = ~rows.all_terms(shared[rows.columns])
        rows = evolve(rows, columns=place[rows.columns]).take(again)
        joint.rows(rows, inner.row_lower[again], inner.row_upper[again], inner.row_tags[again])
        entries = as_affine(inner.cones.matrix)
        cones = inner.cones.take(np.unique(inner.cones.owners[~entries.all_terms(shared[entries.columns])]))
        entries = as_affine(cones.matrix, cones.constant)
        joint.cones(evolve(entries, columns=place[entries.columns]), cones.sizes, cones.rotated, cones.tags)
        return place

    def _placed(self, affine: Affine) -> Affine:
        return evolve(affine, columns=self._place[affine.columns])

    def _binds(self, body: Affine) -> Bools:
        return ~body.all_terms(~self._own[body.columns])

    def _body(self) -> Affine:
        return Affine.stack([self._equations, self._slacks, self._entries])

    def _felt(self) -> Ints:
        program, columns = self._joint.program, np.union1d(self._body().columns, self._prices.columns)
        return columns[~self._own[columns] & (program.lower < program.upper)[columns]]

    def _stationary(self) -> tuple[ProgramBuilder, Ints]:
        """The program with multipliers in their cones and with stationarity, and the multipliers."""
        joint, cones, inner, own = (
            ProgramBuilder(self._joint.program),
            self._cones,
            self._inner,
            self._follower.own,
        )
        free, signed = joint.columns(self._equation_tags), joint.columns(self._slack_tags, lower=0)
        conic = joint.columns(cones.tags[cones.owners])
        joint.cones(Affine.of_columns(conic), cones.sizes, np.zeros(len(cones), bool), cones.tags)
        multipliers, width, y = np.concatenate([free, signed, conic]), len(self._own), self._place[own]
        pulls = _transposed(self._quantities, self._prices, width) - _transposed(
            self._body(), Affine.of_columns(multipliers), width
        )
        gradient = Affine.of_columns(y) * (2 * inner.quadratic[own]) + inner.cost[own]
        joint.rows(gradient + pulls.take(y), 0, 0, inner.column_tags[own])
        return joint, multipliers


def _transposed(matrix: Affine, vector: Affine, width: int) -> Affine:
    """`matrix.T @ vector`, with one entry for each column."""
    return (vector.take(matrix.rows) * matrix.weights).scatter(matrix.columns, width)


def _times_integers(joint: ProgramBuilder, integers: Ints, factors: Affine) -> Affine:
    """Terms that add up to `x[integers] @ factors`. Each bit splits its factor into a part that is on and one off."""
    program = joint.program
    low: Floats = program.lower[integers]
    digits = np.ceil(np.log2(program.upper[integers] - low + 1)).astype(np.int64)
    owner, powers = np.repeat(np.arange(len(integers)), digits), 2.0 ** ranges(np.zeros_like(digits), digits)
    tags = program.column_tags[integers]
    # A factor of known sign, as the worth of more capacity has, limits the gap before its bits are settled.
    least, most = factors.merged().interval(program.lower, program.upper)
    least, most = np.minimum(least, 0)[owner], np.maximum(most, 0)[owner]
    factors = Affine.of_columns(joint.copies(factors, tags))
    bits = joint.columns(tags[owner], 0, 1, integer=True)
    spelt = (Affine.of_columns(bits) * powers).scatter(owner, len(integers)) + low
    joint.rows(spelt - Affine.of_columns(integers), 0, 0, tags)
    on = joint.columns(tags[owner], least, most)
    joint.exclude(on, joint.copies(-Affine.of_columns(bits) + 1, tags[owner], 0, 1))
    joint.exclude(joint.copies(factors.take(owner) - Affine.of_columns(on), tags[owner], least, most), bits)
    return Affine.stack([factors * low, Affine.of_columns(on) * powers])
