"""Bounds that follow from the constraints."""

from collections.abc import Sequence

import numpy as np

from gridlang.arrays import Floats, add_at
from gridlang.ir import TOLERANCE, Affine, Atom, Problem

_MOST_ROUNDS, _GAIN = 200, 0.05
_HUGE = 1e8
"""In typical sizes. In a sum, such a bound would round the other terms away."""


def propagate_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Repeat interval arithmetic on every row and atom, to a fixed point."""
    firm = [c for c in problem.constraints if c.when is None and not c.lazy]
    bodies = [c.body for c in firm] + [-c.body for c in firm if c.equality]
    for atom in problem.atoms:
        if atom.function in ("abs", "norm", "max"):
            values = Affine.of_columns(np.tile(atom.columns, atom.arity))
            bodies += [atom.arguments - values] + [-atom.arguments - values] * (atom.function != "max")
    rows = Affine.stack(bodies).merged()

    columns = problem.columns
    lower = np.where(columns.lower < -_HUGE * columns.scale, -np.inf, columns.lower)
    upper = np.where(columns.upper > _HUGE * columns.scale, np.inf, columns.upper)
    narrow(rows, lower, upper, columns.scale, problem.atoms)
    return np.maximum(lower, columns.lower), np.minimum(upper, columns.upper)


def narrow(
    rows: Affine, lower: Floats, upper: Floats, scale: Floats | float, atoms: Sequence[Atom] = ()
) -> None:
    """In place, until no range shrinks by more than a small share, or one is empty."""
    for _ in range(_MOST_ROUNDS):
        before, width = np.array([-lower, upper]), upper - lower
        tighten(rows, lower, upper)
        for atom in atoms:
            least, most = atom.interval(lower, upper)
            lower[atom.columns] = np.maximum(lower[atom.columns], least)
            upper[atom.columns] = np.minimum(upper[atom.columns], most)
        after = np.array([-lower, upper])
        gain = _GAIN * np.where(np.isfinite(width), width, np.abs(np.nan_to_num(after))) + TOLERANCE * scale
        if (lower > upper + TOLERANCE * scale).any() or not (after < before - gain).any():
            break


def tighten(rows: Affine, lower: Floats, upper: Floats) -> None:
    """One round, in place: in `rows <= 0`, each term is at most what the others leave at their least."""
    positive = rows.weights > 0
    least = rows.weights * np.where(positive, lower[rows.columns], upper[rows.columns])
    endless = np.isinf(least)
    least[endless] = 0
    others_endless = add_at(rows.rows, endless, len(rows))[rows.rows] - endless
    others = (add_at(rows.rows, least, len(rows)) + rows.constant)[rows.rows] - least
    limit, usable = -others / rows.weights, (others_endless == 0) & np.isfinite(others)
    np.minimum.at(upper, rows.columns[usable & positive], limit[usable & positive])
    np.maximum.at(lower, rows.columns[usable & ~positive], limit[usable & ~positive])
