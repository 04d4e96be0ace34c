"""Cones as quadratic rows, in the form that SCIP and Gurobi recognise as second-order cones."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, sparse
from gridlang.ir import Program

CONSTANT = -1


@frozen(eq=False)
class Quadrics:
    """Cone entry `i` is `weights[i] * x[columns[i]]`, or just `weights[i]` where the column is `CONSTANT`.

    Each `helped` entry has a column and a defining row of its own, after the original ones in `program`.
    """

    program: Program
    columns: Ints
    weights: Floats
    helped: Bools

    def products(self) -> Iterator[list[tuple[float, int, int]]]:
        """For each cone, the terms `(weight, column, column)` whose sum is at most zero.

        `CONSTANT` stands for the factor 1, and comes second.
        """
        cones, columns, weights = self.program.cones, self.columns.tolist(), self.weights.tolist()
        for first, size, rotated in zip(
            cones.starts.tolist(), cones.sizes.tolist(), cones.rotated.tolist(), strict=True
        ):
            second = first + rotated
            factors = columns[first], columns[second]
            yield [
                *((weights[i] ** 2, columns[i], columns[i]) for i in range(second + 1, first + size)),
                (-weights[first] * weights[second], max(factors), min(factors)),
            ]


def as_quadrics(program: Program, help_all: bool = False) -> Quadrics:
    """Add a helper column only for an entry that is neither a constant nor a multiple of one column."""
    cones = program.cones
    matrix = cones.matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    counts, owners = np.diff(matrix.indptr), cones.owners
    head = np.arange(len(counts)) - cones.starts[owners] <= cones.rotated[owners]
    single = np.flatnonzero((counts == 1) & (cones.constant == 0))
    columns, weights = np.full(len(counts), CONSTANT), cones.constant.copy()
    columns[single], weights[single] = (each[matrix.indptr[single]] for each in (matrix.indices, matrix.data))

    # A column that appears twice in a cone would merge two terms and hide the form.
    direct = counts == 0
    direct[single[np.unique(owners[single] * program.width + columns[single], return_index=True)[1]]] = True
    helped = ~direct | (head & (weights < 0)) | help_all
    count, tags = int(helped.sum()), cones.tags[owners[helped]]
    columns[helped], weights[helped] = program.width + np.arange(count), 1.0

    program = program.with_columns(np.zeros(count), -np.inf, np.inf, tags)
    if count:
        definitions = sparse.hstack([matrix[helped], -sparse.eye_array(count)], format="csr")
        program = program.with_rows(definitions, -cones.constant[helped], -cones.constant[helped], tags)
    lower = program.lower.copy()
    np.maximum.at(lower, columns[head & (columns != CONSTANT)], 0)
    return Quadrics(evolve(program, lower=lower), columns, weights, helped)
