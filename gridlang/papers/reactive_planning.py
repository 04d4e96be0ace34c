"""Reactive power planning with plants that regulate their active and their reactive power."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist

from gridlang.api.result import Result
from gridlang.papers.layout import Exhibit, bars, beside, built, failures, number, table
from gridlang.papers.runs import Runs
from gridlang.report import canvas
from gridlang.report.verdict import percent

TITLE = "Reactive power planning"
_CASES = ("1: all means", "2: no curtailment", "3: the plants alone", "4: compensation alone")
_TABLE_2 = ((547, 83, 630), (780, 0, 780), (314, 1854, 2168), (None, None, None))
_COSTS = {"annual_investment": "investment", "curtailment_cost": "curtailment", "total_cost": "total"}
_DEVICES, _SEEDS = ("capacitors", "reactors", "svgs"), range(5)


def exhibits(runs: Runs) -> Iterator[Exhibit]:
    cases = [runs.solve({"case": case}) for case in (1, 2, 3, 4)]
    yield Exhibit("Table 2 and figure 1: costs and voltages", "On all the samples.", _overview(cases))
    rows = [
        (
            name,
            *(built(each, kind) for kind in _DEVICES),
            *(beside(number(each, key, 1e3), figure, 1) for key, figure in zip(_COSTS, theirs, strict=True)),
            beside(number(each, "voltage_penalty", 1e3), digits=1),
            percent(each.gap),
            beside(number(each, "total_cost", 1e3, judged=True), digits=1),
            beside(number(each, "worst_excess", judged=True), digits=4),
            failures(each),
        )
        for name, each, theirs in zip(_CASES, cases, _TABLE_2, strict=True)
    ]
    headings = (
        "case",
        *_DEVICES,
        *_COSTS.values(),
        "penalty",
        "gap",
        "all samples: total",
        "outside the band [pu]",
        "plan fails",
    )
    caption = "Sizes are given as bus: Mvar, and costs in thousands of CNY a year."
    yield Exhibit("Tables 1 and 2: the four cases", caption, None, [table(headings, rows)])

    first, third = ((each.out_of_sample or each).reports["curtailment"] for each in (cases[0], cases[2]))
    curtailed = [
        (label, beside(one), beside(other))
        for label, one, other in zip(first.coords["scenario"], first.data, third.data, strict=True)
        if max(one, other) > 5e-3
    ]
    yield Exhibit("Table 3: curtailment", tables=[table(("sample", "case 1 [MW]", "case 3 [MW]"), curtailed)])

    plans = [runs.solve({"case": 1}, seed=seed) if seed else cases[0] for seed in _SEEDS]
    costs = [
        [runs.solve({"case": 1}, plan=plan, judge="samples", seed=seed) for seed in _SEEDS] for plan in plans
    ]
    seeds = [
        (
            seed,
            *(built(plan, kind) for kind in _DEVICES),
            percent(plan.gap),
            beside(number(plan, "total_cost", 1e3, judged=True), digits=1),
            beside(
                sum(number(each, "total_cost", 1e3, judged=True) for each in tried) / len(tried), digits=1
            ),
        )
        for seed, plan, tried in zip(_SEEDS, plans, costs, strict=True)
    ]
    headings = ("seed", *_DEVICES, "gap", "cost on its own samples", "on those of all five seeds")
    yield Exhibit("Case 1 with other seeds", "Each seed draws other samples.", None, [table(headings, seeds)])


def _overview(cases: list[Result]) -> canvas.Picture:
    picture, (costs, voltages) = canvas.panels(2, 3.0)
    groups = {label: [number(each, key, 1e3) for each in cases[:3]] for key, label in _COSTS.items()}
    bars(costs, "thousand CNY a year", ["case 1", "case 2", "case 3"], groups)
    entries: dict[str, Artist] = {}
    for name, each, colour in zip(("case 1", "case 4"), (cases[0], cases[3]), canvas.SERIES, strict=False):
        highest = (each.out_of_sample or each).reports["highest_voltage"].data
        entries[name] = voltages.stairs(*np.histogram(highest, np.linspace(1.0401, 1.1001, 61)), color=colour)
    entries["the band's edge"] = voltages.axvline(1.06, color=canvas.RED, linestyle=":")
    voltages.set(xlabel="highest voltage [pu]", ylabel="samples", yscale="log")
    canvas.legend(voltages, entries)
    return picture
