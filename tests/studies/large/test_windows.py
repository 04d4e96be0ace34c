"""A template that is cut into windows gives what the model gives when it is written out."""

import pytest
import xarray
from large_models import feeder, least_cost

import gridlang
from gridlang.methods import policy
from gridlang.powerflow import sweep

pytestmark = pytest.mark.usefixtures("in_windows")
SAMPLED = """
network ieee33
time 2 periods of 1 h
PV pv at 18 { rating = 2.5 MVA, profile = 0.8, min_pf = 0.98 }
set load { profile = 0.5 }
set bus { vmax = 1.2 pu }
scenarios many = monte_carlo(30) { load.profile ~ normal(sd = 20 %) }
scenarios few = reduce(many, 9)
report mean_import = expect(grid.p) in kW
"""
LOSSES = "minimize expect(sum(line.loss)) + 5 kW in kW\n"


def both(text, **options):
    model = gridlang.loads(text)
    return model.solve(jobs=2, **options), model.solve(decompose="blocks", **options)


def test_every_value_is_that_of_the_whole():
    split, whole = both(SAMPLED + LOSSES, gap=1e-6)
    assert (split.status, split.objective, split.bound) == (
        "optimal",
        *[pytest.approx(whole.objective, rel=1e-6)] * 2,
    )
    for name in (*whole.values, "mean_import", "bus.active_balance"):
        xarray.testing.assert_allclose(
            split[name], whole[name], rtol=2e-3, atol=1e-3 * abs(whole[name]).max().item()
        )
    assert split.probabilities.data == pytest.approx(whole.probabilities.data)
    assert split.network.voltage.data == pytest.approx(whole.network.voltage.data, abs=1e-5)
    assert split.network.rating.dims == whole.network.rating.dims
    assert split.ac_check.min_voltage_pu == pytest.approx(whole.ac_check.min_voltage_pu, abs=1e-5)


def test_inexact_points_are_counted_over_all_windows():
    split, whole = both(SAMPLED + "minimize expect(voltage_deviation(bus))")
    assert split.notes == whole.notes != ()
    assert (split.status, split.objective) == ("optimal", pytest.approx(whole.objective, rel=1e-3))


@pytest.mark.parametrize(
    "tie",
    [
        "report shown = cvar(sum(line.loss), 80 %) in kW",
        "report shown = sum(load.demand) / expect(sum(load.demand))",
        "report shown = grid.p - expect(grid.p) in kW",
        "report shown = worst(max(prev(grid.p) - last(grid.p) + bus[18].v * 1 MW)) in kW",
        "constraint expect(sum(pv.q)) <= 0 kvar\nreport shown = expect(sum(pv.q)) + 1 Mvar in kvar",
        "stage first { decide pv.q }\nreport shown = pv.q in kvar",
    ],
)
def test_what_ties_the_scenarios_is_honoured(tie):
    split, whole = both(f"{SAMPLED}{tie}\n{LOSSES}", gap=1e-6)
    assert (split.status, split.objective) == ("optimal", pytest.approx(whole.objective, rel=1e-5))
    xarray.testing.assert_allclose(split["shown"], whole["shown"], rtol=1e-3, atol=1e-2)


def test_a_non_convex_objective_is_solved_by_the_general_methods():
    split, whole = both(SAMPLED + "minimize expect(sum(line.loss) + sum(grid.p) * sum(pv.q) / 100 MW) in kW")
    assert split.ac_check.passed and split.objective == pytest.approx(whole.objective, rel=1e-3)


@pytest.mark.parametrize("text", [SAMPLED + LOSSES, least_cost("sizing", 2)], ids=["apart", "tied"])
def test_the_number_of_jobs_changes_nothing(text):
    many, one = (gridlang.loads(text).solve(jobs=jobs) for jobs in (4, 1))
    xarray.testing.assert_identical(many["bus.v"], one["bus.v"])


def test_a_front_is_that_of_the_whole(monkeypatch):
    monkeypatch.setattr(policy, "WRITABLE_STAGE", 0)
    text = feeder(0)[0] + "Storage battery at 12 { power = 500 kW, capacity = 2 MWh, efficiency = 95 % }\n"
    text += "objective cost = sum(price * grid.p * dt) in EUR\nobjective peak = max(grid.p) in kW\n"
    split, whole = both(text + "minimize cost, peak\nsolve epsilon_constraint(peak = [1400 kW, 1600 kW])")
    assert split.methods[0] == "reduced space"
    for own, other in zip(*(each.stages[0].pareto.points for each in (split, whole)), strict=True):
        assert (own.status, own.objectives["cost"]) == (
            other.status,
            pytest.approx(other.objectives["cost"], rel=1e-3),
        )


def test_progress_counts_the_windows_and_tells_the_time_left():
    seen = []
    gridlang.loads(SAMPLED + LOSSES).solve(jobs=1, progress=seen.append)
    counted = [each for each in seen if "windows" in each.task]
    assert [each.task for each in counted] == [f"solving, {done} of 5 windows" for done in range(1, 6)]
    assert counted[-2].seconds_left > counted[-1].seconds_left == 0


@pytest.mark.parametrize(
    "more",
    [
        "PV pv at 9 { rating = 2 MVA, profile = sun, fixed_pf = 0.9 }",
        "Line tie between (2, 11) { r = 3 ohm, x = 6 ohm * demand }",
        "Generator engine at 10 { pmin = 300 kW, pmax = 300 kW, qmin = -2 Mvar, qmax = 2 Mvar, holds_voltage = true }",
        "device Lamp at bus { draw active 400 kW * sun * bus.v2 }\nLamp lamp at 7, 12",
    ],
)
def test_a_power_flow_by_windows_is_the_one_at_once(monkeypatch, more):
    model, seen = gridlang.loads(feeder(0)[0] + more), []
    split = model.power_flow(jobs=2, progress=seen.append)
    monkeypatch.setattr(policy, "LARGE_STAGE", 1e9)
    whole = model.power_flow()
    assert seen[-1].task == "power flow, 3 of 3 windows" and split.values.keys() == whole.values.keys()
    assert (split.losses_kw, split.load_mw) == pytest.approx((whole.losses_kw, whole.load_mw), rel=1e-8)
    for name in whole.values:
        xarray.testing.assert_allclose(split[name], whole[name], atol=1e-5)


def test_the_compiled_sweep_gives_the_same(monkeypatch):
    model = gridlang.loads(feeder(0)[0] + "Line tie between (2, 11) { r = 3 ohm, x = 6 ohm, ratio = 1.02 }")
    plain = model.power_flow()["bus.v"].load()
    monkeypatch.setattr("gridlang.studies.power_flow._FEWEST_POINTS", 6)
    monkeypatch.setattr("gridlang.powerflow.flow._WORTH_THE_KERNEL", 0)
    counts, by_residuals = [], sweep._by_residuals
    monkeypatch.setattr(
        sweep, "_by_residuals", lambda circuit: counts.append(circuit.count) or by_residuals(circuit)
    )
    xarray.testing.assert_allclose(model.power_flow()["bus.v"], plain, rtol=0, atol=1e-9)
    assert counts == [2]


@pytest.mark.parametrize("most", ["10 MVA", "1e6 MVA"])
def test_a_sum_that_cancels_is_judged_by_its_terms(most):
    text = feeder(0)[0] + f"PV pv at 3 {{ rating = choose 0 MVA .. {most}, profile = sun }}\n"
    split, whole = both(text + "constraint sum(grid.p * dt) <= 0 kWh\nminimize sum(pv.rating) in MVA")
    assert (split.status, split.methods) == ("optimal", ("reduced space",))
    assert split.objective == pytest.approx(whole.objective, rel=1e-3)
