from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridlang.sampling.reduction import extremes, reduce_backward


def distances(points, kept):
    return np.linalg.norm(points[:, None] - points[list(kept)], axis=-1)


def kantorovich(points, probabilities, kept):
    return probabilities @ distances(points, kept).min(axis=1)


def brute_force(points, probabilities, keep, protected):
    kept = range(len(points))
    while len(kept) > keep:
        allowed = (rest for rest in combinations(kept, len(kept) - 1) if set(protected) <= set(rest))
        kept = min(allowed, key=lambda rest: kantorovich(points, probabilities, rest))
    return kept


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("protect", [False, True])
def test_agrees_with_brute_force(seed, protect):
    rng = np.random.default_rng(seed)
    points, probabilities = rng.normal(size=(14, 3)), rng.dirichlet(np.ones(14))
    protected = extremes(points) if protect else []
    keep = max(1 + seed % 14, len(protected))
    kept, shares = reduce_backward(points, probabilities, keep, protected)
    assert_array_equal(kept, brute_force(points, probabilities, keep, protected))
    assert_allclose(shares, np.bincount(distances(points, kept).argmin(axis=1), probabilities))


def test_a_large_set_stays_near_its_distribution():
    values, equal = np.random.default_rng(0).normal(size=2000), np.full(2000, 1 / 2000)
    kept, shares = reduce_backward(values[:, None], equal, 20)
    distance = stats.wasserstein_distance(values, values[kept], equal, shares)
    assert distance == pytest.approx(kantorovich(values[:, None], equal, kept))
    assert distance < 0.08  # The best 20 points for a standard normal reach about 0.06.


def test_duplicates_go_first_and_no_kept_point_loses_its_share():
    points = np.array([[0.0], [0], [0], [5], [5], [9]])
    kept, shares = reduce_backward(points, np.full(6, 1 / 6), 3)
    assert_array_equal(points[kept, 0], [0, 5, 9])
    assert_allclose(shares, [3 / 6, 2 / 6, 1 / 6])
    assert reduce_backward(points, np.full(6, 1 / 6), 5)[1].min() == pytest.approx(1 / 6)


def test_a_rare_extreme_survives_only_when_protected():
    points, probabilities = np.array([[0.0], [1], [2], [4]]), np.array([0.3, 0.3, 0.399, 0.001])
    assert_array_equal(reduce_backward(points, probabilities, 3)[0], [0, 1, 2])
    assert_array_equal(reduce_backward(points, probabilities, 3, extremes(points))[0], [0, 2, 3])


def test_extremes_are_the_lowest_and_highest_total():
    assert_array_equal(extremes(np.array([[9, -8], [3, 3], [1, 1], [0, -1]])), [1, 3])
    assert_array_equal(extremes(np.ones((3, 2))), [0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"points": np.full((4, 1), np.nan)}, "finite"),
        ({"probabilities": np.ones(1)}, "1 probabilities for 4"),
        ({"probabilities": np.ones(4)}, "add up to 1"),
        ({"keep": 0}, "cannot keep 0"),
        ({"keep": 5}, "cannot keep 5"),
        ({"protected": [4]}, "does not exist"),
        ({"protected": [0, 1, 2]}, "cannot protect 3"),
    ],
)
def test_refusals_give_cause_and_mend(change, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        reduce_backward(**{"points": np.eye(4), "probabilities": np.full(4, 0.25), "keep": 2} | change)
