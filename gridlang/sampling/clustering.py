"""Typical days by k-means clustering."""

from collections.abc import Sequence

import attrs
import numpy as np

from gridlang.arrays import Floats, Ints

_RESTARTS = 20
_ROUNDS = 100


@attrs.frozen(eq=False)
class TypicalDays:
    """Clusters of days, ordered by group, then largest first, then by earliest day. Those set apart come last."""

    centres: Floats
    """[clusters, periods, k]: the mean of each cluster's days."""
    weights: Floats
    """[clusters]: each cluster's share of all days. They add up to 1."""
    lower: Floats
    """[clusters, periods, k]: the least value among each cluster's days."""
    upper: Floats
    """[clusters, periods, k]: the greatest."""
    membership: Ints
    """[n]: the cluster of each day."""
    medoids: Ints
    """[clusters]: the day with the least sum of squared distances to the others in its cluster."""


def typical_days(
    days: Floats, count: int, rng: np.random.Generator, groups: Ints | None = None, apart: Sequence[int] = ()
) -> TypicalDays:
    """Sort [n, periods, k] days into `count` clusters, or `count` for each value in `groups`.

    Each day that is set `apart` is a further cluster of its own.

    The clusters are those with the least sum of squared distances from day to centre found in several runs
    of k-means++. Each of the k quantities is first divided by its range over all days and periods, so that
    units do not matter and the noise of a quiet hour is not magnified.
    """
    days = np.asarray(days, np.float64)
    if days.ndim != 3 or not days.size or not np.isfinite(days).all():
        raise ValueError("the days are not finite numbers by day, period and quantity; give complete days")
    if count < 1:
        raise ValueError(f"cannot make {count} typical days; ask for at least 1")
    labels = np.zeros(len(days), np.int64) if groups is None else np.asarray(groups)
    if labels.shape != (len(days),):
        raise ValueError(f"there are {labels.size} group labels for {len(days)} days; give one for each day")

    spread = np.ptp(days, axis=(0, 1))
    scaled = (days - days.min(axis=(0, 1))) / np.where(spread > 0, spread, 1)
    features = scaled.reshape(len(days), -1).round(5)  # Days equal but for rounding cannot be told apart.
    clusters: list[Ints] = []
    for group in np.unique(labels):
        members = np.setdiff1d(np.flatnonzero(labels == group), apart).astype(np.int64)
        if (distinct := len(np.unique(features[members], axis=0))) < count:
            where = "the data" if groups is None else f"group {group}"
            raise ValueError(f"{where} has too few different days for {count}; ask for at most {distinct}")
        runs = (_k_means(features[members], count, rng) for _ in range(_RESTARTS))
        _, best = min(runs, key=lambda run: run[0])
        clusters += sorted((members[best == i] for i in range(count)), key=lambda own: (-len(own), own[0]))
    clusters += [np.array([day]) for day in apart]

    membership = np.empty(len(days), np.int64)
    for index, own in enumerate(clusters):
        membership[own] = index
    lower = np.array([days[own].min(axis=0) for own in clusters])
    upper = np.array([days[own].max(axis=0) for own in clusters])
    # The mean of equal values can round to just outside them.
    centres = np.clip([days[own].mean(axis=0) for own in clusters], lower, upper)
    medoids = [
        own[((features[own] - features[own].mean(axis=0)) ** 2).sum(axis=1).argmin()] for own in clusters
    ]
    weights = np.bincount(membership) / len(days)
    return TypicalDays(centres, weights, lower, upper, membership, np.array(medoids))


def extreme_days(days: Floats) -> tuple[int, int]:
    """Of [n, periods] days, those with the highest and the lowest value. The day's total breaks a tie."""
    totals = days.sum(axis=1)
    return int(np.lexsort((-totals, -days.max(axis=1)))[0]), int(np.lexsort((totals, days.min(axis=1)))[0])


def day_figures(days: Floats, weights: Floats) -> Floats:
    """Of weighted [n, periods] days: the mean, the peak, and the mean and the steepest step between two periods."""
    steps = np.abs(np.diff(days, axis=1)) if days.shape[1] > 1 else np.zeros((len(days), 1))
    return np.array([weights @ days.mean(axis=1), days.max(), weights @ steps.mean(axis=1), steps.max()])


def _k_means(features: Floats, count: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """One run: its sum of squared distances, and the cluster of each row."""
    from scipy.cluster.vq import kmeans2, vq

    # kmeans2 only seeds, at distinct rows: left to iterate, it ignores convergence and may empty a cluster.
    centres, labels = kmeans2(features, count, iter=1, minit="++", rng=rng)
    for _ in range(_ROUNDS):
        moved, _ = vq(features, centres)
        if np.array_equal(moved, labels) or len(np.unique(moved)) < count:
            break
        labels = moved
        centres = np.array([features[labels == i].mean(axis=0) for i in range(count)])
    return float(((features - centres[labels]) ** 2).sum()), labels
