"""Huang, Ni, Li, Ju and Wu: day-ahead reactive scheduling with flexible loads."""

from collections.abc import Iterator

from gridlang.api.result import Result
from gridlang.papers.layout import Exhibit, beside, days, failures, number, table
from gridlang.papers.runs import Runs
from gridlang.report import canvas, tables
from gridlang.report.arrays import cube, expected

TITLE = "Day-ahead reactive scheduling with flexible loads"
_CASES = ("1: no control", "2: banks and PV", "3: flexible loads too")
_TABLE_3 = ((67.83, 67.96, 22406), (37.31, 37.06, 907), (37.08, 36.86, 306))


def exhibits(runs: Runs) -> Iterator[Exhibit]:
    cases = [runs.solve({"case": case}, judge="fresh") for case in (1, 2, 3)]
    full = cases[-1]
    yield Exhibit("Figure 9: voltages at noon", "In the scenario with the highest voltage.", _voltages(cases))
    headings = ("case", "deviation on the forecast", "expected deviation", "voltages outside the band")
    rows = [
        (
            name,
            beside(number(each, "f1"), f1),
            beside(number(each, "f2"), f2),
            beside(number(each, "scenario_violations"), count, 0),
            beside(number(each, "f2", judged=True)),
            beside(number(each, "scenario_violations", judged=True), digits=0),
            failures(each),
        )
        for name, each, (f1, f2, count) in zip(_CASES, cases, _TABLE_3, strict=True)
    ]
    fresh = ("fresh samples: deviation", "outside the band, for as many samples", "plan fails")
    yield Exhibit("Table 3: the three cases", tables=[table((*headings, *fresh), rows)])
    yield Exhibit(
        "Table 1 and figure 6: the front and the pick", "", full.plot("pareto"), tables.fronts(full)
    )
    calls = full.reports["call_schedule"]
    hours = [
        (bus, ", ".join(f"{hour * full.period_hours:g}:00" for hour in row.nonzero()[0]))
        for bus, row in zip(calls.coords["instance"], calls.data.round(), strict=True)
    ]
    yield Exhibit("Table 2: calls on the flexible loads", tables=[table(("bus", "hours"), hours)])
    yield Exhibit("Figures 5, 7 and 8: the forecast and the schedules", "", _schedules(full))


def _voltages(cases: list[Result]) -> canvas.Picture:
    picture, (axes,) = canvas.panels(1, 3.2)
    noon = [each["bus.v"].isel(time=round(12 / each.period_hours)) for each in cases]
    worst, entries = int(noon[0].max("instance").to_numpy().argmax()), {}
    for name, each, colour, style in zip(_CASES, noon, canvas.SERIES, ("-", "-", "--"), strict=False):
        (entries[name],) = axes.plot(
            each["instance"], each.isel(scenario=worst), style, color=colour, marker="."
        )
    entries["the band's edge"] = axes.axhline(1.07, color=canvas.RED, linestyle=":")
    axes.set(xlabel="bus", ylabel="voltage [pu]")
    canvas.legend(axes, entries)
    return picture


def _schedules(result: Result) -> canvas.Picture:
    picture, (forecast, banks, *reactive) = canvas.panels(4)
    load, sun = (result[f"day_ahead:{name}"].sum("instance") for name in ("load.demand", "pv.p"))
    days(forecast, "Forecast [kW]", {"load": load, "PV": sun})
    days(
        banks,
        "Capacitors [kvar]",
        {f"bus {each['instance'].item()}": each for each in result["day_ahead:cb.q"]},
    )
    for axes, name, title in zip(reactive, ("pv.q", "fl.q"), ("PV injects", "Loads absorb"), strict=True):
        means = zip(
            result.values[name].coords["instance"], expected(cube(result.values[name]), result), strict=True
        )
        days(axes, f"{title} [kvar]", {f"bus {bus}": mean for bus, mean in means})
    return picture
