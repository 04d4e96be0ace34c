"""Comparisons and conditional constraints, by big-M values that come from proved bounds."""

import numpy as np

from gridlang.arrays import Floats, Ints, add_at, max_at
from gridlang.ir import FAR, Affine, Atom, Constraint
from gridlang.passes.rows import add_equalities, add_inequalities, without_roots
from gridlang.passes.workspace import Rows, Workspace

STRICT_MARGIN = 1e-4
"""A solver cannot require `u > 0`, so it requires this share of the typical size of `u`."""


def add_step(work: Workspace, atom: Atom) -> None:
    """`y = [u > 0]`. Wanted low, `y = 0` must force `u <= 0`; wanted high, `y = 1` must force `u > 0`."""
    rows = without_roots(work, Rows.helping(atom.arguments, work.tags_of(atom)))
    u, y = rows.body, Affine.of_columns(atom.columns)
    below, above = _values_around_zero(work, u)
    down, up = work.down[atom.columns], work.up[atom.columns]
    add_implication(work, (u - below).take(down), (-y + 1).take(down), rows.tags[down], "this comparison")
    add_implication(work, (-u + above).take(up), y.take(up), rows.tags[up], "this comparison")


def add_distance_limit(work: Workspace, atom: Atom) -> None:
    """`y <= |u|`, with a binary for the side that `u` is on. This is what lets two integers be told to differ."""
    tags, u, y = work.tags_of(atom), atom.arguments, Affine.of_columns(atom.columns)
    positive = Affine.of_columns(work.builder.add_columns(tags, 0, 1, integer=True))
    add_implication(work, (y - u).merged(), positive, tags, "this distance")
    add_implication(work, (y + u).merged(), -positive + 1, tags, "this distance")


def add_largest_limit(work: Workspace, atom: Atom) -> None:
    """`y <= max(u)`, with a binary for each argument but the first, which says that it is the largest."""
    tags, y = work.tags_of(atom), Affine.of_columns(atom.columns)
    others = [
        Affine.of_columns(work.builder.add_columns(tags, 0, 1, integer=True)) for _ in range(atom.arity - 1)
    ]
    first = -sum(others[1:], others[0]) + 1
    if atom.arity > 2:
        work.add(Rows.helping(-first, tags))
    for position, is_largest in enumerate([first, *others]):
        u = atom.argument(position)
        # `y` is at most the largest argument, so it exceeds this one by no more than another can.
        rivals = (atom.argument(other) - u for other in range(atom.arity) if other != position)
        most = np.max(
            [work.finite(work.proved_range(each.merged())[1], each, tags, "'piecewise'") for each in rivals],
            0,
        )
        work.add(Rows.helping(y - u - big_m(work, u, np.maximum(most, 0), -is_largest + 1, tags), tags))


def add_conditional(work: Workspace, constraint: Constraint, when: Affine) -> None:
    body, tags = constraint.body, constraint.tags
    if constraint.equality:
        # A slack that is switched off, unlike two inequalities, leaves an equation once `when` is fixed.
        slack = switched_copy(work, body, -when + 1, tags, "this conditional constraint")
        add_equalities(work, Rows((body - slack).merged(), tags, np.ones(len(tags))))
    else:
        add_implication(work, body, when, tags, "this conditional constraint")


def add_implication(work: Workspace, body: Affine, when: Affine, tags: Ints, purpose: str) -> None:
    """`body <= M * (1 - when)`, where `M` is the most that `body` can be."""
    most = np.maximum(work.finite(work.proved_range(body)[1], body, tags, purpose), 0)
    add_inequalities(
        work, Rows((body - big_m(work, body, most, -when + 1, tags)).merged(), tags, np.ones(len(tags)))
    )


def switched_copy(work: Workspace, like: Affine, on: Affine, tags: Ints, purpose: str) -> Affine:
    """New columns that have the range of `like` where `on` is 1, and are zero where it is 0."""
    low, high = (work.finite(side, like, tags, purpose) for side in work.proved_range(like))
    columns = work.builder.add_columns(
        tags, np.where(low < 0, -np.inf, 0), np.where(high > 0, np.inf, 0), scale=work.builder.magnitude(like)
    )
    copy = Affine.of_columns(columns)
    work.add(Rows.helping(copy - big_m(work, like, high, on, tags), tags).take(high != 0))
    work.add(Rows.helping(-copy - big_m(work, -like, -low, on, tags), tags).take(low != 0))
    return copy


def big_m(work: Workspace, limited: Affine, most: Floats, on: Affine, tags: Ints) -> Affine:
    """`most * on`: room for `limited`, which is at most `most`, where the 0-1 function `on` is 1."""
    size = work.builder.magnitude(limited)
    far = (most > FAR * size) & (work.far != "keep")
    if not far.any():
        return on * most
    if work.far == "cap":
        work.assumed.append((limited - FAR * size).take(far))
        return on * np.where(far, FAR * size, most)
    room = work.builder.add_columns(tags[far], 0, most[far], scale=size[far])
    off = work.builder.add_columns(tags[far], 0, 1)
    work.add(Rows.helping(Affine.of_columns(off) + on.take(far) - 1, tags[far]), equality=True)
    work.exclusive.append(np.column_stack([room, off]))
    return on * np.where(far, 0, most) + Affine.of_columns(room).scatter(np.flatnonzero(far), len(far))


def without_far_binaries(work: Workspace, rows: Rows) -> Rows:
    """A big-M that the user wrote, as in `x <= 1e9 * b`, is treated as one of ours."""
    body, columns = rows.body, work.builder.columns
    binary = (
        columns.integer[body.columns]
        & (columns.lower[body.columns] == 0)
        & (columns.upper[body.columns] == 1)
    )
    if work.far == "keep" or not binary.any():
        return rows
    largest = max_at(body.rows, np.abs(body.weights) * binary, len(body))
    switch = binary & (np.abs(body.weights) == largest[body.rows])
    lone = (add_at(body.rows, switch, len(body)) == 1) & (body.term_counts() > 1)
    rises = add_at(body.rows, switch & (body.weights > 0), len(body)) > 0
    tight = body.with_terms(~switch) + largest * rises
    far = lone & (largest > FAR * work.builder.magnitude(tight)) & work.problem.provenance.by_user(rows.tags)
    if not far.any():
        return rows
    on = (
        body.with_terms(switch).with_constant(largest * -1.0 * rises) * (-1 / np.maximum(largest, 1e-300))
    ).take(far)
    tight = tight.take(far)
    most = np.clip(work.proved_range(tight)[1], 0, largest[far])
    room = big_m(work, tight, most, on, rows.tags[far])
    add_inequalities(work, Rows((tight - room).merged(), rows.tags[far], rows.slopes[far]))
    return rows.take(~far)


def _values_around_zero(work: Workspace, u: Affine) -> tuple[Floats, Floats]:
    """The greatest value of `u` that is not positive, and the least that is. Exact where `u` moves in steps."""
    step = np.full(len(u), np.inf)
    np.minimum.at(step, u.rows, np.abs(u.weights))
    multiples = u.weights / step[u.rows]
    stepped = u.all_terms(
        work.builder.columns.integer[u.columns] & (np.abs(multiples - np.round(multiples)) < 1e-9)
    )
    stepped &= np.isfinite(step)
    step[~stepped] = 1
    below = u.constant - step * np.ceil(u.constant / step - 1e-9)
    return np.where(stepped, below, 0), np.where(
        stepped, below + step, STRICT_MARGIN * work.builder.magnitude(u)
    )
