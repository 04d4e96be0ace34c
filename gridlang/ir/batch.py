"""Many programs that differ only in their numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import evolve, fields, frozen

from gridlang.arrays import Array, Floats, Sparse
from gridlang.ir.program import Program


@frozen(eq=False)
class Batch:
    """Each array has one row a program. All share with `pattern` their sparsity, their cones, which limits are
    finite and which rows are equations. No program has an offset."""

    pattern: Program
    cost: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    row_data: Floats
    row_lower: Floats
    row_upper: Floats
    cone_data: Floats
    cone_constant: Floats
    term_data: tuple[Floats, ...] = ()
    """For each term in turn, its matrix's numbers, its constants and its gains."""

    @staticmethod
    def of_one(p: Program) -> Batch:
        arrays = (p.cost, p.quadratic, p.lower, p.upper, p.rows.data, p.row_lower, p.row_upper)
        of_terms = (array for term in p.terms for array in (term.matrix.data, term.constant, term.gain))
        return Batch.of_arrays(
            p, [a[None] for a in (*arrays, p.cones.matrix.data, p.cones.constant, *of_terms)]
        )

    @staticmethod
    def of_arrays(pattern: Program, arrays: list[Any]) -> Batch:
        return evolve(Batch(pattern, *arrays[:9]), term_data=tuple(arrays[9:]))

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def arrays(self) -> list[Floats]:
        return [*(getattr(self, field.name) for field in fields(Batch)[1:-1]), *self.term_data]

    def take(self, index: Array | slice) -> Batch:
        return Batch.of_arrays(self.pattern, [array[index] for array in self.arrays])

    def program(self, index: int) -> Program:
        pattern = self.pattern
        matrix = _refilled(pattern.cones.matrix, self.cone_data[index])
        own = (array[index] for array in self.term_data)
        return evolve(
            pattern,
            cost=self.cost[index],
            quadratic=self.quadratic[index],
            offset=0.0,
            lower=self.lower[index],
            upper=self.upper[index],
            start=np.clip(pattern.start, self.lower[index], self.upper[index]),
            rows=_refilled(pattern.rows, self.row_data[index]),
            row_lower=self.row_lower[index],
            row_upper=self.row_upper[index],
            cones=evolve(pattern.cones, matrix=matrix, constant=self.cone_constant[index]),
            terms=tuple(
                evolve(term, matrix=_refilled(term.matrix, next(own)), constant=next(own), gain=next(own))
                for term in pattern.terms
            ),
        )


def _refilled(matrix: Sparse, data: Floats) -> Sparse:
    return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)
