"""Exclusive pairs as binaries and big-M rows (Fortuny-Amat and McCarl)."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints
from gridlang.ir import Affine, Program
from gridlang.methods.multilevel.program_builder import ProgramBuilder, as_affine
from gridlang.passes import narrow

_BINDS = 1 - 1e-4


@frozen(eq=False)
class BigM:
    """`assumed` are the columns that are held to `limit` with no proof."""

    program: Program
    assumed: Ints
    limit: float

    def binding(self, x: Floats) -> Ints:
        return self.assumed[np.abs(x[self.assumed]) >= _BINDS * self.limit]


def with_big_m(program: Program, limit: float) -> BigM:
    lower, upper = _proved_bounds(program)
    assumed = np.unique(program.exclusive[~np.isfinite(upper - lower)[program.exclusive]])
    lower, upper = np.where(np.isfinite(lower), lower, -limit), np.where(np.isfinite(upper), upper, limit)
    joint = ProgramBuilder(evolve(program, exclusive=program.exclusive[:0]))
    tags = program.column_tags[program.exclusive[:, 0]]
    switch = Affine.of_columns(joint.columns(tags, 0, 1, integer=True))
    for columns, on in zip(program.exclusive.T, (switch, -switch + 1), strict=True):
        value, signed = Affine.of_columns(columns), program.lower[columns] < 0
        joint.rows(value - on * upper[columns], -np.inf, 0, tags)
        joint.rows((value - on * lower[columns]).take(signed), 0, np.inf, tags[signed])
    return BigM(joint.program, assumed, limit)


def _proved_bounds(program: Program) -> tuple[Floats, Floats]:
    rows, lower, upper = as_affine(program.rows), program.lower.copy(), program.upper.copy()
    sides = Affine.stack([rows - program.row_upper, -rows + program.row_lower])
    narrow(sides.take(np.isfinite(sides.constant)), lower, upper, 1.0)
    return lower, upper
