"""Exact sparse derivatives of a program in its free decisions alone.

A defined column is a function of those, and its gradient is a row of a sparse matrix `D`; a decision's row is
a unit vector. The pattern of `D` never changes, so every sparse product with it is planned once, as a
constant matrix that acts on the stored values of `D`.

The Hessian of the Lagrangian is the sum over all terms of `adjoint * f''(u) * grad(u) grad(u)^T`, where a
column's adjoint is the Lagrangian's slope in it. One backward sweep gives all adjoints.
"""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints, Sparse, add_at, join, ranges, sparse
from gridlang.ir import Program, SmoothTerm, functions


@frozen(eq=False)
class _Product:
    """`matrix @ D` has the values `plan @ values of D` at `(rows, columns)`, sorted by row."""

    rows: Ints
    columns: Ints
    plan: Sparse


@frozen(eq=False)
class _Pairs:
    """Each adds an element's `factors * gradients[first] * gradients[second]` to the Hessian at `keys`."""

    elements: Ints
    first: Ints
    second: Ints
    factors: Floats
    keys: Ints


@frozen(eq=False)
class _Step:
    """One term. Entry `k` of its arguments' gradients goes into value `targets[k]` of its `span` of `D`."""

    term: SmoothTerm
    transposed: Sparse
    arguments: _Product
    targets: Ints
    span: slice
    pairs: _Pairs


class _Pattern:
    """The places of the non-zeros of `D`, which grows term by term."""

    def __init__(self, free: Ints, width: int) -> None:
        self.size = max(len(free), 1)
        self.columns = np.arange(len(free))
        self._starts, self._counts = np.zeros(width, np.int64), np.zeros(width, np.int64)
        self._starts[free], self._counts[free] = self.columns, 1

    def product(self, matrix: Sparse) -> _Product:
        entries = matrix.tocoo()
        counts = self._counts[entries.col] * (entries.data != 0)
        sources = ranges(self._starts[entries.col], counts)
        keys = np.repeat(entries.row.astype(np.int64), counts) * self.size + self.columns[sources]
        keys, targets = np.unique(keys, return_inverse=True)
        plan = sparse.csr_array(
            (np.repeat(entries.data, counts), (targets, sources)), (len(keys), len(self.columns))
        )
        return _Product(keys // self.size, keys % self.size, plan)

    def add(self, term: SmoothTerm) -> _Step:
        arguments, count, first = self.product(term.matrix), len(term.columns), len(self.columns)
        keys, targets = np.unique(arguments.rows % count * self.size + arguments.columns, return_inverse=True)
        counts = np.bincount(keys // self.size, minlength=count)
        self._starts[term.columns], self._counts[term.columns] = first + np.cumsum(counts) - counts, counts
        self.columns = np.concatenate([self.columns, keys % self.size])
        span = slice(first, len(self.columns))
        return _Step(term, term.matrix.T, arguments, targets, span, self._pairs(term, arguments))

    def _pairs(self, term: SmoothTerm, arguments: _Product) -> _Pairs:
        """Pair each entry of the first argument's gradient with each of the last one's."""
        count, total = len(term.columns), len(term.constant)
        counts = np.bincount(arguments.rows, minlength=total)
        entries = np.flatnonzero(arguments.rows < count)
        partners = arguments.rows[entries] + total - count
        first = np.repeat(entries, counts[partners])
        second = ranges((np.cumsum(counts) - counts)[partners], counts[partners])
        if total == count:
            first, second = first[first >= second], second[first >= second]
        i, j = arguments.columns[first], arguments.columns[second]
        factors = np.where((i == j) & (total > count), 2.0, 1.0)
        return _Pairs(
            arguments.rows[first], first, second, factors, np.maximum(i, j) * self.size + np.minimum(i, j)
        )


class Derivatives:
    """The objective and the rows as functions of `z`, the values of the `free` columns.

    Outside a function's domain the results hold NaN or infinities.
    """

    def __init__(self, program: Program) -> None:
        self._width, decisions = program.width, slice(program.decisions)
        self.free = np.flatnonzero(program.lower[decisions] < program.upper[decisions])
        self._program = program = _with_squares_as_term(program)
        self._transposed = program.rows.T
        pattern = _Pattern(self.free, program.width)
        self._steps = [pattern.add(term) for term in program.terms if len(term.columns)]
        self._objective = pattern.product(sparse.csr_array(program.cost[None]))
        self._rows = pattern.product(program.rows)
        keys, self._hessian_targets = np.unique(
            join([step.pairs.keys for step in self._steps], np.int64), return_inverse=True
        )
        self.jacobian_places = self._rows.rows, self._rows.columns
        self.hessian_places = keys // pattern.size, keys % pattern.size

        self._z: Floats | None = None
        self._x = np.where(program.lower >= program.upper, program.lower, 0.0)
        self._values = np.ones(len(pattern.columns))
        self._inputs: list[Floats] = []
        self._slopes: list[tuple[Floats, Floats]] | None = None

    def point(self, z: Floats) -> Floats:
        """All columns of the program, the defined ones too."""
        return self._evaluate(z)[: self._width].copy()

    def objective(self, z: Floats) -> float:
        return float(self._program.offset + (self._program.cost * self._evaluate(z)).sum())

    def rows(self, z: Floats) -> Floats:
        return np.asarray(self._program.rows @ self._evaluate(z))

    def gradient(self, z: Floats) -> Floats:
        self._differentiate(z)
        return add_at(self._objective.columns, self._objective.plan @ self._values, len(z))

    def jacobian(self, z: Floats) -> Floats:
        self._differentiate(z)
        return np.asarray(self._rows.plan @ self._values)

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """The lower half for `objective_factor * objective + multipliers @ rows`."""
        slopes, parts = self._differentiate(z), []
        adjoints = objective_factor * self._program.cost + self._transposed @ multipliers
        for step, u, (outer, inner) in reversed(list(zip(self._steps, self._inputs, slopes, strict=True))):
            term, pairs, own = step.term, step.pairs, adjoints[step.term.columns]
            adjoints += step.transposed @ (outer * own).ravel()
            weights = own * term.gain * functions.curvature(term.function, u, term.parameter)
            parts.append(weights[pairs.elements] * pairs.factors * inner[pairs.first] * inner[pairs.second])
        return add_at(self._hessian_targets, join(parts[::-1]), len(self.hessian_places[0]))

    def _evaluate(self, z: Floats) -> Floats:
        x = self._x
        if self._z is None or not np.array_equal(z, self._z):
            self._z, self._inputs, self._slopes = z.copy(), [], None
            x[self.free] = z
            for step in self._steps:
                term = step.term
                u = (term.matrix @ x + term.constant).reshape(-1, len(term.columns))
                x[term.columns] = term.gain * functions.value(term.function, u, term.parameter)
                self._inputs.append(u)
        return x

    def _differentiate(self, z: Floats) -> list[tuple[Floats, Floats]]:
        """Fill in `D`. For each term, return its slopes in its arguments and theirs in `z`."""
        self._evaluate(z)
        if self._slopes is None:
            self._slopes = []
            for step, u in zip(self._steps, self._inputs, strict=True):
                term, span = step.term, step.span
                outer = term.gain * functions.gradient(term.function, u, term.parameter)
                inner = step.arguments.plan @ self._values[: span.start]
                chained = outer.ravel()[step.arguments.rows] * inner
                self._values[span] = add_at(step.targets, chained, span.stop - span.start)
                self._slopes.append((outer, inner))
        return self._slopes


def with_bounds_as_rows(program: Program) -> Program:
    """A defined column is no variable of the solver's, so it cannot have bounds."""
    bounded = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
    bounded = bounded[bounded >= program.decisions]
    rows = sparse.eye_array(program.width, format="csr")[bounded]
    return program.with_rows(
        rows, program.lower[bounded], program.upper[bounded], program.column_tags[bounded]
    )


def _with_squares_as_term(program: Program) -> Program:
    """The same program with a linear objective."""
    squared = np.flatnonzero(program.quadratic)
    count, columns = len(squared), program.width + np.arange(len(squared))
    wide = program.with_columns(program.quadratic[squared], -np.inf, np.inf, program.column_tags[squared])
    matrix = sparse.csr_array((np.ones(count), (np.arange(count), squared)), (count, wide.width))
    squares = SmoothTerm("power", np.array([2.0]), columns, matrix, np.zeros(count), np.ones(count))
    return evolve(wide, quadratic=np.zeros(wide.width), terms=(*wide.terms, squares))
