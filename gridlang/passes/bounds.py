"""Bounds that follow from the constraints."""

import numpy as np

from gridlang.arrays import Floats, add_at
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.problem import FAR, TOLERANCE, Problem

_MOST_ROUNDS = 200
_HUGE = 1e8
"""In typical sizes. In a sum, such a bound would round the other terms away."""


def propagate_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Repeat interval arithmetic on every row and atom while it keeps making bounds finite, or much narrower."""
    firm = [c for c in problem.constraints if c.when is None and not c.lazy]
    bodies = [c.body for c in firm] + [-c.body for c in firm if c.equality]
    for atom in problem.atoms:
        if atom.function in ("abs", "norm", "max"):
            values = Affine.of_columns(np.tile(atom.columns, atom.arity))
            bodies += [atom.arguments - values] + [-atom.arguments - values] * (atom.function != "max")
    rows = Affine.stack(bodies).merged()

    columns = problem.columns
    huge, near = _HUGE * columns.scale, FAR * columns.scale
    lower = np.where(columns.lower < -huge, -np.inf, columns.lower)
    upper = np.where(columns.upper > huge, np.inf, columns.upper)
    for _ in range(_MOST_ROUNDS):
        before = np.maximum(np.array([-lower, upper]), near)
        tighten(rows, lower, upper)
        for atom in problem.atoms:
            low, high = map(atom.by_argument, atom.arguments.interval(lower, upper))
            with np.errstate(all="ignore"):
                least, most = functions.interval(atom.function, low, high, atom.parameter)
            lower[atom.columns] = np.maximum(lower[atom.columns], least)
            upper[atom.columns] = np.minimum(upper[atom.columns], most)
        crossed = lower > upper + TOLERANCE * columns.scale
        if crossed.any() or not (np.maximum(np.array([-lower, upper]), near) < before / 2).any():
            break
    return np.maximum(lower, columns.lower), np.minimum(upper, columns.upper)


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
