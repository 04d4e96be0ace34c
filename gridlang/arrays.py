"""Array types, and index arithmetic that several layers share."""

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


def ranges(starts: Array, counts: Array) -> Ints:
    """Concatenate `arange(start, start + count)` for every pair."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0))


def add_at(index: Array, weights: Array, size: int) -> Floats:
    """Sum `weights` into `size` bins."""
    return np.bincount(index, weights, size).astype(np.float64, copy=False)


def are_close(a: Floats, b: Floats, relative: float, absolute: float) -> Bools:
    """`np.isclose`, at a fraction of its cost for each call."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray((a == b) | (np.abs(a - b) < absolute + relative * np.abs(b)))


def join(parts: list[Array], dtype: type = np.float64) -> Array:
    """Concatenate any number of arrays, none included."""
    return np.concatenate(parts) if parts else np.empty(0, dtype)
