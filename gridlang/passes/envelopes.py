"""Planes that enclose a function over a box. Their number is fixed, so a narrower box changes only numbers."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.ir import functions

_STEPS = 16


def envelope(function: str, low: Floats, high: Floats, parameter: Floats) -> tuple[Floats, Floats, Floats]:
    """`least <= f(u) - slopes @ u <= most`. Slopes are by plane, argument and element; the rest by plane and element.

    A product gets McCormick's planes, and a function of one argument its secant and three tangents.
    """
    with np.errstate(all="ignore"):
        if function == "product":
            corners = np.array([low, high, [low[0], high[1]], [high[0], low[1]]])
            level, under = -corners.prod(axis=1), np.arange(4)[:, None] < 2
            slopes, least, most = (
                corners[:, ::-1],
                np.where(under, level, -np.inf),
                np.where(under, np.inf, level),
            )
        else:
            slopes, least, most = _lines(function, low[0], high[0], parameter)
        known = np.isfinite(slopes).all(axis=1) & ~np.isnan(least - most)
        return (
            np.where(known[:, None], slopes, 0),
            np.where(known, least, -np.inf),
            np.where(known, most, np.inf),
        )


def _lines(function: str, low: Floats, high: Floats, parameter: Floats) -> tuple[Floats, Floats, Floats]:
    """Between the points of a grid the function keeps near its chord, as its slope moves one way there."""
    # Zero is where every function here but sin and cos has its kink or turns from concave to convex.
    u = np.sort(np.vstack([np.linspace(low, high, _STEPS + 1), np.clip(0, low, high)]), axis=0)
    value = functions.value(function, u[None], parameter)
    slope, step = functions.gradient(function, u[None], parameter)[0], np.diff(u, axis=0)
    slopes = np.array([(value[-1] - value[0]) / (high - low), slope[0], slope[_STEPS // 2], slope[-1]])[
        :, None
    ]
    rest, bend = value - slopes * u, np.diff(slope, axis=0) * step / 4 * (1 + (function == "abs"))
    below, above = (
        (step**2 / 8,) * 2 if function in ("sin", "cos") else (np.maximum(bend, 0), np.maximum(-bend, 0))
    )
    least = (np.minimum(rest[:, 1:], rest[:, :-1]) - below).min(axis=1)
    most = (np.maximum(rest[:, 1:], rest[:, :-1]) + above).max(axis=1)
    has_pole = ~np.isfinite(np.subtract(*functions.interval(function, low[None], high[None], parameter)))
    return np.where(has_pole, np.nan, slopes), least, most
