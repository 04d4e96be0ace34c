import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridlang.sampling.distributions import Beta, Empirical, Normal, Truncated, Uniform, Weibull
from gridlang.sampling.wasserstein import discretise

pytestmark = pytest.mark.filterwarnings("error")


def test_five_points_of_a_standard_normal():
    points, probabilities = discretise(Normal(0, 1), 5)
    assert_allclose(points, [-1.8124, -0.7416, 0, 0.7416, 1.8124], atol=5e-5)
    assert_allclose(probabilities, [0.1008, 0.2546, 0.2892, 0.2546, 0.1008], atol=5e-5)


@pytest.mark.parametrize("count", [1, 4, 9])
@pytest.mark.parametrize(
    ("distribution", "order", "powered"),
    [
        (Normal(3, 2), 2, stats.norm(3, 2 * 3**0.5)),
        (Uniform(1, 3), 1, stats.uniform(1, 2)),
        (Weibull(1, 2), 1, stats.expon(scale=4)),
        (Weibull(2, 8), 1, stats.gengamma(0.75, 2, scale=8 * 2**0.5)),
        (Weibull(0.5, 1), 1, stats.gengamma(1.5, 0.5, scale=4)),
        (Beta(0.5, 0.5), 1, stats.beta(0.75, 0.75)),
        (Beta(3, 5, 1, 3), 1, stats.beta(2, 3, 1, 2)),
        (Truncated(Normal(0, 1), -1, 2), 1, stats.truncnorm(-(0.5**0.5), 2**0.5, scale=2**0.5)),
    ],
)
def test_points_are_quantiles_of_the_powered_density(distribution, order, powered, count):
    points, probabilities = discretise(distribution, count, order)
    assert_allclose(points, powered.ppf((np.arange(count) + 0.5) / count), rtol=2e-4)
    assert probabilities.sum() == pytest.approx(1) and probabilities.min() > 0


def test_nearer_than_equally_likely_quantiles():
    fine = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    points, probabilities = discretise(Normal(0, 1), 9)
    plain = stats.wasserstein_distance(fine, stats.norm.ppf((np.arange(9) + 0.5) / 9))
    assert stats.wasserstein_distance(fine, points, None, probabilities) < plain


def test_observations_give_nearly_the_points_of_their_source():
    points, probabilities = discretise(Empirical(np.random.default_rng(0).normal(size=8760)), 5)
    expected_points, expected_probabilities = discretise(Normal(0, 1), 5)
    assert_allclose(points, expected_points, atol=0.15)  # A sample lacks the far tails.
    assert_allclose(probabilities, expected_probabilities, atol=0.02)


def test_few_values_are_returned_exactly():
    assert_array_equal(discretise(Normal(2, 0), 5), [[2], [1]])
    assert_array_equal(discretise(Empirical([3, 1, 3, 7]), 3), [[1, 3, 7], [0.25, 0.5, 0.25]])


def test_points_in_a_gap_are_dropped():
    points, probabilities = discretise(Empirical([0, 1, 2, 3, 1000, 1001, 1002, 1003]), 5)
    assert len(points) == 2
    assert_allclose(probabilities, 0.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((Normal(0, 1), 0), "0 points"), ((Normal(0, 1), 3, 0), "order 0"), ((Normal([0, 1], 1), 3), "several")],
)
def test_refusals_give_cause_and_mend(arguments, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        discretise(*arguments)
