"""Vectors of affine functions of the columns."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse, add_at, join, ranges, sparse

_NO_INDEX = np.empty(0, np.int64)
_CANCELLED = 1e-14


@frozen(eq=False)
class Affine:
    """Entry `i` is `constant[i]` plus `weights[k] * x[columns[k]]` over all `k` with `rows[k] == i`.

    Terms are unordered and may repeat, which makes a sum a concatenation. The number of columns is left open,
    because it grows while a model compiles.
    """

    rows: Ints
    columns: Ints
    weights: Floats
    constant: Floats

    @staticmethod
    def of_constant(values: Array | float) -> Affine:
        return Affine(_NO_INDEX, _NO_INDEX, np.empty(0), np.asarray(values, np.float64).ravel())

    @staticmethod
    def of_columns(columns: Ints) -> Affine:
        return Affine(np.arange(len(columns)), columns, np.ones(len(columns)), np.zeros(len(columns)))

    @staticmethod
    def stack(parts: Sequence[Affine]) -> Affine:
        if len(parts) == 1:
            return parts[0]
        offsets = list(itertools.accumulate(map(len, parts), initial=0))
        return Affine(
            join([part.rows + offset for part, offset in zip(parts, offsets, strict=False)], np.int64),
            join([part.columns for part in parts], np.int64),
            join([part.weights for part in parts]),
            join([part.constant for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    @property
    def is_constant(self) -> bool:
        return not len(self.rows)

    def term_counts(self) -> Ints:
        return np.bincount(self.rows, minlength=len(self))

    def all_terms(self, holds: Bools) -> Bools:
        """For each entry, whether `holds` is true of all its terms."""
        return np.asarray(np.bincount(self.rows[~holds], minlength=len(self)) == 0)

    def __add__(self, other: Affine | Floats | float) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.rows, self.columns, self.weights, self.constant + other)
        if other.is_constant:
            return self + other.constant
        if self.is_constant:
            return other + self.constant
        total = Affine(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.weights, other.weights]),
            self.constant + other.constant,
        )
        # Without this, repeated `a + a` would double the terms each time.
        return total.merged() if min(len(self.rows), len(other.rows)) > 16 * len(self) else total

    def __neg__(self) -> Affine:
        return Affine(self.rows, self.columns, -self.weights, -self.constant)

    def __sub__(self, other: Affine | Floats | float) -> Affine:
        return self + -other

    def __mul__(self, factor: Array | float) -> Affine:
        """Scale each entry. Zero times anything, an absent limit included, is zero."""
        with np.errstate(invalid="ignore"):
            constant = self.constant * factor + 0.0
        if np.isnan(constant).any():
            constant[(self.constant == 0) | (factor == 0)] = 0
        if self.is_constant:
            return self.with_constant(constant)
        weights = self.weights * (np.asarray(factor)[self.rows] if np.size(factor) > 1 else factor)
        scaled = Affine(self.rows, self.columns, weights, constant)
        return scaled if weights.all() else scaled.with_terms(weights != 0)

    def with_terms(self, keep: Bools) -> Affine:
        return Affine(self.rows[keep], self.columns[keep], self.weights[keep], self.constant)

    def with_constant(self, constant: Floats) -> Affine:
        return Affine(self.rows, self.columns, self.weights, constant)

    def take(self, index: Array) -> Affine:
        """The entries at `index`, which may repeat or be a mask."""
        if index.dtype == bool:
            if index.all():
                return self
            if not index.any():
                return Affine.of_constant(np.empty(0))
            kept = self.with_terms(index[self.rows])
            return Affine((np.cumsum(index) - 1)[kept.rows], kept.columns, kept.weights, self.constant[index])
        if self.is_constant:
            return Affine.of_constant(self.constant[index])
        if len(self.rows) == len(self) and (self.rows == np.arange(len(self))).all():
            return Affine(
                np.arange(len(index)), self.columns[index], self.weights[index], self.constant[index]
            )
        counts = self.term_counts()
        terms = ranges((np.cumsum(counts) - counts)[index], counts[index])
        terms = np.argsort(self.rows, kind="stable")[terms]
        rows = np.repeat(np.arange(len(index)), counts[index])
        return Affine(rows, self.columns[terms], self.weights[terms], self.constant[index])

    def scatter(self, index: Array, size: int) -> Affine:
        """Add entry `i` into entry `index[i]` of a new vector."""
        return Affine(index[self.rows], self.columns, self.weights, add_at(index, self.constant, size))

    def total(self) -> Affine:
        return self.scatter(np.zeros(len(self), np.int64), 1)

    def merged(self) -> Affine:
        """The same functions with sorted, distinct, non-zero terms."""
        if self.is_constant:
            return self
        keys = self.rows * (int(self.columns.max()) + 1) + self.columns
        if (keys[1:] > keys[:-1]).all():
            return self
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        repeats = keys[1:] == keys[:-1]
        if not repeats.any() and self.weights.all():
            return Affine(self.rows[order], self.columns[order], self.weights[order], self.constant)
        starts = np.flatnonzero(np.append(True, ~repeats))
        weights = np.add.reduceat(self.weights[order], starts)
        first = order[starts]
        keep = np.abs(weights) > _CANCELLED * np.abs(self.weights[first])
        return Affine(self.rows[first[keep]], self.columns[first[keep]], weights[keep], self.constant)

    def substitute(self, chosen: Bools, replacement: Affine) -> Affine:
        """Put entry `k` of `replacement` in place of the column of the `k`th chosen term."""
        return self.with_terms(~chosen) + (replacement * self.weights[chosen]).scatter(
            self.rows[chosen], len(self)
        )

    def at(self, x: Floats) -> Floats:
        """`x` is one point, or has a column for each of several."""
        if x.ndim == 1:
            return add_at(self.rows, self.weights * x[self.columns], len(self)) + self.constant
        if self.is_constant:
            return np.broadcast_to(self.constant[:, None], (len(self), x.shape[1]))
        values: Floats = self._sparse @ x[: self._sparse.shape[1]]
        if self.constant.any():
            values += self.constant[:, None]
        return values

    @functools.cached_property
    def _sparse(self) -> Sparse:
        return self.matrix(int(self.columns.max()) + 1)

    def absolute(self) -> Affine:
        """The sizes of the weights, with no constant."""
        return Affine(self.rows, self.columns, np.abs(self.weights), np.zeros(len(self)))

    def distinct(self, arity: int = 1) -> tuple[Ints, Ints]:
        """The first of each kind of element, and the kind of each. An element has an entry in each of `arity` runs."""
        merged, count = self.merged(), len(self) // arity
        ends = np.append(0, np.cumsum(merged.term_counts())).tolist()
        terms = np.column_stack([merged.columns, merged.weights]).tobytes()
        entries = [
            (c, terms[16 * a : 16 * b])
            for c, a, b in zip(merged.constant.tolist(), ends, ends[1:], strict=False)
        ]
        kinds: dict[object, int] = {}
        which = np.array(
            [kinds.setdefault(tuple(entries[each::count]), len(kinds)) for each in range(count)], np.int64
        )
        return np.unique(which, return_index=True)[1], which

    def interval(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each entry over a box."""
        if self.is_constant:
            return self.constant.copy(), self.constant.copy()
        one, other = self.weights * lower[self.columns], self.weights * upper[self.columns]
        return (
            add_at(self.rows, np.minimum(one, other), len(self)) + self.constant,
            add_at(self.rows, np.maximum(one, other), len(self)) + self.constant,
        )

    def magnitude(self, scale: Floats) -> Floats:
        """A typical size of each entry, given that of each column. Always positive."""
        constant = np.where(np.isfinite(self.constant), np.abs(self.constant), 0)
        size = np.maximum(add_at(self.rows, np.abs(self.weights) * scale[self.columns], len(self)), constant)
        return np.where(size > 0, size, 1.0)

    def matrix(self, width: int) -> Sparse:
        return sparse.csr_array((self.weights, (self.rows, self.columns)), shape=(len(self), width))
