"""Wang, Wang, Wang, Wu and Wang: soft open point planning with CVaR."""

from collections.abc import Iterator, Mapping

from gridlang.api.result import Result
from gridlang.papers.layout import Exhibit, bars, beside, built, failures, number, table
from gridlang.papers.runs import Runs
from gridlang.report import canvas, tables
from gridlang.report.verdict import percent

TITLE = "Soft open point planning with CVaR"
_SITES = ("22-12", "25-29", "33-18", "21-8", "9-15")
_SCHEMES = ("1: soft open points", "2: other controls too", "3: switches too", "4: as 3, without CVaR")
_COSTS = {"investment_cost": "investment", "loss_cost": "losses", "total_cost": "total", "total_cvar": "CVaR"}
_TABLE_5 = ((71.3, 326.1, 404.4), (71.3, 297.1, 375.4), (50.9, 286.2, 342.1), (40.7, 282.2, 326.9))
_TABLE_8 = {
    0.5: (50.9, 249.0, 304.9),
    0.75: (50.9, 287.5, 343.5),
    1.0: (20.4, 330.9, 353.3),
    1.2: (40.7, 352.9, 397.6),
    1.35: (40.7, 406.2, 450.9),
}
_WEIGHTS, _SWEEP_GAP = (0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95), 0.05
_THOUSANDS = "Costs are in thousands of CNY a year."


def exhibits(runs: Runs) -> Iterator[Exhibit]:
    schemes = {name: runs.solve({"scheme": at}) for at, name in enumerate(_SCHEMES, 1)}
    # Once the plan is held, schemes 3 and 4 are operated alike.
    years = {
        name: runs.solve({"scheme": min(at, 3)}, plan=each, judge="year")
        for at, (name, each) in enumerate(schemes.items(), 1)
    }
    front = _risk_front(runs, 1)
    yield Exhibit("Table 5 and figure 6: costs, and the weight of risk", "", _overview(schemes, years, front))
    yield Exhibit("Tables 4 to 6: the four schemes", _THOUSANDS, None, [_plans("scheme", schemes, _TABLE_5)])
    judged = [
        (name, *(beside(number(each, key, 1e3, judged=True), digits=1) for key in _COSTS), failures(each))
        for name, each in years.items()
    ]
    broken = [
        each
        for year in years.values()
        if year.out_of_sample
        for each in tables.violations(year.out_of_sample.ac_check)
    ]
    yield Exhibit(
        "The plans on every day of the year",
        _THOUSANDS,
        None,
        [table(("scheme", *_COSTS.values(), "plan fails"), judged), *broken],
    )
    fronts = [_plans(f"scheme {at}: weight", each) for at, each in ((1, front), (3, _risk_front(runs, 3)))]
    yield Exhibit(
        "Figure 6: the weight of risk", "Weights between two that have one plan are not solved.", None, fronts
    )
    levels = {f"{100 * level:g} %": runs.solve({"penetration": level}, gap=_SWEEP_GAP) for level in _TABLE_8}
    yield Exhibit(
        "Tables 7 and 8: penetration", "Scheme 3.", None, [_plans("", levels, tuple(_TABLE_8.values()))]
    )
    changed = {
        "scheme 3 on the year's mean day": runs.solve({"real_days": False}, gap=_SWEEP_GAP),
        "scheme 3 with lossless converters": runs.solve({"converter_loss": 0}, gap=_SWEEP_GAP),
    }
    light = {
        f"scheme 2 with 30 % of the load, at {100 * level:g} %": runs.solve(
            {"scheme": 2, "growth": 0.3, "penetration": level}, gap=_SWEEP_GAP
        )
        for level in (0.5, 1.0)
    }
    yield Exhibit("One assumption changed", _THOUSANDS, None, [_plans("", changed | light)])
    full = schemes[_SCHEMES[2]]
    yield Exhibit(
        "Figure 5: the days",
        "",
        full.plot("schedules", names=["demand", "breeze", "sun", "net"]),
        tables.typical_days(full),
    )
    yield Exhibit("Table 4: the open lines of scheme 3", tables=[_topologies(full)])


def _risk_front(runs: Runs, scheme: int) -> dict[str, Result]:
    found: dict[float, Result] = {}

    def between(low: int, high: int) -> None:
        for at in (low, high):
            gap = {"gap": _SWEEP_GAP} if scheme > 2 else {}
            found[_WEIGHTS[at]] = runs.solve({"scheme": scheme, "risk_weight": _WEIGHTS[at]}, **gap)
        first, last = (built(found[_WEIGHTS[at]], "rating") for at in (low, high))
        if high - low > 1 and first != last:
            between(low, (low + high) // 2)
            between((low + high) // 2, high)

    between(0, len(_WEIGHTS) - 1)
    return {f"{weight:g}": found[weight] for weight in sorted(found)}


def _plans(
    heading: str, results: Mapping[str, Result], theirs: tuple[tuple[float, ...], ...] = ()
) -> tables.Table:
    rows = []
    for at, (name, each) in enumerate(results.items()):
        printed = (*theirs[at], None) if theirs else (None,) * len(_COSTS)
        costs = (
            beside(number(each, key, 1e3), figure, 1) for key, figure in zip(_COSTS, printed, strict=True)
        )
        rows.append((name, built(each, "rating", _SITES), *costs, percent(each.gap)))
    return table((heading, "soft open points [kVA]", *_COSTS.values(), "gap"), rows)


def _topologies(result: Result) -> tables.Table:
    closed, shares = result["line.closed"], dict[str, float]()
    for at, share in enumerate(result.probabilities.data if result.probabilities else [1.0]):
        opened = ", ".join(str(label) for label in closed["instance"].values[closed.values[:, at] < 0.5])
        shares[opened] = shares.get(opened, 0) + share
    rows = [
        (opened, beside(100 * share, digits=1))
        for opened, share in sorted(shares.items(), key=lambda each: -each[1])
    ]
    return table(("open lines", "probability [%]"), rows)


def _overview(
    schemes: Mapping[str, Result], years: Mapping[str, Result], front: Mapping[str, Result]
) -> canvas.Picture:
    picture, (costs, risks) = canvas.panels(2, 3.0)
    groups = {
        "planned": [number(each, "total_cost", 1e3) for each in schemes.values()],
        "whole year": [number(each, "total_cost", 1e3, judged=True) for each in years.values()],
        "the paper's": [total for *_, total in _TABLE_5],
    }
    bars(costs, "total cost [thousand CNY]", [f"scheme {name[0]}" for name in schemes], groups)
    points: dict[tuple[float, float], list[str]] = {}
    for weight, each in front.items():
        points.setdefault(
            (round(number(each, "total_cost", 1e3), 1), round(number(each, "total_cvar", 1e3), 1)), []
        ).append(weight)
    risks.plot(*zip(*points, strict=True), color=canvas.BLUE, marker="o")
    for place, weights in points.items():
        risks.annotate(
            " to ".join(dict.fromkeys((weights[0], weights[-1]))), place, (5, 5), textcoords="offset points"
        )
    risks.set(
        xlabel="total cost [thousand CNY]",
        ylabel="CVaR [thousand CNY]",
        title="Scheme 1, by the weight of risk",
    )
    risks.margins(0.2)
    return picture
