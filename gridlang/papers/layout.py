"""What the papers' tables and figures share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray
from attrs import field, frozen
from matplotlib.axes import Axes

from gridlang.api.result import Result
from gridlang.arrays import Floats
from gridlang.report import canvas
from gridlang.report.tables import Table
from gridlang.report.time_plots import stairs


@frozen(eq=False)
class Exhibit:
    """A table or a figure of the paper, and ours."""

    title: str
    caption: str = ""
    picture: Any = None
    tables: Sequence[Table] = field(factory=list)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> Table:
    return Table(title, headings, [[str(cell) for cell in row] for row in rows])


def number(result: Result, name: str, unit: float = 1.0, *, judged: bool = False) -> float:
    """A report, as planned or out of sample. NaN where there is none."""
    source = result.out_of_sample if judged else result
    return float(source.reports[name]) / unit if source and name in source.reports else np.nan


def beside(ours: float, theirs: float | None = None, digits: int = 2) -> str:
    """The paper's figure stands in brackets."""
    text = "-" if np.isnan(ours) else f"{round(ours, digits) + 0.0:,.{digits}f}"
    return text if theirs is None else f"{text} ({theirs:,g})"


def built(result: Result, name: str, sites: Sequence[object] | None = None) -> str:
    """Each site that has something, and how much."""
    report = result.reports[name]
    sizes = zip(sites or report.coords["instance"], report.data, strict=True)
    return ", ".join(f"{site}: {size:.0f}" for site, size in sizes if size > 0.5) or "none"


def failures(result: Result) -> str:
    judged = result.out_of_sample
    return f"{len(judged.failed_scenarios)} of {judged.scenarios}" if judged else "-"


def summed(result: Result, *names: str) -> Any:
    """Over the families' instances."""
    return sum(result[name].sum("instance") for name in names)


def days(axes: Axes, title: str, curves: Mapping[str, Any], *, legend: bool = True) -> None:
    """Each curve is by period, or by period and scenario: those are drawn one after another."""
    if all(isinstance(each, xarray.DataArray) for each in curves.values()):
        # A value that cannot vary, as of an unswitched bank, lacks the others' axes.
        alike = (each.transpose("time", ...) for each in xarray.broadcast(*curves.values()))
        curves = dict(zip(curves, alike, strict=True))
    entries = {}
    for (label, curve), colour in zip(curves.items(), canvas.SERIES, strict=False):
        values = in_a_row(curve)
        entries[label] = stairs(axes, np.arange(len(values) + 1.0), values, color=colour)
        periods, names = len(np.asarray(curve)), getattr(curve, "coords", {}).get("scenario")
    axes.set(title=title, xlim=(0, len(values)))
    if names is not None and names.ndim:
        middles = periods * (np.arange(len(names)) + 0.5)
        axes.set_xticks(
            middles, [canvas.plain(each).replace(" (", "\n(") for each in names.values], minor=True
        )
        axes.tick_params("x", which="minor", labelsize=7)
        axes.set_xticks(periods * np.arange(len(names) + 1), [""] * (len(names) + 1))
    else:
        axes.set(xlabel="hour", xticks=range(0, periods + 1, max(periods // 8, 1)))
    if legend:
        canvas.legend(axes, entries)


def in_a_row(curve: Any) -> Floats:
    return np.asarray(curve, float).T.ravel()


def bars(axes: Axes, title: str, labels: Sequence[object], groups: Mapping[str, Sequence[float]]) -> None:
    width, entries = 0.8 / len(groups), {}
    for index, ((name, heights), colour) in enumerate(zip(groups.items(), canvas.SERIES, strict=False)):
        entries[name] = axes.bar(
            np.arange(len(labels)) + (index + 0.5) * width - 0.4, heights, width, color=colour
        )
    canvas.label_ticks(axes.xaxis, tuple(labels), len(labels))
    axes.set_ylabel(title)
    axes.grid(False, axis="x")
    canvas.legend(axes, entries)
