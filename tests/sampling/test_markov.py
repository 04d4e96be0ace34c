from pathlib import Path

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridlang.sampling.markov import simulate_years

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = ["commercial", "pv", "wind", "wind2"]
PV, WIND, WIND2 = 1, 2, 3
YEARS = 5


@pytest.fixture(scope="module")
def history():
    table = np.genfromtxt(Path(__file__).parents[2] / "models/year.csv", delimiter=",", names=True)
    return np.column_stack([table[name] for name in COLUMNS])


@pytest.fixture(scope="module")
def simulated(history):
    return simulate_years(history, 24, YEARS, default_rng(0))


def test_keeps_range_and_marginals(history, simulated):
    assert simulated.shape == (YEARS * 8760, 4)
    assert (simulated >= history.min(axis=0)).all() and (simulated <= history.max(axis=0)).all()
    assert stats.ks_2samp(history, simulated, method="asymp").statistic.max() < 0.04


def test_keeps_the_daily_shape(history, simulated):
    days, simulated_days = history.reshape(-1, 24, 4), simulated.reshape(-1, 24, 4)
    night = days[..., PV].max(axis=0) == 0
    assert night.sum() >= 8 and not simulated_days[:, night, PV].any()
    assert_allclose(simulated_days.mean(axis=0), days.mean(axis=0), atol=0.03)


def test_keeps_the_seasons(history, simulated):
    seasons = history[:, PV].reshape(6, -1).mean(axis=1)
    assert seasons.max() > 3 * seasons.min()
    assert_allclose(simulated[:, PV].reshape(YEARS, 6, -1).mean(axis=(0, 2)), seasons, atol=0.02)


@pytest.mark.parametrize("lag", [1, 6])
def test_keeps_autocorrelation(history, simulated, lag):
    before, after = (stats.pearsonr(series[lag:], series[:-lag]).statistic for series in (history, simulated))
    assert_allclose(after, before, atol=0.08)


def test_neighbouring_wind_farms_stay_correlated(simulated):
    assert stats.pearsonr(simulated[:, WIND], simulated[:, WIND2]).statistic > 0.45


def test_years_are_new_weather(history, simulated):
    years = [history[:, WIND], *simulated[:, WIND].reshape(YEARS, -1)]
    assert np.triu(np.corrcoef(years), 1).max() < 0.35


def test_the_seed_decides_the_years(history):
    first, again, other = (simulate_years(history[:240], 24, 2, default_rng(seed)) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_one_day_of_history_can_only_repeat():
    day = np.array([[0, 7, 1], [3, 7, 2]])
    assert_array_equal(simulate_years(day, 2, 3, default_rng(0)), np.tile(day, (3, 1)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"history": np.full((48, 1), np.nan)}, "finite"),
        ({"periods_per_day": 25}, "do not make days"),
        ({"years": 0}, "0 years"),
        ({"states": 1}, "1 states"),
    ],
)
def test_refusals_give_cause_and_mend(change, cause):
    arguments = {"history": np.ones((48, 1)), "periods_per_day": 24, "years": 1, "rng": default_rng(0)}
    with pytest.raises(ValueError, match=f"{cause}.*; "):
        simulate_years(**arguments | change)
