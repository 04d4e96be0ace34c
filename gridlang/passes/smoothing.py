"""Smooth stand-ins for kinks, for a non-linear solver that needs second derivatives."""

import numpy as np

from gridlang.arrays import Floats, Ints, max_at
from gridlang.ir import TOLERANCE, Affine, Atom
from gridlang.passes.workspace import Rows, Workspace

SQUARE, ROOT, INVERSE = np.array([2.0]), np.array([0.5]), np.array([-1.0])


def smooth_norm(work: Workspace, tail: Affine, owner: Ints, tags: Ints) -> Affine:
    """`sqrt(sum(u^2) + e^2) - e`: exact at zero, and elsewhere under the norm by less than the tolerance."""
    squares, rounding = _rounded_squares(work, tail, owner, tags)
    return work.add_smooth("power", squares, tags, ROOT) - rounding


def norm_ceiling(work: Workspace, tail: Affine, owner: Ints, tags: Ints) -> Affine:
    """New columns `t` at or over the smoothed norm, by `(sum(u^2) + e^2) / (t + e) <= t + e`.

    The root is nearly a kink at zero, on which Newton's method stalls. This form bends only as `t` shrinks.
    """
    squares, rounding = _rounded_squares(work, tail, owner, tags)
    size = rounding / (TOLERANCE / 2)
    ceiling = Affine.of_columns(work.builder.add_columns(tags, 0, scale=size, start=size))
    inverse = work.add_smooth("power", ceiling + rounding, tags, INVERSE)
    quotient = work.add_smooth("product", Affine.stack([squares, inverse]), tags)
    work.add(Rows.helping(quotient - ceiling - rounding, tags))
    return ceiling


def _rounded_squares(work: Workspace, tail: Affine, owner: Ints, tags: Ints) -> tuple[Affine, Floats]:
    rounding = max_at(owner, TOLERANCE / 2 * work.builder.magnitude(tail), len(tags))
    squares = work.add_smooth("power", tail, tags[owner], SQUARE).scatter(owner, len(tags))
    return squares + rounding**2, rounding


def add_smoothed(work: Workspace, atom: Atom) -> None:
    """Define an `abs`, `norm` or `max` exactly but for its kink, by `max(a, b) = (a + b + |a - b|) / 2`."""
    count, tags = len(atom.columns), work.tags_of(atom)
    work.add_polarity(atom.arguments, np.tile(tags, atom.arity), up=True)
    if atom.function == "max":
        rivals = [atom.argument(position) for position in range(atom.arity)]
        while len(rivals) > 1:
            a, b = rivals.pop(0), rivals.pop(0)
            squares, rounding = _rounded_squares(work, (a - b).merged(), np.arange(count), tags)
            # A curve has many corners, whose errors would add up along its straight pieces.
            shift = rounding * ~work.on_curves[atom.columns]
            rivals.append((a + b + work.add_smooth("power", squares, tags, ROOT) - shift) * 0.5)
        value = rivals[0]
    else:
        value = smooth_norm(work, atom.arguments, np.arange(len(atom.arguments)) % count, tags)
    work.add(Rows.helping(value - Affine.of_columns(atom.columns), tags), equality=True)


def keep_smooth(work: Workspace, atom: Atom) -> None:
    """Hand an atom to the solver as it is. Where it rises with its argument, its polarity passes through."""
    low, _ = work.builder.interval(atom.arguments)
    rising = np.full(len(low), atom.function in ("exp", "log", "atan", "asin"))
    if atom.function == "power" and atom.parameter[0] > 0:
        rising = low >= 0
    down, up = (np.tile(side[atom.columns], atom.arity) | ~rising for side in (work.down, work.up))
    work.add_polarity(atom.arguments, np.tile(work.tags_of(atom), atom.arity), down, up)
    work.smooth.append(atom)
