"""Figures over time. However many periods and scenarios there are, each has a bounded number of points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import error, suggest
from gridlang.report import canvas
from gridlang.report.arrays import cube, expected, greatest, least
from gridlang.report.canvas import Picture, plain
from gridlang.results import Quantity, ResultRecord
from gridlang.results.printing import headed

MOST_SCHEDULES = 16
_MOST_STEPS, _MOST_ROWS = 400, 200
_DIGITS = 6
"""Past these decimals there is only the solver's noise."""


def scheduled(result: ResultRecord) -> tuple[dict[str, Quantity], list[str]]:
    """What runs over time: the plan, other decisions, devices' powers and reports. Apart, those that stay zero."""
    devices = result.network.devices if result.network else ()
    powers = [f"{device.family}.p" for device in devices if "Load" not in device.kinds]
    names = dict.fromkeys((*result.plan, *result.decisions, *powers))
    found = {name: result.values[name] for name in names if name in result.values} | dict(result.reports)
    timed = {name: each for name, each in found.items() if each.data.size and cube(each).shape[1] > 1}
    zero = [name for name, each in timed.items() if not np.nan_to_num(cube(each)).round(_DIGITS).any()]
    return {name: each for name, each in timed.items() if name not in zero}, zero


def over_time(result: ResultRecord, names: str | Sequence[str]) -> list[tuple[str, Quantity]]:
    every = {**result.duals, **result.values, **result.reports}
    known = {name: each for name, each in every.items() if "time" in each.dims}
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in known:
            mend = suggest(name, known, "name a value or a report that has a time axis")
            raise error(None, f"the result has no '{name}' over time", mend)
    return [(name, known[name]) for name in names]


def schedules(result: ResultRecord, names: str | Sequence[str] | None = None) -> Picture | None:
    found = list(scheduled(result)[0].items())[:MOST_SCHEDULES] if names is None else over_time(result, names)
    if not found:
        return None
    picture, panels = canvas.panels(len(found), 2.3)
    for axes, (name, quantity) in zip(panels, found, strict=True):
        _schedule(axes, result, quantity)
        axes.set_title(plain(headed(name, quantity.unit)))
    return picture


def _schedule(axes: Axes, result: ResultRecord, quantity: Quantity) -> None:
    data, labels = cube(quantity).round(_DIGITS) + 0.0, quantity.coords.get("instance", ("",))
    known = data[np.isfinite(data)]
    whole = not (known % 1).any()
    binary = whole and {*np.unique(known)} == {0, 1}
    if len(labels) > len(canvas.SERIES):
        # Of many switches or sites, those that never move or are never used say nothing.
        varies = greatest(data, (1, 2)) > least(data, (1, 2))
        if varies.any() and (binary or not np.nan_to_num(data[~varies]).any()):
            data, labels = data[varies], tuple(label for label, v in zip(labels, varies, strict=True) if v)
    edges, means = time_axis(axes, result, data.shape[1]), expected(data, result)
    if len(labels) > len(canvas.SERIES) or (binary and len(labels) > 1):
        cells = thinned(thinned(means.T, _MOST_STEPS).T, _MOST_ROWS)
        extent = (0, edges[-1], len(labels) - 0.5, -0.5)
        reach = float(np.fmax(greatest(np.abs(cells)), 1e-9))
        colours, lowest = ("RdBu", -reach) if least(cells) < -1e-6 * reach else ("Blues", 0)
        image = axes.imshow(
            cells, colours, aspect="auto", extent=extent, interpolation="none", vmin=lowest, vmax=reach
        )
        axes.figure.colorbar(image, ax=axes, ticks=[0, 1] if binary else None, pad=0.02)
        canvas.label_ticks(axes.yaxis, labels, 10)
        axes.grid(False)
        return
    entries = {}
    for label, row, mean, colour in zip(labels, data, means, canvas.SERIES, strict=False):
        if data.shape[2] > 1:
            band(axes, edges, least(row, 1), greatest(row, 1), colour)
        entries[str(label)] = stairs(axes, edges, mean, color=colour)
    axes.use_sticky_edges = False
    if whole:
        canvas.whole_ticks(axes.yaxis)
    if "instance" in quantity.dims:
        canvas.legend(axes, entries)


def time_axis(axes: Axes, result: ResultRecord, periods: int) -> Floats:
    """The edges of the periods."""
    edges = np.arange(periods + 1.0) * result.period_hours
    axes.set(xlabel="time [h]", xlim=(0, edges[-1]))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10]))
    if len(result.timestamps) == periods:
        is_short = edges[-1] <= 25
        ticks = np.arange(0, periods, max(-(-periods // (8 if is_short else 4)), 1))
        shown = slice(11, 16) if is_short else slice(5, 16) if edges[-1] < 24 * 20 else slice(10)
        axes.set_xticks(edges[ticks], [result.timestamps[at][shown].replace("T", " ") for at in ticks])
        axes.set_xlabel(f"from {result.timestamps[0][:10]} {result.zone}".strip())
    return edges


def stairs(axes: Axes, edges: Floats, values: Floats, **style: Any) -> Any:
    cuts, means = _cuts(len(values), _MOST_STEPS), thinned(values, _MOST_STEPS)
    return axes.plot(edges[cuts], np.append(means, means[-1]), drawstyle="steps-post", **style)[0]


def band(axes: Axes, edges: Floats, low: Floats, high: Floats, colour: str, alpha: float = 0.22) -> Any:
    """Merged steps keep their extremes."""
    cuts = _cuts(len(low), _MOST_STEPS)
    low, high = np.fmin.reduceat(low, cuts[:-1]), np.fmax.reduceat(high, cuts[:-1])
    return axes.fill_between(
        np.repeat(edges[cuts], 2)[1:-1],
        low.repeat(2),
        high.repeat(2),
        color=colour,
        alpha=alpha,
        lw=alpha // 1,
    )


def _cuts(count: int, most: int) -> Ints:
    return np.append(np.arange(0, count, -(-count // most)), count)


def thinned(values: Floats, most: int) -> Floats:
    """Means over runs of the first axis."""
    cuts = _cuts(len(values), most)
    return np.asarray((np.add.reduceat(values, cuts[:-1]).T / np.diff(cuts)).T)
