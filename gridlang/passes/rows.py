"""Rows that are a cone or a few linear rows as they stand, and so need no helper columns."""

import numpy as np

from gridlang.arrays import Bools, Floats, add_at
from gridlang.ir import Affine
from gridlang.passes.cones import add_cones, add_norm_limits, owned_by
from gridlang.passes.workspace import Rows, Workspace

_FEW_TERMS = 4


def add_equalities(work: Workspace, rows: Rows) -> None:
    work.add(without_roots(work, rows), equality=True)


def add_inequalities(work: Workspace, rows: Rows) -> None:
    rows = without_roots(work, rows)
    if not work.capabilities.nonlinear:
        rows = _take_squares(work, rows)
    work.add(_take_pieces(work, _take_norms(work, rows)))


def without_roots(work: Workspace, rows: Rows) -> Rows:
    """`sqrt(u) - c` has the sign of `u - c^2`, which is what lets a user limit `bus.v` from above."""
    body = rows.body
    lone = work.defined_by(body.columns, "power", 0.5) & (body.term_counts() == 1)[body.rows]
    if not lone.any():
        return rows
    at, weights = body.rows[lone], body.weights[lone]
    level = -body.constant[at] / weights
    inner = (work.arguments(body.columns[lone])[0] - np.abs(level) * level) * np.sign(weights)
    constant, slopes = body.constant.copy(), rows.slopes.copy()
    constant[at] = 0
    slopes[at] *= 2 * level / np.abs(weights)
    return Rows(
        (body.with_terms(~lone).with_constant(constant) + inner.scatter(at, len(body))).merged(),
        rows.tags,
        slopes,
    )


def cone_factors(work: Workspace, body: Affine) -> tuple[Bools, Affine, Affine]:
    """The rows that read `squares + c <= a * b` with `a, b, c >= 0`, and their factors."""
    squares = work.defined_by(body.columns, "power", 2) & (body.weights > 0)
    rest = body.with_terms(~squares)
    shaped = (add_at(body.rows, squares, len(body)) > 0) & (rest.term_counts() == 1) & (body.constant >= 0)
    paired = work.defined_by(rest.columns, "product") | work.defined_by(rest.columns, "power", 2)
    rest = rest.with_terms(shaped[rest.rows] & paired & (rest.weights < 0))
    arguments, owner = work.arguments(rest.columns)
    counts = np.bincount(owner, minlength=len(rest.rows))
    last = np.cumsum(counts) - 1
    first, second = arguments.take(last - counts + 1) * -rest.weights, arguments.take(last)
    signed = (work.builder.interval(first)[0] >= 0) & (work.builder.interval(second)[0] >= 0)
    found = np.zeros(len(body), bool)
    found[rest.rows[signed]] = True
    return found, first.take(signed), second.take(signed)


def _take_squares(work: Workspace, rows: Rows) -> Rows:
    """`sum(w * u^2) <= r` is a cone whether `r` is a constant, affine, or a product of two factors."""
    body = rows.body
    squares = work.defined_by(body.columns, "power", 2) & (body.weights > 0)
    if not squares.any():
        return rows
    owner, limit = body.rows[squares], -body.with_terms(~squares)
    tail = work.arguments(body.columns[squares])[0] * np.sqrt(body.weights[squares])
    conic = add_at(body.rows, squares, len(body)) > 0
    paired, first, second = cone_factors(work, body)
    constant = conic & (limit.term_counts() == 0)
    affine = conic & ~paired & ~constant

    extra = np.flatnonzero(paired & (body.constant > 0))
    padded = Affine.stack([tail, Affine.of_constant(np.sqrt(body.constant[extra]))])
    entries = owned_by(padded, np.concatenate([owner, extra]), paired)
    # The slope in a product's limit depends on the solution, so such a row has no dual.
    add_cones(work, [first, second], *entries, rows.tags[paired], np.full(paired.sum(), np.nan))

    one = Affine.of_constant(np.ones(affine.sum()))
    add_cones(
        work,
        [limit.take(affine), one],
        *owned_by(tail, owner, affine),
        rows.tags[affine],
        rows.slopes[affine],
    )

    level = limit.constant[constant]
    radius = np.sign(level) * np.sqrt(np.abs(level))
    slopes = rows.slopes[constant] / np.where(radius > 0, 2 * radius, np.inf)
    add_norm_limits(
        work, *owned_by(tail, owner, constant), Rows(Affine.of_constant(radius), rows.tags[constant], slopes)
    )
    return rows.take(~conic)


def _take_norms(work: Workspace, rows: Rows) -> Rows:
    terms, found = _lone(rows.body, work.defined_by(rows.body.columns, "norm"))
    if found.any():
        add_norm_limits(work, *work.arguments(rows.body.columns[terms]), _limits(rows, terms, found))
    return rows.take(~found)


def _take_pieces(work: Workspace, rows: Rows) -> Rows:
    """`max(a, b) <= r` is `a <= r` and `b <= r`. Long rows keep their atom, or they would be copied."""
    body = rows.body
    absolute = work.defined_by(body.columns, "abs")
    kinked = (absolute | work.defined_by(body.columns, "max")) & (body.term_counts() <= _FEW_TERMS)[body.rows]
    terms, found = _lone(body, kinked)
    if found.any():
        pieces, owner = work.arguments(body.columns[terms])
        limits = _limits(rows, terms, found).take(owner)
        mirrored = Rows((-pieces - limits.body).merged(), limits.tags, limits.slopes)
        add_inequalities(work, Rows((pieces - limits.body).merged(), limits.tags, limits.slopes))
        add_inequalities(work, mirrored.take(absolute[terms][owner]))
    return rows.take(~found)


def _lone(body: Affine, candidates: Bools) -> tuple[Bools, Bools]:
    """The positive candidate terms that are the only one in their row, and those rows."""
    candidates = candidates & (body.weights > 0)
    found = add_at(body.rows, candidates, len(body)) == 1
    return candidates & found[body.rows], found


def _limits(rows: Rows, terms: Bools, found: Bools) -> Rows:
    """What the rest of each row allows its lone term's column to be."""
    weights: Floats = rows.body.weights[terms]
    return Rows(
        rows.body.with_terms(~terms).take(found) * (-1 / weights),
        rows.tags[found],
        rows.slopes[found] / weights,
    )
