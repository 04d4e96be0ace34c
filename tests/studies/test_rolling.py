"""A rolling horizon, against a loop of linear programs."""

import numpy as np
import pytest
from scipy import optimize
from three_buses import refusal, solve

RANDOM = np.random.default_rng(3)
ACTUAL, PREDICTED = RANDOM.uniform(1, 3, (2, 10)).round(3)
ONE_BUS = f"""
bus 1 {{ nominal = 1 kV }}
Substation grid at 1 {{}}
time 10 periods of 1 h
series actual = {ACTUAL.tolist()} in USD/kWh
series predicted = {PREDICTED.tolist()} in USD/kWh
"""
BATTERY = "Storage s at 1 { power = 1 kW, capacity = 3 kWh, cyclic = false }\n"


def by_hand(window, step, predicted):
    energy, cost = 1.5, 0.0
    for first in range(0, 10, step):
        prices = np.append(ACTUAL[first : first + step], predicted[first + step : first + window])
        sums, ones = np.tri(len(prices)), np.ones(len(prices))
        found = optimize.linprog(
            prices, np.vstack([sums, -sums]), [*(3 - energy) * ones, *energy * ones], bounds=(-1, 1)
        )
        energy, cost = energy + found.x[:step].sum(), cost + prices[:step] @ found.x[:step]
    return cost


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("window", "step"), [(4, 1), (5, 3), (10, 10)])
def test_the_state_is_carried_and_the_forecast_is_not_what_is_paid(window, step, large, request):
    if large:
        request.getfixturevalue("as_template")
    text = ONE_BUS + BATTERY + "minimize sum(forecast(actual, predicted) * grid.p * dt)"
    result = solve(text, window=f"{window} h", step=step)
    assert result.objective == pytest.approx(by_hand(window, step, PREDICTED), abs=1e-5)
    assert (result.status, result.bound) == ("feasible", None)


def test_a_least_up_time_outlasts_its_window():
    text = """Generator g at 1 { pmin = 1 kW, pmax = 1 kW, min_up = 4 h }
        minimize sum((if period == 2 then -9 else 1) * g.p)
        solve rolling(window = 2 h, step = 1 h)"""
    running = solve(ONE_BUS + text)["g.running"].values[0]
    assert running.tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 0, 0]


def test_a_limit_on_a_sum_counts_the_past():
    result = solve(
        ONE_BUS + "var y in 0 .. 1\nconstraint sum(y) <= 3\nmaximize sum(y * actual)", window=2, step=2
    )
    assert result["y"].values == pytest.approx(
        [1, 1, 1, *[0] * 7] if ACTUAL[2] > ACTUAL[3] else [1, 1, 0, 1, *[0] * 6], abs=1e-5
    )


def test_a_cycle_ends_where_it_began():
    text = ONE_BUS + BATTERY.replace("false", "true") + "minimize sum(actual * grid.p * dt)"
    result = solve(text, window=4, step=1)
    assert result.objective < -1 and float(result["s.p"].sum()) == pytest.approx(0, abs=1e-5)


def test_a_window_with_no_solution_does_not_make_the_model_infeasible():
    text = (
        ONE_BUS + BATTERY + "constraint s.energy >= 3 kWh * (period == 6)\nminimize sum(actual * grid.p * dt)"
    )
    result = solve(text, window=1, step=1, status=("stopped",))
    assert "the window from period 6 has no solution" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "said"),
    [("window = 2 h, step = 3 h", "step"), ("window = 90 min", "periods"), ("step = 1 h", "window")],
)
def test_bad_settings_are_refused(settings, said):
    (found,) = refusal(f"{ONE_BUS}solve rolling({settings})").diagnostics
    assert said in found.message + found.mend and found.line == 7
