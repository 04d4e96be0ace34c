"""Reduction of many scenarios to a few that stand for them."""

from collections.abc import Sequence

import numpy as np

from gridlang.arrays import Floats, Ints, add_at


def reduce_backward(
    points: Floats, probabilities: Floats, keep: int, protected: Ints | Sequence[int] = ()
) -> tuple[Ints, Floats]:
    """Keep `keep` of the [n, d] points, the protected among them: their ascending indices and probabilities.

    Simultaneous backward reduction grows the deleted set J one point at a time, each time by the point that
    leaves the Kantorovich distance

        D(J) = sum over i in J of p_i * min over j not in J of |x_i - x_j|

    least, counting again the points deleted earlier. Each deleted point then gives its probability to the
    nearest kept one. Distances are Euclidean, so columns should share a unit. Memory grows as n^2.
    """
    from scipy.spatial.distance import pdist, squareform

    points, probabilities = _table(points), np.asarray(probabilities, np.float64)
    count = len(points)
    if probabilities.shape != (count,):
        raise ValueError(f"there are {probabilities.size} probabilities for {count} scenarios; give one each")
    if not (probabilities >= 0).all() or abs(probabilities.sum() - 1) > 1e-6:
        raise ValueError("the probabilities are negative or do not add up to 1; give shares of the whole")
    if not 1 <= keep <= count:
        raise ValueError(f"cannot keep {keep} of {count} scenarios; keep from 1 to {count}")
    deletable = ~np.isin(np.arange(count), protected)
    needed = count - int(deletable.sum())
    if needed != len(np.unique(protected)):
        raise ValueError(f"a protected scenario does not exist; give positions from 0 to {count - 1}")
    if needed > keep:
        raise ValueError(f"cannot protect {needed} scenarios and keep only {keep}; keep at least {needed}")

    distances = squareform(pdist(points))
    kept, stale = np.arange(count), np.arange(count)
    neighbours = np.empty((count, 2), np.int64)  # Each point's nearest and second nearest kept point.
    detour = np.empty(count)
    while len(kept) > keep:
        neighbours[stale] = kept[np.argpartition(distances[np.ix_(stale, kept)], 1, axis=1)[:, :2]]
        detour[stale] = distances[stale, neighbours[stale, 1]] - distances[stale, neighbours[stale, 0]]
        # Deleting a point sends all that it stands for, itself included, on to their second nearest.
        growth = add_at(neighbours[:, 0], probabilities * detour, count)
        deleted = np.where(deletable, growth, np.inf).argmin()
        deletable[deleted] = False
        kept = kept[kept != deleted]
        stale = np.flatnonzero((neighbours == deleted).any(axis=1))

    return kept, add_at(heirs(points, kept), probabilities, keep)


def heirs(points: Floats, kept: Ints) -> Ints:
    """For each point, the position among the `kept` of the one that stands for it."""
    from scipy.spatial.distance import cdist

    nearest = cdist(points, points[kept]).argmin(axis=1)
    nearest[kept] = np.arange(
        len(kept)
    )  # Of two equal kept points, the first must not take the other's share.
    return np.asarray(nearest)


def extremes(points: Floats) -> Ints:
    """The ascending indices of the [n, d] points with the lowest and the highest total.

    With generation positive and load negative, these are the rare scenarios that strain the voltage limits.
    """
    totals = _table(points).sum(axis=1)
    return np.unique(np.array([totals.argmin(), totals.argmax()], np.int64))


def _table(points: Floats) -> Floats:
    points = np.asarray(points, np.float64)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise ValueError("the scenarios are not a table of finite numbers; give one row for each scenario")
    return points
