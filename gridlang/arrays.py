"""Array types, and index arithmetic that several layers share."""

import importlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A `scipy.sparse` array, which has no type information."""

Label: TypeAlias = int | str
"""What a user calls a bus, an instance or a scenario."""


class _LateSparse:
    """`scipy.sparse`, imported on first use, as that takes longer than checking a small model."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("scipy.sparse"), name)


sparse: Any = _LateSparse()


def ranges(starts: Array, counts: Array) -> Ints:
    """Concatenate `arange(start, start + count)` for every pair."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0))


def add_at(index: Array, weights: Array, size: int) -> Floats:
    """Sum `weights` into `size` bins."""
    return np.bincount(index, weights, size).astype(np.float64, copy=False)


def max_at(index: Array, values: Array, size: int) -> Floats:
    """The largest of `values` in each of `size` bins, and at least zero."""
    np.maximum.at(largest := np.zeros(size), index, values)
    return largest


def beside(values: Array, x: Array) -> Array:
    """`values` in a shape that fits `x`, which is one point or has a column for each of several."""
    return values if x.ndim == 1 else values[:, None]


def are_close(a: Floats, b: Floats, relative: float, absolute: float) -> Bools:
    """`np.isclose`, at a fraction of its cost for each call."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray((a == b) | (np.abs(a - b) < absolute + relative * np.abs(b)))


def join(parts: list[Array], dtype: type = np.float64) -> Array:
    """Concatenate any number of arrays, none included."""
    return np.concatenate(parts) if parts else np.empty(0, dtype)
