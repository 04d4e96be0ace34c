"""Limits such as `max_current = 1e9 A`, which stand for none but spoil an interior-point solver's accuracy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Options, Solution
from gridlang.ir.batch import Batch

_FAR = 1e6
"""Programs come scaled, so that their values are near 1."""


def without_far_limits(
    solve: Callable[[Batch, Options], list[Solution]], batch: Batch, options: Options
) -> list[Solution]:
    """Solve without them, and again with them wherever they turn out to matter."""
    limits = (batch.lower, batch.upper, batch.row_lower, batch.row_upper)
    far = [_is_far(sign * limit) for sign, limit in zip((-1, 1, -1, 1), limits, strict=True)]
    if not any(each.any() for each in far):
        return solve(batch, options)
    near = evolve(
        batch,
        lower=np.where(far[0], -np.inf, batch.lower),
        upper=np.where(far[1], np.inf, batch.upper),
        row_lower=np.where(far[2], -np.inf, batch.row_lower),
        row_upper=np.where(far[3], np.inf, batch.row_upper),
    )

    def stands(index: int, solution: Solution) -> bool:
        if solution.x is None:
            return solution.status in ("infeasible", "stopped")
        x, rows = solution.x, batch.program(index).rows @ solution.x
        return all(
            (np.abs(value[own]) < _FAR).all() for value, own in zip((x, x, rows, rows), far, strict=True)
        )

    return [
        solution if stands(index, solution) else solve(batch.take(slice(index, index + 1)), options)[0]
        for index, solution in enumerate(solve(near, options))
    ]


def _is_far(upper: Floats) -> Bools:
    """The programs of a batch must agree on which limits are finite."""
    return np.asarray((upper.min(axis=0) > _FAR) & (upper[0] < np.inf))
