"""Second-order cones, in the simplest form that is equivalent."""

import numpy as np

from gridlang.arrays import Bools, Floats, Ints, add_at
from gridlang.ir import Affine
from gridlang.passes.smoothing import SQUARE, norm_ceiling
from gridlang.passes.workspace import ConeRows, Rows, Workspace

_ROUNDING = 1e-9


def add_norm_limits(work: Workspace, tail: Affine, owner: Ints, limits: Rows) -> None:
    """`norm(the entries of tail that a row owns) <= the row's body`.

    With a constant limit `t`, constant entries `c` and one other entry `u`, this is `|u| <= sqrt(t^2 - c^2)`.
    """
    count = len(limits.tags)
    moving = tail.term_counts() > 0
    limit = limits.body.constant
    fixed_limit = limits.body.term_counts() == 0
    room = np.sign(limit) * limit**2 - add_at(owner[~moving], tail.constant[~moving] ** 2, count)
    room[np.abs(room) <= _ROUNDING * limit**2] = 0

    impossible = fixed_limit & (room < 0)
    work.add(Rows.helping(Affine.of_constant(np.ones(impossible.sum())), limits.tags[impossible]))
    linear = fixed_limit & ~impossible & ((add_at(owner, moving, count) <= 1) | (room == 0))
    chosen = moving & linear[owner]
    radius, rows = np.sqrt(room[owner[chosen]]), limits.take(owner[chosen])
    slopes = rows.slopes * rows.body.constant / np.where(radius > 0, radius, np.inf)
    for sign in (1, -1):
        work.add(Rows(tail.take(chosen) * sign - radius, rows.tags, slopes))

    rest = ~impossible & ~linear
    if work.capabilities.nonlinear:
        _add_smooth_limits(work, tail, owner, limits, rest & fixed_limit, squared=True)
        _add_smooth_limits(work, tail, owner, limits, rest & ~fixed_limit, squared=False)
    elif rest.any():
        tail, owner = owned_by(tail, owner, rest)
        rows = limits.take(rest)
        add_cones(work, [rows.body], tail, owner, rows.tags, rows.slopes)


def add_cones(
    work: Workspace, heads: list[Affine], tail: Affine, owner: Ints, tags: Ints, slopes: Floats
) -> None:
    """`norm(tail) <= head` for one head, and `sum(tail^2) <= head * head` for two."""
    if not len(tags):
        return
    for head in heads:
        work.add_polarity(head, tags, down=False, up=True)
    add_norm_polarity(work, tail, tags[owner])
    owners = np.concatenate([*[np.arange(len(tags))] * len(heads), owner])
    position = np.empty(len(owners), np.int64)
    position[np.argsort(owners, kind="stable")] = np.arange(len(owners))
    entries = Affine.stack([*heads, tail]).scatter(position, len(owners))
    work.cones.append(ConeRows(entries, np.bincount(owners), len(heads) == 2, tags, slopes))


def add_norm_polarity(work: Workspace, affine: Affine, tags: Ints) -> None:
    low, high = work.builder.interval(affine)
    work.add_polarity(affine, tags, down=high > 0, up=low < 0)


def owned_by(tail: Affine, owner: Ints, rows: Bools) -> tuple[Affine, Ints]:
    """The entries of the chosen rows, with those rows numbered afresh."""
    return tail.take(rows[owner]), (np.cumsum(rows) - 1)[owner[rows[owner]]]


def _add_smooth_limits(
    work: Workspace, tail: Affine, owner: Ints, limits: Rows, rows: Bools, squared: bool
) -> None:
    """A positive constant limit can be squared exactly. One that may reach zero needs a smoothed norm."""
    (tail, owner), limits = owned_by(tail, owner, rows), limits.take(rows)
    add_norm_polarity(work, tail, limits.tags[owner])
    if squared:
        limit = limits.body.constant
        squares = work.add_smooth("power", tail, limits.tags[owner], SQUARE)
        # The solver's tolerance must be a share of the limit, which can be far under a typical flow.
        scale = work.builder.columns.scale
        scale[squares.columns] = np.minimum(scale[squares.columns], limit[owner] ** 2)
        work.add(Rows(squares.scatter(owner, len(limit)) - limit**2, limits.tags, limits.slopes * 2 * limit))
    else:
        work.add(Rows(norm_ceiling(work, tail, owner, limits.tags) - limits.body, limits.tags, limits.slopes))
