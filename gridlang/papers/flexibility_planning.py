"""Cheng, Fu, Li, Gao and Wang: flexibility planning."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridlang.api.result import Result
from gridlang.papers.layout import (
    Exhibit,
    bars,
    beside,
    built,
    days,
    failures,
    in_a_row,
    number,
    summed,
    table,
)
from gridlang.papers.runs import Runs
from gridlang.report import canvas, tables
from gridlang.report.time_plots import band
from gridlang.report.verdict import percent

TITLE = "Flexibility planning"
_SCHEMES = ("1: turbines", "2: storage", "3: both, for cost", "4: both", "5: and demand response")
_FIGURES = {
    "total_cost": ("total cost [million CNY]", 1e6, (4.23, 5.58, 3.60, 3.89, 2.78)),
    "curtailed": ("curtailed on the worst day [MWh]", 1, (2.04, 0, 1.93, 0.15, 0)),
    "shed": ("shed on the worst day [MWh]", 1, (0, 5.66, 0, 0, 2.4)),
    "insufficiency_rate": ("insufficiency [%]", 1, (20.65, 39.8, 9.67, 2.3, 2)),
}
_PRINTED_PRICES = {"storage_power_price": "10000 CNY/kW", "storage_energy_price": "8000 CNY/kWh"}


def exhibits(runs: Runs) -> Iterator[Exhibit]:
    schemes = {name: runs.solve({"scheme": at}, judge="year") for at, name in enumerate(_SCHEMES, 1)}
    both, full = (schemes[name] for name in _SCHEMES[3:])
    yield Exhibit("Table 4 as a picture", "", _overview(schemes))
    rows = [
        (
            name,
            built(each, "turbines"),
            built(each, "batteries"),
            *(beside(number(each, key, unit), theirs[at]) for key, (_, unit, theirs) in _FIGURES.items()),
            percent(each.gap),
        )
        for at, (name, each) in enumerate(schemes.items())
    ]
    headings = ("scheme", "turbines", "batteries", *(heading for heading, *_ in _FIGURES.values()), "gap")
    yield Exhibit(
        "Tables 3 and 4: the five schemes", "Sites are given as bus: units.", None, [table(headings, rows)]
    )

    one_day = runs.solve({"scheme": 4, "seasons": 1}, judge="year")
    judged = [
        (
            name,
            *(beside(number(each, key, unit, judged=True)) for key, (_, unit, _) in _FIGURES.items()),
            failures(each),
        )
        for name, each in {**schemes, "4, planned on one day": one_day}.items()
    ]
    caption = (
        "A single day has no envelope, so there the flexibility that is called for is the day's own ramps."
    )
    yield Exhibit(
        "The plans on every day of the year",
        caption,
        None,
        [table(("scheme", *headings[3:-1], "plan fails"), judged)],
    )
    yield Exhibit(
        "Table 2: one day against several",
        "Scheme 4.",
        None,
        [_variants({"several days": both, "one day": one_day})],
    )
    without = runs.solve({"scheme": 5, "compensation": False})
    yield Exhibit(
        "Figures 9 to 11: reactive compensation",
        "Scheme 5.",
        _compensation(without, full),
        [_variants({"A: without": without, "B: with": full})],
    )
    changed = {
        "as it stands": both,
        "storage at the printed prices": runs.solve({"scheme": 4, **_PRINTED_PRICES}),
        "penetration by power": runs.solve({"scheme": 4, "penetration_by": "power"}),
    }
    yield Exhibit("One assumption changed", "Scheme 4.", None, [_variants(changed)])
    yield Exhibit("Figure 4: the days", "", _profiles(full), tables.typical_days(full))
    yield Exhibit(
        "Figures 5 to 8: operation",
        "Scheme 5, but for the net load that each scheme leaves.",
        _operation(schemes),
    )


def _variants(results: Mapping[str, Result]) -> tables.Table:
    rows = [
        (
            name,
            built(each, "turbines"),
            built(each, "batteries"),
            beside(number(each, "invested", 1e6)),
            *(beside(number(each, key, unit)) for key, (_, unit, _) in _FIGURES.items()),
            beside(number(each, "losses"), digits=0),
        )
        for name, each in results.items()
    ]
    figures = (heading for heading, *_ in _FIGURES.values())
    return table(("", "turbines", "batteries", "investment [million CNY]", *figures, "losses [MWh]"), rows)


def _overview(schemes: Mapping[str, Result]) -> canvas.Picture:
    picture, panels = canvas.panels(2, 3.0)
    for axes, key in zip(panels, ("total_cost", "insufficiency_rate"), strict=True):
        heading, unit, theirs = _FIGURES[key]
        groups = {"ours": [number(each, key, unit) for each in schemes.values()], "the paper's": theirs}
        bars(axes, heading, [f"scheme {name[0]}" for name in schemes], groups)
    return picture


def _profiles(result: Result) -> canvas.Picture:
    picture, (loads, weather) = canvas.panels(2)
    days(loads, "Load", {name: result[name] for name in ("industrial", "commercial", "residential")})
    days(weather, "Weather", {name: result[name] for name in ("sun", "breeze")})
    return picture


def _operation(schemes: Mapping[str, Result]) -> canvas.Picture:
    picture, (room, left, tariff, dispatch) = canvas.panels(4)
    full = schemes[_SCHEMES[-1]]
    days(room, "Net load, and how far it may move [kW]", {"net load": full["net"]}, legend=False)
    low, high = (
        in_a_row(each) for each in (full["net"] - full["down_supply"], full["net"] + full["up_supply"])
    )
    band(room, np.arange(len(low) + 1.0), low, high, canvas.BLUE)
    pure = {
        name[0]: each["net"] - summed(each, "turbine.p", "battery.p") + summed(each, "customer.change")
        for name, each in schemes.items()
    }
    days(left, "Net load left [kW]", pure)
    days(tariff, "Tariff for demand response [CNY/kWh]", {"tariff": full["tariff"]}, legend=False)
    sources = {"grid": "grid.p", "turbines": "turbine.p", "storage": "battery.p", "demand": "customer.change"}
    days(dispatch, "Power [kW]", {label: summed(full, name) for label, name in sources.items()})
    return picture


def _compensation(without: Result, within: Result) -> canvas.Picture:
    picture, (output, losses, lowest, highest) = canvas.panels(4)
    both = {"A": without, "B": within}
    days(
        output, "Compensation [kvar]", {"SVCs": summed(within, "svc.q"), "capacitors": summed(within, "cb.q")}
    )
    days(losses, "Losses [kW]", {name: summed(each, "line.loss") for name, each in both.items()})
    days(lowest, "Lowest voltage [pu]", {name: each["bus.v"].min("instance") for name, each in both.items()})
    days(
        highest, "Highest voltage [pu]", {name: each["bus.v"].max("instance") for name, each in both.items()}
    )
    return picture
