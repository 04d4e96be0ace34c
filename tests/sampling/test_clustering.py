from itertools import product

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal

from gridlang.sampling.clustering import typical_days

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(3))
def test_finds_planted_clusters_largest_first(seed):
    rng = default_rng(seed)
    kind = rng.permutation(np.repeat([0, 1, 2], [30, 15, 5]))
    shapes = rng.random((3, 24, 2))
    result = typical_days(shapes[kind] + rng.normal(0, 0.01, (50, 24, 2)), 3, rng)
    assert_array_equal(result.membership, kind)
    assert_allclose(result.weights, [0.6, 0.3, 0.1])
    assert_allclose(result.centres, shapes, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_brute_force(seed):
    days = default_rng(seed).random((9, 2, 1))

    def scatter(labels):
        return sum(days[labels == i].var(axis=0).sum() * (labels == i).sum() for i in set(labels))

    least = min(scatter(np.array(labels)) for labels in product([0, 1], repeat=9))
    assert scatter(typical_days(days, 2, default_rng(seed)).membership) == pytest.approx(least)


@pytest.mark.parametrize("count", [1, 5, 20])
def test_clusters_keep_the_mean_and_enclose_their_days(count):
    days = default_rng(0).random((20, 6, 2))
    days[..., 1] = 0.1
    result = typical_days(days, count, default_rng(1))
    assert len(result.weights) == count and result.weights.min() > 0
    assert_allclose(np.tensordot(result.weights, result.centres, 1), days.mean(axis=0))
    assert (result.lower <= result.centres).all() and (result.centres <= result.upper).all()
    for cluster in range(count):
        own = days[result.membership == cluster]
        assert_array_equal([result.lower[cluster], result.upper[cluster]], [own.min(axis=0), own.max(axis=0)])


def test_units_do_not_matter():
    days = default_rng(0).random((40, 6, 2))
    plain, rescaled = (typical_days(data, 4, default_rng(1)) for data in (days, days * [1000, 1] + [0, 50]))
    assert_array_equal(plain.membership, rescaled.membership)


def test_groups_are_clustered_apart_in_ascending_order():
    seasons = np.repeat([7, 2, 5], [10, 20, 10])
    result = typical_days(default_rng(0).random((40, 6, 2)), 2, default_rng(1), seasons)
    assert_array_equal(np.array([2, 2, 5, 5, 7, 7])[result.membership], seasons)
    assert_allclose(result.weights.reshape(3, 2).sum(axis=1), [0.5, 0.25, 0.25])


def test_repeated_days_leave_no_cluster_empty():
    kind = np.array([0] * 30 + [1, 2])
    assert_array_equal(
        typical_days(default_rng(0).random((3, 6, 1))[kind], 3, default_rng(0)).membership, kind
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"days": np.ones((4, 2))}, "by day, period and quantity"),
        ({"days": np.ones((4, 2, 1))}, "too few different days"),
        ({"count": 0}, "0 typical days"),
        ({"groups": np.array([0, 1])}, "2 group labels for 4"),
        ({"groups": np.array([0, 0, 0, 1])}, "group 1 has too few"),
    ],
)
def test_refusals_give_cause_and_mend(change, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        typical_days(**{"days": np.arange(8).reshape(4, 2, 1), "count": 2, "rng": default_rng(0)} | change)
