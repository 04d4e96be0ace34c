"""Sampled and discretised scenario sets."""

from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenario_models import FEEDER, Study
from scipy import stats

import gridlang


def test_a_relative_error_is_drawn_for_each_instance_and_period() -> None:
    study = Study("scenarios s = monte_carlo(4000) { pv.profile ~ normal(sd = 10 %) }")
    profile = study["pv.profile"]
    assert not profile[:, 0].any()
    errors = (profile[:, 1:] / [[0.5], [0.9]] - 1).reshape(4000, 6)
    assert stats.kstest(errors.ravel(), "norm", (0, 0.1)).pvalue > 0.01
    assert_allclose(np.corrcoef(errors.T), np.eye(6), atol=0.06)


@pytest.mark.parametrize(
    ("field", "shown", "distinct"),
    [
        ("sun ~ normal(sd = 5 %)", "pv.profile / (0.5 + 0.4 * (period == 2))", 2),
        ("load.profile ~ normal(sd = 5 %)", "load.profile", 64),
        ("load.profile ~ normal(sd = 5 %, same over time)", "load.profile", 32),
        ("load.profile ~ normal(sd = 5 %, same over instance)", "load.profile", 2),
        ("load.profile ~ normal(sd = 5 %, same over time, instance)", "load.profile", 1),
        ("load[2, 3].profile ~ normal(sd = 5 %)", "load.profile", 5),
    ],
)
def test_axes_can_share_a_draw(field: str, shown: str, distinct: int) -> None:
    found = Study(f"scenarios s = monte_carlo(2) {{ {field} }}")[shown]
    assert len(np.unique(found[0, -2:].round(9))) == distinct


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("normal(sd = 5 kW)", stats.norm(100, 5)),
        ("normal(mean = 1 MW, sd = 50 kW)", stats.norm(1000, 50)),
        ("normal(sd = 100 %)", stats.truncnorm(-1, np.inf, 100, 100)),
        ("normal(sd = 100 %, min = -inf)", stats.norm(100, 100)),
        ("normal(sd = 10 %, min = 90 kW, max = 120 kW)", stats.truncnorm(-1, 2, 100, 10)),
        ("uniform(20 kW, 2 * limit)", stats.uniform(20, 180)),
        ("uniform(90 %, 130 %, relative = true)", stats.uniform(90, 40)),
        ("weibull(shape = 2, scale = 8 kW)", stats.weibull_min(2, scale=8)),
        ("beta(2, 5, high = 1 MW)", stats.beta(2, 5, scale=1000)),
    ],
)
def test_a_latin_hypercube_has_one_sample_in_each_stratum(law: str, reference: Any) -> None:
    drawn = Study(f"scenarios s = latin_hypercube(200) {{ limit ~ {law} }}")["limit"]
    assert np.array_equal(np.floor(200 * reference.cdf(np.sort(drawn.ravel()))), np.arange(200))


def test_empirical_draws_follow_the_history() -> None:
    study = Study('scenarios s = latin_hypercube(500) { level ~ empirical(csv("year.csv", "wind")) }')
    assert study["level"].mean() == pytest.approx(0.294, abs=0.002)
    mix = '0.5 * csv("year.csv", "wind") + 0.25 * csv("year.csv", "hydro")'
    mixed = Study(f"scenarios s = latin_hypercube(500) {{ level ~ empirical({mix}) }}")
    assert mixed["level"].mean() == pytest.approx(0.5 * 0.294 + 0.25 * 0.376, abs=0.002)
    outages = Study("scenarios s = latin_hypercube(8) { pv.curtailable ~ empirical([0, 1, 1, 1]) }")
    assert_allclose(outages["pv.curtailable"].mean(axis=0), 0.75)


@pytest.mark.parametrize("target", ["pv.profile", "sun"])
@pytest.mark.parametrize("law", ["normal(sd = 200 %)", "normal(mean = 1, sd = 3)", "weibull(1, 2)"])
def test_draws_stay_within_the_checks_of_the_device(target: str, law: str) -> None:
    profile = Study(f"scenarios s = latin_hypercube(300) {{ {target} ~ {law} }}")["pv.profile"]
    assert 0 <= profile.min() < 0.05 and 1.95 < profile.max() < 2


def test_draws_obey_checks_of_the_model_and_of_a_users_device() -> None:
    study = Study("""device Pump at bus { param p: kW; param most: kW; check -most <= p and p <= most }
    Pump pump at 2, 3 { p = -10 kW, most = 11 kW }
    check 0.9 < level
    scenarios s = monte_carlo(300) { pump.p ~ normal(sd = 100 %), level ~ normal(sd = 1) }""")
    assert -11 <= study["pump.p"].min() < -10.9 and -0.3 < study["pump.p"].max() <= 0
    assert 0.9 < study["level"].min() < 0.92


def test_both_seeds_count_and_the_same_seeds_repeat() -> None:
    def drawn(own: int, run: int) -> tuple[float, ...]:
        text = f"scenarios s = monte_carlo(5, seed = {own}) {{ level ~ normal(sd = 1 %) }}"
        return tuple(Study(text, run)["level"].ravel())

    assert drawn(1, 2) == drawn(1, 2)
    assert len({drawn(1, 2), drawn(2, 1), drawn(1, 3), drawn(2, 2), drawn(1, -1)}) == 5


@pytest.mark.parametrize("matching", ["iman_conover", "swarm"])
def test_correlations_match_in_each_period_and_leave_the_marginals(matching: str) -> None:
    draws = f"""scenarios s = latin_hypercube(200, matching = {matching}) {{
      pv.profile ~ empirical(csv("year.csv", "wind"))
      heat ~ weibull(2, 5)
    """
    study = Study(f"""{draws} correlation(pv[10, 14].profile) = 0.7
      correlation(pv[31].profile, heat) = -0.4
    }}""")
    wanted = [[1, 0.7, 0, 0], [0.7, 1, 0, 0], [0, 0, 1, -0.4], [0, 0, -0.4, 1]]
    for samples in np.concatenate([study["pv.profile"], study["heat"]], axis=2).transpose(1, 2, 0):
        assert_allclose(np.corrcoef(samples), wanted, atol=0.02)
    assert_allclose(np.sort(study["pv.profile"], 0), np.sort(Study(draws + "}")["pv.profile"], 0))


def test_a_matrix_follows_the_order_of_the_selection() -> None:
    wanted = [[1, 0.8, 0.1], [0.8, 1, -0.3], [0.1, -0.3, 1]]
    study = Study(f"""scenarios s = monte_carlo(300) {{
      load.profile ~ normal(sd = 10 %, same over time)
      correlation(load[9, 2, 5].profile) = {wanted}
    }}""")
    assert_allclose(np.corrcoef(study["load[9, 2, 5].profile"][:, 0].T), wanted, atol=0.01)


def test_wasserstein_gives_the_five_by_five_errors_of_a_normal() -> None:
    head = FEEDER.replace("time 3", "time 24").replace("[0, 0.5, 0.9]", 'csv("day.csv", "pv")')
    study = Study(
        "scenarios s = wasserstein(5) { pv.profile ~ normal(sd = 10 %), heat ~ normal(sd = 2 MW) }",
        head=head.replace("[10, 20, 30]", "50"),
    )
    points = np.array([-1.8124, -0.7416, 0, 0.7416, 1.8124])
    shares = [0.1008, 0.2546, 0.2892, 0.2546, 0.1008]
    assert_allclose(study.set.probabilities.reshape(5, 5), np.outer(shares, shares), atol=5e-5)
    factors = np.repeat(1 + 0.1 * points, 5)[:, None, None]
    assert_allclose(study["pv.profile"], factors * study["sun"] * np.ones(3), atol=2e-5)
    assert_allclose(study["heat"][:, 7, 0], np.tile(50_000 + 2000 * points, 5), atol=0.5)


@pytest.mark.parametrize(("wanted", "warns"), [(-0.9, True), (0.5, False)])
def test_a_correlation_out_of_reach_gives_a_warning(wanted, warns) -> None:
    model = gridlang.loads(f"""
        network ieee33
        PV pv at 10, 14 {{ rating = 1 MVA, profile = 0.5 }}
        scenarios s = monte_carlo(40) {{
          pv.profile ~ beta(0.3, 5)
          correlation(pv.profile) = {wanted}
        }}
        minimize expect(sum(line.loss)) in kW
    """)
    assert ["where -0.9 is wanted" in warning for warning in model.solve().warnings] == [True] * warns
