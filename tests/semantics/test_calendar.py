"""Dates, clock times, lags, windows, groups and tables with a column for each instance, against pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from three_buses import FEEDER, refusal, solve

import gridlang

NUMBERS = np.random.default_rng(0).integers(1, 99, 12).tolist()
SERIES = f'time 12 periods of 10 days from "2024-01-05"\nseries x = {NUMBERS}\n'
X = pd.Series(NUMBERS, pd.date_range("2024-01-05", periods=12, freq="10D"), float)


def reported(text, **values):
    reports = solve(text + "".join(f"\nreport {name} = {each}" for name, each in values.items())).reports
    return [reports[name].data.tolist() for name in values]


@pytest.mark.parametrize("start", ["2024-03-30 12:00", "2024-10-26 12:00", "2024-12-29"])
def test_the_calendar_follows_the_zones_clock(start):
    text = f'time 120 periods of 30 min from "{start}" in "Europe/Berlin"\n'
    times = pd.date_range(start, periods=120, freq="30min", tz="Europe/Berlin")
    names = {"time_of_day": times.hour + times.minute / 60, "weekday": times.weekday + 1, "day": times.day}
    names |= {
        "day_of_year": times.dayofyear,
        "week": times.isocalendar().week,
        "month": times.month,
        "year": times.year,
    }
    assert reported(text, **{f"{name}s": name for name in names}) == [list(each) for each in names.values()]
    assert json.loads(solve(text + "report one = 1").to_json())["timestamps"] == [
        each.isoformat() for each in times
    ]


def test_clock_times_wrap_at_midnight_without_a_date():
    (night,) = reported("time 8 periods of 6 h", night="during(18:00, 06:30)")
    assert night == [1, 1, 0, 1] * 2


def test_timestamps_are_saved_and_opened(tmp_path):
    text = 'time 3 periods of 1 h from "2024-10-27 01:00" in "Europe/Berlin"\nvar y in period .. 9\nminimize sum(y)'
    (result := solve(text)).save(tmp_path)
    stamps = ["2024-10-27T01:00:00+02:00", "2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
    again = gridlang.load_result(tmp_path)
    assert list(again.timestamps) == stamps and again["y"].equals(result["y"])
    assert all(any(each in path.read_text("utf-8") for path in tmp_path.glob("*.csv")) for each in stamps)


@pytest.mark.parametrize("large", [False, True])
def test_lags_windows_and_groups(large, request):
    if large:
        request.getfixturevalue("as_template")
    by_month = X.groupby(X.index.month)
    expected = {
        "lag(y, 3, 0)": X.shift(3, fill_value=0),
        "lag(y, 20 days, 7)": X.shift(2, fill_value=7),
        "window(y, 4)": X.rolling(4, 1).sum(),
        "window(y, 25 days)": X.rolling(3, 1).sum(),
        "max(y by month)": by_month.max(),
        "min(y by month)": by_month.min(),
        "sum(y by month)": by_month.sum(),
        "mean(y by month)": by_month.mean(),
        "max(y by month)[2]": by_month.max()[2],
    }
    found = reported(
        SERIES + "var y in x .. 100\nminimize sum(y)", **{f"r{at}": each for at, each in enumerate(expected)}
    )
    for each, wanted in zip(found, expected.values(), strict=True):
        assert each == pytest.approx(np.asarray(wanted), abs=1e-4)


def test_a_limit_on_a_window_and_a_charge_on_each_months_peak_match_a_linear_program():
    text = "var cut in 0 .. 30\nconstraint window(cut, 3) <= 40\nminimize sum(max(x - cut by month)) + 0.1 * sum(cut)"
    months = np.eye(4)[X.index.month - 1]
    rows = np.block([[-np.eye(12), -months], [np.tri(12) - np.tri(12, k=-3), 0 * months]])
    found = optimize.linprog(
        [0.1] * 12 + [1] * 4, rows, [*-X, *[40] * 12], bounds=[(0, 30)] * 12 + [(None, None)] * 4
    )
    assert solve(SERIES + text).objective == pytest.approx(found.fun)


def test_a_choice_per_month():
    result = solve(
        SERIES + "param size = choose 0 .. 100 per month\nconstraint size >= x\nminimize sum(size)"
    )
    assert result.objective == pytest.approx(X.groupby(X.index.month).transform("max").sum())


@pytest.mark.parametrize(
    ("headings", "pattern"), [("3,2", ""), ("load 3,load 2", ""), ("P_3 [kW],P_2 [kW]", '"P_*", ')]
)
def test_a_table_gives_each_load_its_column(tmp_path, headings, pattern):
    (tmp_path / "m.csv").write_text(
        f"time,{headings}\n2024-06-10 23:00,9,9\n2024-06-11 00:00,1,2\n2024-06-11 01:00,3,4\n"
    )
    given = f'csv("m.csv", {pattern}each = load)' + " * 1 kW" * (not pattern)
    text = (
        f'time 2 periods of 1 h from "2024-06-11"\nset load {{ p = {given} }}\nreport p = load.demand in kW'
    )
    assert gridlang.loads(FEEDER + text, folder=tmp_path).power_flow().reports["p"].data == pytest.approx(
        np.array([[2, 4], [1, 3]])
    )


def test_a_load_without_a_column_is_named(tmp_path):
    (tmp_path / "m.csv").write_text("2,4,5\n1.5,1,1\n")
    with pytest.raises(gridlang.GridError, match=r"load\[3\]"):
        gridlang.loads(FEEDER + 'set load { profile = csv("m.csv", each = load) }', folder=tmp_path)


def test_each_investment_year_has_its_own_days():
    text = """
        time 2 periods of 12 h
        series need = [1, 1]
        scenarios early { a 25 % { need = 3 }, b 75 % { need = 1 } }
        scenarios late { c { need = 5 } }
        scenarios plan = years([2025, 2030], days = [early, late], until = 2032)
        param size = choose 0 .. 10 per year
        constraint size >= need
        minimize present_value(10 %, once = size - year_before(size), yearly = sum(need))"""
    factors = 1.1 ** -np.arange(7)
    assert solve(text).objective == pytest.approx(
        3 + 2 * factors[5] + 3 * factors[:5].sum() + 10 * factors[5:].sum()
    )


def test_corners_make_a_limit_robust_to_intervals():
    text = "param a = 1\nparam b = 1\nscenarios s = corners() { a = 1 .. 2, b = -3 .. 1 }\nparam y = choose 0 .. 9\n"
    assert solve(text + "constraint y >= a - b\nminimize y").objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time 2 periods of 1 h\nreport m = month", "from"),
        ('time 2 periods of 1 h from "2024-13-01"', "2024-13-01"),
        ('time 2 periods of 1 h from "2024-03-31 02:30" in "Europe/Berlin"', "02:30"),
        ('time 2 periods of 1 h from "2024-01-01" in "Europe/Berlim"', "Europe/Berlin"),
        ("time 2 periods of 1 h\nreport m = lag(period, 90 min, 0)", "whole number of periods"),
        ("time 2 periods of 1 h\nreport m = window(period, -1)", "zero or more"),
        ("minimize present_value(5 %, once = 1)", "years("),
    ],
)
def test_bad_input_is_refused_with_a_mend(text, said):
    (found,) = refusal(text).diagnostics
    assert said in found.message + found.mend and found.line and found.mend


@pytest.mark.parametrize(
    "name", ["month", "year", "day", "date", "per", "window", "lag", "during", "outages", "years"]
)
def test_a_new_word_is_still_a_name(name):
    assert reported(f"param {name} = 3\nparam y = choose 0 .. {name}\nmaximize y", own=f"{name} + y") == [
        pytest.approx(6)
    ]
