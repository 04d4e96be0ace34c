"""Figures for many days: duration curves, and a map of the days by their hours."""

from collections.abc import Sequence

import numpy as np

from gridlang.arrays import Floats
from gridlang.report import canvas
from gridlang.report.arrays import cube, expected, greatest, least, live_voltage
from gridlang.report.canvas import Picture, plain
from gridlang.report.time_plots import over_time, scheduled, thinned
from gridlang.results import ResultRecord
from gridlang.results.printing import headed

_MOST_PANELS, _STEPS, _MOST_DAYS, _MOST_ROWS = 8, 300, 732, 96
_FEWEST_DAYS = 7
_ADDING_UP = ("W", "var", "Wh", "VA")


def spans_days(result: ResultRecord) -> bool:
    every = (
        *result.values.values(),
        *result.reports.values(),
        *([result.network.voltage] if result.network else []),
    )
    periods = max((len(each.coords.get("time", ())) for each in every), default=0)
    return periods * result.period_hours >= 24 * _FEWEST_DAYS


def durations(result: ResultRecord, names: str | Sequence[str] | None = None) -> Picture | None:
    """For how many hours each value is passed. A scenario counts by its probability."""
    if not (courses := _courses(result, names)):
        return None
    picture, panels = canvas.panels(len(courses), 2.3)
    for axes, (title, course) in zip(panels, courses.items(), strict=True):
        chances = result.probabilities.data if result.probabilities else np.ones(1)
        chances = (
            chances if len(chances) == course.shape[1] else np.full(course.shape[1], 1 / course.shape[1])
        )
        known = np.isfinite(course)
        order = np.argsort(-course[known], kind="stable")
        hours = np.cumsum(np.broadcast_to(chances * result.period_hours, course.shape)[known][order])
        # The ends of such a curve are steep, so more points go there.
        shares = (1 - np.cos(np.linspace(0, np.pi, _STEPS))) / 2
        drawn = np.unique((shares * (len(order) - 1)).round().astype(int)) if len(order) else order
        axes.plot(hours[drawn], course[known][order][drawn], color=canvas.BLUE)
        axes.set(title=plain(title), xlabel="hours at or over")
    return picture


def calendar(result: ResultRecord, names: str | Sequence[str] | None = None) -> Picture | None:
    """The first period starts a day."""
    each_day = round(24 / result.period_hours)
    if each_day < 2 or not np.isclose(each_day * result.period_hours, 24):
        return None
    if not (courses := _courses(result, names)):
        return None
    picture, panels = canvas.panels(len(courses), 2.3)
    for axes, (title, course) in zip(panels, courses.items(), strict=True):
        is_weighted = result.probabilities and result.probabilities.data.size == course.shape[1]
        means = expected(course, result) if is_weighted else course.mean(axis=1)
        days = np.append(means, np.full(-len(means) % each_day, np.nan)).reshape(-1, each_day)
        cells = thinned(thinned(days, _MOST_DAYS).T, _MOST_ROWS)
        low, high = float(least(cells)), float(greatest(cells))
        reach = max(-low, high)
        colours, ends = (
            ("RdBu", (-reach, reach)) if low < -1e-6 * reach < 0 < high else ("viridis", (None, None))
        )
        image = axes.imshow(
            cells,
            colours,
            aspect="auto",
            extent=(0, len(days), 24, 0),
            interpolation="none",
            vmin=ends[0],
            vmax=ends[1],
        )
        axes.figure.colorbar(image, ax=axes, pad=0.02)
        axes.set(title=plain(title), xlabel="day", ylabel="hour", yticks=range(0, 25, 6))
        axes.grid(False)
    return picture


def _courses(result: ResultRecord, names: str | Sequence[str] | None) -> dict[str, Floats]:
    """By period and scenario. Powers and energies are summed over their instances, and the rest is averaged."""
    courses, network = {}, result.network
    if names is None and network and "time" in network.voltage.dims:
        voltage = live_voltage(network)
        courses = {
            "lowest voltage [pu]": least(voltage, 0),
            "highest voltage [pu]": greatest(voltage, 0),
            "highest loading [%]": greatest(cube(network.loading), 0),
        }
        courses = {name: each for name, each in courses.items() if greatest(each) - least(each) > 1e-6}
    found = scheduled(result)[0].items() if names is None else over_time(result, names)
    for name, each in found:
        if names is None and len(courses) == _MOST_PANELS:
            break
        data, adds_up = cube(each), each.unit.endswith(_ADDING_UP) and "/" not in each.unit
        title = name if len(data) == 1 else f"{'sum' if adds_up else 'mean'} of {name}"
        courses[headed(title, each.unit)] = (data.sum(axis=0) if adds_up else data.mean(axis=0)).round(6)
    return courses
