"""A program to which columns, rows, cones and exclusive pairs are added."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse
from gridlang.ir import Affine, Program


def as_affine(matrix: Sparse, constant: Floats | float = 0.0) -> Affine:
    entries = matrix.tocoo()
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    constant = np.zeros(matrix.shape[0]) + constant
    return Affine(rows, columns, entries.data, constant).with_terms(entries.data != 0)


class ProgramBuilder:
    def __init__(self, program: Program) -> None:
        self.program = program

    def columns(
        self,
        tags: Ints,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        integer: Array | bool = False,
    ) -> Ints:
        first = self.program.width
        self.program = self.program.with_columns(np.zeros(len(tags)), lower, upper, tags)
        self.program.integer[first:] = integer
        return np.arange(first, self.program.width)

    def rows(self, body: Affine, lower: Array | float, upper: Array | float, tags: Ints) -> None:
        matrix = body.merged().matrix(self.program.width)
        self.program = self.program.with_rows(matrix, lower - body.constant, upper - body.constant, tags)

    def copies(
        self, body: Affine, tags: Ints, lower: Array | float = -np.inf, upper: Array | float = np.inf
    ) -> Ints:
        """A column that equals each entry."""
        columns = self.columns(tags, lower, upper)
        self.rows(body - Affine.of_columns(columns), 0, 0, tags)
        return columns

    def cones(self, entries: Affine, sizes: Ints, rotated: Bools, tags: Ints) -> None:
        cones = self.program.cones.with_more(
            entries.matrix(self.program.width), entries.constant, sizes, rotated, tags
        )
        self.program = evolve(self.program, cones=cones)

    def exclude(self, one: Ints, other: Ints) -> None:
        pairs = np.vstack([self.program.exclusive, np.column_stack([one, other])])
        self.program = evolve(self.program, exclusive=pairs)
