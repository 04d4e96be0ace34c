import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridlang.sampling.distributions import Beta, Empirical, Normal, Truncated, Uniform, Weibull

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = np.linspace(0.001, 0.999, 41)


@pytest.mark.parametrize(
    ("ours", "reference"),
    [
        (Normal(3, 2), stats.norm(3, 2)),
        (Normal([1, 2], [3, 4]), stats.norm([1, 2], [3, 4])),
        (Uniform(-1, [3, 4]), stats.uniform(-1, [4, 5])),
        (Weibull([0.7, 1, 2], 8), stats.weibull_min([0.7, 1, 2], scale=8)),
        (Beta([0.5, 1, 2], 3), stats.beta([0.5, 1, 2], 3)),
        (Beta(2, 0.8, 1, 5), stats.beta(2, 0.8, 1, 4)),
        (Truncated(Normal(1, 2), 0, [2, np.inf]), stats.truncnorm(-0.5, [0.5, np.inf], 1, 2)),
        (Truncated(Normal(0, 1), -np.inf, -4), stats.truncnorm(-np.inf, -4)),
        (Truncated(Weibull(2, 8), 4, 24), stats.truncweibull_min(2, 0.5, 3, scale=8)),
    ],
)
def test_agrees_with_scipy(ours, reference):
    x = np.linspace(-5.03, 30, 200)[:, None]
    assert_allclose(ours.quantile(LEVELS[:, None]), reference.ppf(LEVELS[:, None]), atol=1e-9)
    assert_allclose(ours.cdf(x), reference.cdf(x), atol=1e-9)
    assert_allclose(ours.density(x), reference.pdf(x), atol=1e-9)
    assert (ours.cdf(-np.inf) == 0).all() and (ours.cdf(np.inf) == 1).all()
    assert not ours.density([[-np.inf], [np.inf]]).any()


@pytest.mark.parametrize("certain", [Normal(2, 0), Uniform(2, 2), Beta(2, 3, 2, 2), Empirical([2, 2])])
def test_no_spread_gives_one_value(certain):
    assert_array_equal(certain.quantile([0, 0.3, 1]), 2)
    assert_array_equal(certain.cdf([1, 2, 3]), [0, 1, 1])
    assert_array_equal(certain.density([1, 2, 3]), [0, np.inf, 0])


def test_pv_at_night_may_sit_on_its_limit():
    forecast = np.array([0, 0.5, 1])
    drawn = Truncated(Normal(forecast, 0.1 * forecast), 0, 1).quantile(LEVELS[:, None])
    assert_array_equal(drawn[:, 0], 0)
    assert ((drawn[:, 1:] > 0) & (drawn[:, 1:] < 1)).all()


def test_truncated_tail_stays_finite():
    drawn = Truncated(Normal(0, 1), 5, np.inf).quantile([1e-16, np.nextafter(1, 0)])
    assert np.isfinite(drawn).all() and (drawn >= 5).all()


def test_empirical_agrees_with_scipy():
    values = np.random.default_rng(0).gamma(2, size=97).round(1)
    ours = Empirical(values)
    assert_array_equal(ours.quantile(LEVELS), np.quantile(values, LEVELS, method="inverted_cdf"))
    assert_allclose(ours.cdf(values), stats.ecdf(values).cdf.evaluate(values))
    assert_array_equal(ours.quantile(ours.cdf(values)), values)


def test_empirical_density_estimates_the_source():
    ours = Empirical(stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    x = np.linspace(-6, 6, 50)
    assert_allclose(ours.density(x), stats.norm.pdf(x), atol=0.02)


@pytest.mark.parametrize(("low", "high"), [(2, 4), (1.5, 4.5)])
def test_truncated_empirical_draws_only_observations_inside(low, high):
    inside = Truncated(Empirical([1, 2, 3, 4, 5]), low, high)
    assert_array_equal(inside.quantile([0, 0.3, 0.5, 0.7, 1]), [2, 2, 3, 4, 4])


def test_normal_sampling_does_not_import_scipy_stats():
    code = (
        "import sys, numpy\n"
        "from gridlang.sampling.distributions import Normal, Truncated\n"
        "from gridlang.sampling.designs import uniforms\n"
        "u = uniforms('latin_hypercube', 5, 2, numpy.random.default_rng(0))\n"
        "Truncated(Normal(0, 1), 0, 1).quantile(u)\n"
        "print('scipy.stats' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Normal(0, [1, -1]), "negative standard deviation"),
        (lambda: Normal(np.nan, 1), "missing or infinite"),
        (lambda: Normal([1, 2], [1, 2, 3]), "shapes"),
        (lambda: Normal(0, 1).quantile(95), "outside 0 to 1"),
        (lambda: Uniform(2, 1), "low above high"),
        (lambda: Weibull(0, 1), "shape or scale"),
        (lambda: Beta(1, 0), "alpha or beta"),
        (lambda: Beta(1, 1, 2), "low above high"),
        (lambda: Empirical([]), "list of values"),
        (lambda: Empirical([1, np.nan]), "missing or infinite"),
        (lambda: Truncated(Normal(0, 1), 1, 0), "above the upper"),
        (lambda: Truncated(Normal(500, 1), 0, 1), "almost never"),
        (lambda: Truncated(Normal([1, 2], 1), [0, 0, 0], 3), "shapes"),
    ],
)
def test_refusals_give_cause_and_mend(make, cause):
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        make()
