"""A few weighted points that stand for a distribution."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.sampling.distributions import Distribution

_CELLS = 40_000
_LOG_ODDS = 36.0
"""As far into a tail as a probability can go without rounding to 1."""


def discretise(distribution: Distribution, count: int, order: float = 1) -> tuple[Floats, Floats]:
    """Ascending points and their probabilities, near the distribution in Wasserstein distance of `order`.

    For density f and order r, point w of W is the quantile (2w - 1) / (2W) of the density proportional to
    f^(1 / (1 + r)), which is the optimal placing as W grows. Each point takes the probability of the values
    that are nearer to it than to any other. The rule assumes a density: a value that recurs often, such as
    the zero of PV at night, gets no point of its own, so the mean is not kept.

    Fewer than `count` points come back where some would have no probability: a distribution with no more
    than `count` values is returned exactly, and points in a gap between observations are dropped.
    """
    if count < 1:
        raise ValueError(f"cannot discretise into {count} points; ask for at least 1")
    if not 1 <= order < np.inf:
        raise ValueError(f"there is no Wasserstein distance of order {order}; use an order of 1 or more")
    if distribution.quantile(0.5).size != 1:
        raise ValueError("the distribution has several values for a parameter; discretise one at a time")

    # Even steps in log-odds resolve the tails, which the power of f makes heavier.
    levels = 1 / (1 + np.exp(np.linspace(_LOG_ODDS, -_LOG_ODDS, _CELLS + 1)))
    points = edges = np.unique(distribution.quantile(levels))
    if len(edges) > count:
        # Over a cell, f^a integrates to mass^a * width^(1 - a), which stays finite where f does not.
        power = 1 / (1 + order)
        masses = np.maximum(np.diff(distribution.cdf(edges).ravel()), 0)
        integral = np.append(0, np.cumsum(masses**power * np.diff(edges) ** (1 - power)))
        points = np.interp((np.arange(count) + 0.5) / count * integral[-1], integral, edges)
    probabilities = np.diff(distribution.cdf((points[:-1] + points[1:]) / 2).ravel(), prepend=0, append=1)
    return points[probabilities > 0], probabilities[probabilities > 0]
