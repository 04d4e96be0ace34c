"""A program as the named columns and one-sided rows that LP and MPS files both list."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from attrs import frozen

from gridlang.arrays import Sparse
from gridlang.diagnostics import error
from gridlang.export.names import OBJECTIVE, Names
from gridlang.ir import Program

Terms = list[tuple[float, str]]
Products = list[tuple[float, str, str]]


class Column(NamedTuple):
    name: str
    lower: float
    upper: float
    integer: bool = False


class Row(NamedTuple):
    name: str
    terms: Terms
    products: Products
    sense: Literal["<=", ">=", "="]
    limit: float


@frozen(eq=False)
class Listing:
    """`objective` has a term for every column, so that a reader meets all of them, and in order."""

    columns: list[Column]
    rows: list[Row]
    objective: Terms
    squares: Terms
    offset: float


def listing(program: Program, names: Names, maximise: bool) -> Listing:
    """With `maximise`, the objective is the program's turned round."""
    if program.terms:
        raise error(
            None,
            "LP and MPS files cannot hold non-linear functions",
            "export the model with a conic or linear formulation, such as 'socp'",
        )
    lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower) + 0.0
    upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper) + 0.0
    fields = zip(names.columns, lower.tolist(), upper.tolist(), program.integer.tolist(), strict=True)
    columns = {name: Column(name, *rest) for name, *rest in fields}
    rows = [*_linear_rows(program, names), *_cone_rows(program, names, columns)]
    if not columns:
        columns[f"{OBJECTIVE}@nothing"] = Column(f"{OBJECTIVE}@nothing", 0.0, 0.0)

    sign = -1.0 if maximise else 1.0
    costs = (sign * program.cost + 0.0).tolist() + [0.0] * (len(columns) - program.width)
    squares = [
        (sign * float(program.quadratic[j]), names.columns[j]) for j in np.flatnonzero(program.quadratic)
    ]
    objective = list(zip(costs, columns, strict=True))
    return Listing(list(columns.values()), rows, objective, squares, sign * program.offset + 0.0)


def number(value: float) -> str:
    """All digits but the last one, which holds only the noise of scaling and unscaling."""
    return f"{value + 0.0:.15g}"


def _terms(matrix: Sparse, names: Names) -> list[Terms]:
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    terms = list(zip(matrix.data.tolist(), (names.columns[j] for j in matrix.indices.tolist()), strict=True))
    return [terms[first:end] for first, end in pairwise(matrix.indptr.tolist())]


def _linear_rows(program: Program, names: Names) -> Iterator[Row]:
    limits = program.row_lower.tolist(), program.row_upper.tolist()
    for name, terms, lower, upper in zip(names.rows, _terms(program.rows, names), *limits, strict=False):
        if lower == upper:
            yield Row(name, terms, [], "=", upper)
            continue
        if upper < math.inf:
            yield Row(name, terms, [], "<=", upper)
        if lower > -math.inf:
            yield Row(f"{name}@lower" if upper < math.inf else name, terms, [], ">=", lower)


def _cone_rows(program: Program, names: Names, columns: dict[str, Column]) -> Iterator[Row]:
    """Readers know a cone only as squares of single columns, so any other entry adds a column and a row."""
    cones = program.cones
    entries = list(zip(_terms(cones.matrix, names), cones.constant.tolist(), strict=True))
    layout = cones.starts.tolist(), cones.sizes.tolist(), cones.rotated.tolist()
    for name, first, size, rotated in zip(names.rows[len(program.row_lower) :], *layout, strict=True):
        factors: dict[str, float] = {}
        for position, (terms, constant) in enumerate(entries[first : first + size]):
            head = position <= rotated
            weight, column = terms[0] if len(terms) == 1 and not constant else (1.0, "")
            if not column or column in factors or (head and weight < 0):
                weight, column = 1.0, f"{name}@{position}"
                columns[column] = Column(column, -math.inf, math.inf)
                yield Row(f"{column}@is", [*terms, (-1.0, column)], [], "=", -constant)
            if head:
                columns[column] = columns[column]._replace(lower=max(columns[column].lower, 0.0))
            factors[column] = weight
        order = list(factors)
        a, b = order[0], order[rotated]
        squares = [(factors[column] ** 2, column, column) for column in order[1 + rotated :]]
        yield Row(name, [], [*squares, (-factors[a] * factors[b], a, b)], "<=", 0.0)
