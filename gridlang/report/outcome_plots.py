"""Figures of what a solution achieves: costs, risk, trade-offs and the progress of a search."""

import itertools
from collections import Counter

import numpy as np

from gridlang.report import canvas, risk
from gridlang.report.arrays import cube, expected
from gridlang.report.canvas import BLUE, GREY, RED, Picture, plain
from gridlang.results import ResultRecord, figure
from gridlang.results.printing import headed
from gridlang.units import is_money

_MOST_BARS, _MOST_PAIRS = 14, 6


def costs(result: ResultRecord) -> Picture | None:
    """The named amounts in the commonest currency unit, or else in the objective's unit."""
    chances = result.probabilities
    # A report often repeats a named value.
    reported = {(each.unit, each.data.tobytes()) for each in result.reports.values() if each.data.any()}
    unreported = {
        k: v for k, v in result.values.items() if "." not in k and (v.unit, v.data.tobytes()) not in reported
    }
    amounts = {
        name: each
        for name, each in {**unreported, **result.reports}.items()
        if (not each.dims or (chances and each.coords == chances.coords)) and np.isfinite(each.data).any()
    }
    money = Counter(each.unit for each in amounts.values() if is_money(each.unit))
    unit = result.unit if is_money(result.unit) or not money else money.most_common(1)[0][0]
    named = [
        (f"{name} (expected)", expected(cube(each), result).item()) if each.dims else (name, float(each))
        for name, each in amounts.items()
        if each.unit == unit
    ][:_MOST_BARS]
    if len(named) < 2 or unit in ("", "pu", "%"):
        return None
    total = [("objective", result.objective)] if unit == result.unit and result.objective is not None else []
    names, numbers = zip(*total, *named, strict=True)
    picture, (axes,) = canvas.panels(1, 0.75 + 0.26 * len(names))
    bars = axes.barh(range(len(numbers)), numbers, color=[BLUE] * len(total) + [GREY] * len(named))
    axes.bar_label(bars, [figure(number) for number in numbers], padding=3)
    canvas.label_ticks(axes.yaxis, names, len(names))
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel(plain(unit))
    return picture


def scenarios(result: ResultRecord) -> Picture | None:
    if not (spreads := risk.spreads(result)):
        return None
    picture, panels = canvas.panels(len(spreads))
    for axes, spread in zip(panels, spreads, strict=True):
        values, chances = spread.values, 100 * spread.probabilities
        if len(values) <= _MOST_BARS:
            places, group = np.unique(values, return_inverse=True)
            heights = np.bincount(group, chances)
            axes.vlines(places, 0, heights, color=GREY, linewidth=7)
            for index, top in enumerate(zip(places, heights, strict=True)):
                names = ", ".join(str(spread.labels[i]) for i in np.flatnonzero(group == index))
                axes.annotate(plain(names), top, (0, 3), textcoords="offset points", ha="center")
            axes.set_ylim(0, 1.15 * heights.max())
        else:
            axes.hist(values, min(int(2 * len(values) ** 0.4), 40), weights=chances, color=GREY, rwidth=0.92)
        marks = {"mean": spread.mean, **spread.tail(risk.levels(result)[-1])}
        styles = zip(marks.items(), (BLUE, "#e8680c", RED), ("-", "--", ":"), strict=True)
        canvas.legend(axes, {name: axes.axvline(at, color=c, linestyle=s) for (name, at), c, s in styles})
        axes.locator_params(axis="x", nbins=6)
        axes.set(xlabel=plain(headed(spread.name, spread.unit)), ylabel="probability [%]")
    return picture


def pareto(result: ResultRecord) -> Picture | None:
    views = [
        (stage.name, stage.pareto, pair)
        for stage in result.stages
        if stage.pareto
        for pair in list(itertools.combinations(stage.pareto.units, 2))[:_MOST_PAIRS]
    ]
    if not views:
        return None
    picture, panels = canvas.panels(len(views), 3.0)
    for axes, (stage, front, pair) in zip(panels, views, strict=True):
        x, y = (np.array([point.objectives[name] for point in front.points]) for name in pair)
        entries = {
            "front": axes.scatter(x, y, 24, BLUE, zorder=3),
            f"picked by {front.picked_by}": axes.scatter(
                x[front.picked], y[front.picked], 130, facecolors="none", edgecolors=RED, linewidths=2
            ),
        }
        canvas.legend(axes, entries)
        across, up = (plain(headed(name, front.units[name])) for name in pair)
        axes.set(xlabel=across, ylabel=up, title=plain(stage) if len(result.stages) > 1 else "")
        axes.margins(0.08)
        axes.locator_params(axis="x", nbins=6)
        for axis, numbers in ((axes.xaxis, x), (axes.yaxis, y)):
            if np.allclose(numbers, numbers.round(), rtol=0):
                canvas.whole_ticks(axis)
    return picture


def convergence(result: ResultRecord) -> Picture | None:
    curves = [
        (stage.name, headed(name, each.unit), np.where(np.isfinite(column), column, np.nan))
        for stage in result.stages
        for (name, each), column in zip(stage.objectives.items(), np.array(stage.history).T, strict=False)
    ]
    if not curves:
        return None
    picture, panels = canvas.panels(len(curves), 2.5)
    for axes, (stage, name, best) in zip(panels, curves, strict=True):
        axes.plot(
            np.arange(len(best)) + 1, best, drawstyle="steps-post", color=BLUE, marker="o", markevery=[-1]
        )
        axes.set(
            xlabel="iteration",
            title=plain(f"{stage}: best {name}" if len(result.stages) > 1 else f"best {name}"),
        )
        canvas.whole_ticks(axes.xaxis)
    return picture
