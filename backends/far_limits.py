"""Limits such as `max_current = 1e9 A`, which stand for none.

They spoil an interior-point solver's accuracy, and every solver reads one that is large enough as infinite. A limit
is far if no point can touch it whose values are all within `reach`.
"""

from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats
from gridlang.ir import Batch, Program


def dropped(program: Program, reach: float) -> Program:
    """A relaxation with the same rows and cones. It is `program` itself if no limit is far."""
    return _moved(program, reach, np.inf)


def pulled_in(program: Program, reach: float) -> Program:
    """A restriction with the same rays."""
    return _moved(program, reach, 1.0)


def with_idle_cones(batch: Batch, reach: float) -> Batch:
    """Each far cone becomes `0 <= 1`, in those programs where it is far."""
    far, head, _ = _far_cones(batch, reach)
    if not far.any():
        return batch
    counts = np.diff(batch.pattern.cones.matrix.indptr)
    return evolve(
        batch,
        cone_data=np.where(np.repeat(far, counts, axis=1), 0.0, batch.cone_data),
        cone_constant=np.where(far, head, batch.cone_constant),
    )


def run_sums(values: Array, ends: Array) -> Floats:
    """Along the last axis, the sum from each of `ends` to the next."""
    sums, filled = np.zeros((*values.shape[:-1], len(ends) - 1)), np.flatnonzero(np.diff(ends))
    if len(filled):
        sums[..., filled] = np.add.reduceat(values, ends[filled], axis=-1)
    return sums


def _moved(program: Program, reach: float, factor: float) -> Program:
    row_reach = reach * run_sums(np.abs(program.rows.data), program.rows.indptr)
    row_reach[row_reach == 0] = np.inf
    changes: dict[str, Any] = {}
    for name, sign, edge in (
        ("lower", -1, reach),
        ("upper", 1, reach),
        ("row_lower", -1, row_reach),
        ("row_upper", 1, row_reach),
    ):
        limit = getattr(program, name)
        if (far := np.isfinite(limit) & (sign * limit > edge)).any():
            changes[name] = np.where(far, sign * edge * factor, limit)
    batch = Batch.of_one(program)
    far, head, edge = _far_cones(batch, reach)
    if far.any() and factor == np.inf:
        changes["cones"] = with_idle_cones(batch, reach).program(0).cones
    elif far.any():
        cones, shrunk = program.cones, far[0] & (edge[0] > 0)
        gain = np.where(shrunk, reach / np.where(shrunk, edge[0], 1), 1)
        matrix = cones.matrix.copy()
        matrix.data = matrix.data * np.repeat(gain, np.diff(matrix.indptr))
        changes["cones"] = evolve(
            cones, matrix=matrix, constant=np.where(shrunk & head, reach, cones.constant * gain)
        )
    return evolve(program, **changes) if changes else program


def _far_cones(batch: Batch, reach: float) -> tuple[Bools, Bools, Floats]:
    """For each entry: whether its cone is far, whether it is a head, and the most that the tail's norm can be."""
    cones = batch.pattern.cones
    owners, first, second = cones.owners, cones.starts, cones.starts + cones.rotated
    head = np.arange(len(owners)) <= second[owners]
    slopes, constant = run_sums(np.abs(batch.cone_data), cones.matrix.indptr), batch.cone_constant
    edge = run_sums((reach * slopes + np.abs(constant)) * ~head, np.append(first, len(owners)))
    radius = np.sqrt(np.maximum(constant[:, first], 0)) * np.sqrt(np.maximum(constant[:, second], 0))
    far = (slopes[:, first] + slopes[:, second] == 0) & (radius > edge)
    return far[:, owners], head, edge[:, owners]
