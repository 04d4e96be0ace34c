"""Typical days and their envelopes."""

import numpy as np
import pytest
from attrs import astuple
from numpy.testing import assert_allclose
from scenario_models import MODELS, PLACE, Study, load, values

import gridlang
from gridlang.diagnostics import GridError
from gridlang.syntax import tree as t
from gridlang.uncertainty.sets import scenario_set

HEAD = """network ieee33
time 24 periods of 1 h
series demand = 1
series sun = 0.5
set load { profile = demand }
PV pv at 10, 14 { rating = 1 MVA, profile = sun }
let net = net_load(load.demand, pv.available)
"""
HISTORY = '{ demand = csv("year.csv", "commercial"), sun = csv("year.csv", "pv") }'
YEAR = np.genfromtxt(MODELS / "year.csv", delimiter=",", names=True).reshape(365, 24)


def test_one_day_a_season_is_the_mean_of_its_months() -> None:
    study = Study(f"scenarios s = typical_days(1, seasons = 4) {HISTORY}", head=HEAD)
    assert study.set.labels == ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
    assert_allclose(study.set.probabilities * 365, [90, 92, 92, 91])
    summer = YEAR[151:243]
    assert_allclose(study["sun"][2, :, 0], summer["pv"].mean(axis=0))
    net = 3715 * summer["commercial"] - 2000 * summer["pv"]
    assert_allclose(study["upper(net)"][2, :, 0], net.max(axis=0))
    assert_allclose(study["lower(net)"][2, :, 0], net.min(axis=0))


def test_weighted_days_keep_the_years_mean_and_combine_columns() -> None:
    history = '{ load.profile = (csv("year.csv", "commercial") + csv("year.csv", "industrial")) / 2 }'
    study = Study(f"scenarios s = typical_days(5) {history}", head=HEAD)
    assert study.set.labels == (1, 2, 3, 4, 5)
    mean = (YEAR["commercial"] + YEAR["industrial"]).mean(axis=0) / 2
    assert_allclose(study["expect(load[2].profile)"].ravel(), mean)


def test_simulated_years_are_seeded_and_keep_the_seasons() -> None:
    text = f"scenarios s = typical_days(1, seasons = 4, years = 2) {HISTORY}"
    first, again, other = (Study(text, seed, HEAD)["sun"] for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert first[2].mean() == pytest.approx(YEAR["pv"][151:243].mean(), rel=0.15)
    assert first[0].mean() < first[2].mean() / 2


def test_envelopes_survive_products_and_reduction() -> None:
    text = f"""scenarios days = typical_days(1, seasons = 4) {HISTORY}
    scenarios growth {{ now {{}}, later {{ pv.rating = 2 MVA }} }}
    """
    days = Study(text + "scenarios s = days", head=HEAD)["upper(pv[10].available)"]
    study = Study(text + "scenarios s = reduce(growth * days, 7)", head=HEAD)
    seasons = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
    for label, found in zip(study.set.labels, study["upper(pv[10].available)"], strict=True):
        growth, season = str(label).split("/")
        assert_allclose(found, days[seasons.index(season)] * (2 if growth == "later" else 1))


def test_an_envelope_works_in_a_device_and_is_the_value_itself_on_the_forecast() -> None:
    text = f"extend PV {{ let best = upper(available) }}\nscenarios s = typical_days(1) {HISTORY}"
    study = Study(text, head=HEAD)
    assert_allclose(study["pv.best"][0, :, 1], 1000 * YEAR["pv"].max(axis=0))
    assert_allclose(values(study.sources, None, "pv.best"), 500)


def test_an_envelope_refuses_what_it_cannot_replay() -> None:
    study = Study(f"function top(x) = upper(x)\nscenarios s = typical_days(1) {HISTORY}", head=HEAD)
    with pytest.raises(GridError, match="function's argument"):
        study["top(sun)"]
    with pytest.raises(GridError, match="depends on a decision"):
        study["upper(pv.q)"]


def warnings_of(text, head=HEAD):
    found = []
    scenario_set(load(head + text), t.Word(PLACE, "s"), None, 0, found)
    return [each.message for each in found]


def test_a_real_day_is_the_medoid_of_its_season():
    study = Study(f"scenarios s = typical_days(1, seasons = 4, real = true) {HISTORY}", head=HEAD)
    scaled = np.hstack([YEAR[name] / np.ptp(YEAR[name]) for name in ("commercial", "pv")])[151:243]
    medoid = 151 + ((scaled[:, None] - scaled) ** 2).sum(axis=(1, 2)).argmin()
    assert study.set.labels[2] == f"day {medoid + 1} (Jun-Aug)"
    assert_allclose(study["sun"][2, :, 0], YEAR["pv"][medoid])
    assert_allclose(study.set.probabilities * 365, [90, 92, 92, 91])


def test_extreme_days_stand_for_themselves_and_outlast_a_reduction():
    days = f"scenarios days = typical_days(6, real = true, extremes = net) {HISTORY}\n"
    study, net = Study(days + "scenarios s = days", head=HEAD), 3715 * YEAR["commercial"] - 2000 * YEAR["pv"]
    highest, lowest = net.max(axis=1).argmax(), net.min(axis=1).argmin()
    assert study.set.labels[6:] == (f"day {highest + 1} (highest net)", f"day {lowest + 1} (lowest net)")
    assert_allclose(study["net"][6:, :, 0], net[[highest, lowest]])
    assert_allclose([*study.set.probabilities[6:], study.set.probabilities.sum()], [1 / 365, 1 / 365, 1])
    errors = "scenarios e { low 30 % { load.p = 0.9 * load.p }, high 70 % {} }\n"
    few = Study(days + errors + "scenarios s = reduce(days * e, 3)", head=HEAD).set
    assert few.labels[1:] == tuple(f"{label}/high" for label in study.set.labels[6:])


def test_each_history_has_its_own_extremes():
    study = Study(f"scenarios s = typical_days(2, extremes = true) {HISTORY}", head=HEAD)
    assert study.set.labels[:2] == (1, 2) and len(study.set.labels) == 6
    assert study["demand"].max() == YEAR["commercial"].max() and study["sun"].max() == YEAR["pv"].max()
    assert study["sun"].sum(axis=1).min() == pytest.approx(YEAR["pv"].sum(axis=1).min())


@pytest.mark.parametrize(
    ("extremes", "cause"),
    [("load.demand", "for each instance"), ("3", "same on every day"), ("sum(grid.p over instance)", "")],
)
def test_extremes_need_one_known_number_a_period(extremes, cause):
    with pytest.raises(GridError, match=f"model.grid:8:.*{cause}"):
        Study(f"scenarios s = typical_days(2, extremes = {extremes}) {HISTORY}", head=HEAD)


def test_the_result_tells_how_well_the_days_fit(tmp_path):
    text = f"{HEAD}scenarios s = typical_days(1) {HISTORY}\nscenarios year = every_day(s)\n"
    result = gridlang.loads(text + "minimize expect(sum(line.loss))", folder=MODELS).solve(jobs=1)
    assert len(result.probabilities.data) == 1
    sun, mean, steps = result.typical_days[1], YEAR["pv"].mean(axis=0), np.abs(np.diff(YEAR["pv"]))
    assert_allclose(astuple(sun.history), [mean.mean(), 1, steps.mean(), steps.max()])
    assert_allclose(astuple(sun.days)[:3], [mean.mean(), mean.max(), np.abs(np.diff(mean)).mean()])
    assert f"{mean.max():.4g} ({round(100 * (mean.max() - 1))} %)" in repr(result)
    result.save(tmp_path)
    assert gridlang.load_result(tmp_path).typical_days == result.typical_days


def test_every_day_is_the_history():
    study = Study(f"scenarios days = typical_days(3) {HISTORY}\nscenarios s = every_day(days)", head=HEAD)
    assert_allclose(study["sun"][..., 0], YEAR["pv"])
    with pytest.raises(GridError, match="needs typical days"):
        Study("scenarios a { one {}, two {} }\nscenarios s = every_day(a)", head=HEAD)


def test_simulated_years_warn_of_the_correlation_that_they_lose():
    text = "scenarios s = typical_days(1, years = 1) "
    text += '{ demand = csv("year.csv", "wind"), sun = csv("year.csv", "wind2") }'
    (warning,) = warnings_of(text)
    assert (
        f"demand and sun from {np.corrcoef(YEAR['wind'].ravel(), YEAR['wind2'].ravel())[0, 1]:.2f} to"
        in warning
    )
    assert not warnings_of(text.replace(", years = 1", ""))


@pytest.mark.parametrize("seed", range(3))
def test_a_reduction_keeps_its_correlations_or_warns(seed):
    head = "network ieee33\nWindTurbine wind at 10, 14, 31 { rating = 1 MVA, profile = 0.3 }\n"
    head += f"""scenarios all = latin_hypercube(600, seed = {seed}) {{
      wind.profile ~ empirical(csv("year.csv", "wind"))
      correlation(wind.profile) = 0.4
    }}\n"""

    def misses(text):
        study = Study(text, head=head)
        covariance = np.cov(study["wind.profile"][:, 0].T, aweights=study.set.probabilities)
        assert study.set.probabilities.min() > 0 and study.set.probabilities.sum() == pytest.approx(1)
        return (covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)))[np.triu_indices(3, 1)] - 0.4

    plain, kept = (f"scenarios s = reduce(all, 15{more})" for more in ("", ", keep_correlations = true"))
    worst = max(misses(plain), key=abs)
    said = [f"from 0.40 to {0.4 + worst:.2f}" in each for each in warnings_of(plain, head)]
    assert said == [True] * bool(abs(worst) > 0.05) and (said or seed == 1)
    assert np.abs(misses(kept)).max() < 0.03 and not warnings_of(kept, head)
