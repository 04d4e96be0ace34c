import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridlang.sampling.designs import correlate, uniforms
from gridlang.sampling.distributions import Beta, Normal, Weibull

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["monte_carlo", "latin_hypercube"]
TARGET = np.array([[1, 0.7, 0.4, -0.3], [0.7, 1, 0.5, 0], [0.4, 0.5, 1, 0.2], [-0.3, 0, 0.2, 1]])


def skewed(count, rng):
    laws = [Weibull(0.8, 1), Weibull(2, 8), Beta(0.5, 3), Normal(5, 1)]
    levels = uniforms("latin_hypercube", count, 4, rng).T
    return np.column_stack([law.quantile(u) for law, u in zip(laws, levels, strict=True)])


@pytest.mark.parametrize("method", METHODS)
def test_columns_are_independent_and_have_the_right_marginal(method):
    u = uniforms(method, 2000, 3, default_rng(1))
    assert u.shape == (2000, 3) and u.min() > 0 and u.max() < 1
    assert_allclose(np.corrcoef(u.T), np.eye(3), atol=0.08)
    assert stats.kstest(Weibull(2, 8).quantile(u[:, 0]), stats.weibull_min(2, scale=8).cdf).pvalue > 0.01


@pytest.mark.parametrize("count", [1, 2, 37])
def test_latin_hypercube_fills_every_stratum(count):
    strata = np.floor(uniforms("latin_hypercube", count, 5, default_rng(0)) * count)
    assert (np.arange(count) == np.sort(strata, axis=0).T).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_samples(method):
    first, again, other = (
        correlate(uniforms(method, 20, 4, rng), TARGET, rng) for rng in map(default_rng, (1, 1, 2))
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "tolerance"), [(100, 0.04), (1000, 0.002)])
def test_skewed_columns_reach_the_pearson_target_with_their_values_intact(seed, count, tolerance):
    rng = default_rng(seed)
    samples = skewed(count, rng)
    before = samples.copy()
    result = correlate(samples, TARGET, rng)
    assert_allclose(stats.pearsonr(result.T[:, None], result.T, axis=-1).statistic, TARGET, atol=tolerance)
    assert_array_equal(np.sort(result, axis=0), np.sort(samples, axis=0))
    assert_array_equal(samples, before)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_target_out_of_reach_gives_the_extreme_order(sign):
    rng = default_rng(0)
    result = correlate(rng.lognormal(size=(200, 2)), np.array([[1, sign], [sign, 1]]), rng)
    assert stats.spearmanr(result).statistic == pytest.approx(sign)


def test_a_constant_column_is_left_out():
    rng = default_rng(0)
    samples = skewed(300, rng)
    samples[:, 1] = 0.1
    result = correlate(samples, TARGET, rng)
    rest = [0, 2, 3]
    assert_array_equal(result[:, 1], 0.1)
    assert_allclose(np.corrcoef(result[:, rest].T), TARGET[np.ix_(rest, rest)], atol=0.01)


@pytest.mark.parametrize("count", [1, 2, 3, 12, 24])
def test_no_more_samples_than_columns(count):
    rng = default_rng(0)
    samples = rng.normal(size=(count, 24))
    result = correlate(samples, 0.8 ** np.abs(np.arange(24) - np.arange(24)[:, None]), rng)
    assert_array_equal(np.sort(result, axis=0), np.sort(samples, axis=0))
    if count > 3:
        assert np.corrcoef(result.T).diagonal(1).mean() == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (np.eye(2), "shape"),
        (np.full((3, 3), np.nan), "out of range"),
        (np.eye(3) / 2, "with itself"),
        (np.tri(3), "not symmetric"),
        (np.eye(3) * 1.9 - 0.9, "contradict"),
    ],
)
def test_bad_targets_are_refused(target, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        correlate(np.eye(3), target, default_rng(0))


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="no sampling method 'sobol'; use"):
        uniforms("sobol", 2, 2, default_rng(0))
    with pytest.raises(ValueError, match="0 samples; "):
        uniforms("monte_carlo", 0, 2, default_rng(0))
    with pytest.raises(ValueError, match="finite numbers; "):
        correlate(np.full((3, 2), np.nan), np.eye(2), default_rng(0))
