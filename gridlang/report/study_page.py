"""A study as a web page: its table, and a map of buses, an area of power or curves."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
from matplotlib.collections import LineCollection

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.report import canvas
from gridlang.report.arrays import cube
from gridlang.report.canvas import BLUE, GREY, Picture, plain
from gridlang.report.destination import check_destination
from gridlang.report.diagram import draw_up
from gridlang.report.network_plots import map_axes
from gridlang.report.page import Section, write_sections
from gridlang.report.tables import Table
from gridlang.results import ResultRecord
from gridlang.results.printing import figure, headed
from gridlang.units import parse_unit

_Cases = Sequence[Mapping[str, object]]
_MOST_LABELLED, _MOST_CURVES, _MOST_ROWS = 80, 8, 10_000
_SHAPES = "os^Dv<>"
_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(\S*)")


def write_study_report(
    cases: _Cases, results: Sequence[ResultRecord], site: str | None, cells: list[list[str]], path: Path
) -> None:
    check_destination(path)
    with canvas.styled():
        sections = [
            Section(title, caption, picture._repr_svg_(), [])
            for title, caption, picture in study_pictures(cases, results, site)
        ]
    rows = cells[1 : _MOST_ROWS + 1]
    sections.append(Section("Cases", "", "", [Table("", cells[0], rows, len(cells) - 1 - len(rows))]))
    statuses = [each.status for each in results]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
    write_sections(
        PureWindowsPath(results[0].provenance.model).name,
        [f"{len(results)} cases: {counts}."],
        sections,
        path,
    )


def study_pictures(
    cases: _Cases, results: Sequence[ResultRecord], site: str | None
) -> list[tuple[str, str, Picture]]:
    """Each with its title and caption."""
    drawn = [
        (
            "Map",
            "Each bus has the objective of its own case. Its shape tells the limit.",
            _map(cases, results, site),
        ),
        ("Area", "Each point was reached. The lines between them were not checked.", _area(cases, results)),
    ]
    if not any(picture for _, _, picture in drawn):
        drawn = [("Curves", "", _curves(cases, results))]
    return [(title, caption, picture) for title, caption, picture in drawn if picture]


def _is_solved(result: ResultRecord) -> bool:
    return result.status in ("optimal", "feasible")


def _figures(results: Sequence[ResultRecord]) -> dict[tuple[str, str], Floats]:
    """By name and unit, the objective and each report that is one number. NaN where a case has no true solution."""
    found: dict[tuple[str, str], Floats] = {}
    for at, result in enumerate(results):
        own = {(name, each.unit): float(each) for name, each in result.reports.items() if each.data.size == 1}
        own = {("objective", result.unit): result.objective, **own} if result.objective is not None else own
        for key, number in own.items() if _is_solved(result) else ():
            found.setdefault(key, np.full(len(results), np.nan))[at] = number
    return found


def _map(cases: _Cases, results: Sequence[ResultRecord], site: str | None) -> Picture | None:
    first = next(
        (each for each in results if each.network and np.isfinite(cube(each.network.closed)).any()), None
    )
    figures = _figures(results)
    if site is None or len(cases[0]) > 1 or first is None or first.network is None or not figures:
        return None
    diagram, (key, values) = draw_up(first, first.network), next(iter(figures.items()))
    places = {str(label): at for at, label in enumerate(first.network.buses)}
    at = np.array([places.get(str(case[site]).strip('"'), -1) for case in cases])
    is_shown, kinds = (at >= 0) & np.isfinite(values), np.array([_limit(each) for each in results])
    if not is_shown.any():
        return None
    picture, axes, size = map_axes(diagram)
    closed = cube(first.network.closed)[:, 0, 0] > 0.5
    styles = ["-" if each else ":" for each in closed]
    axes.add_collection(LineCollection(diagram.routes, colors=GREY, linewidths=1, linestyles=styles or "-"))
    axes.scatter(diagram.places[:, 0], diagram.places[:, 1], 20 * size**2, GREY, zorder=2)
    ends, entries = {"vmin": values[is_shown].min(), "vmax": values[is_shown].max()}, {}
    for kind, shape in zip(dict.fromkeys(kinds[is_shown].tolist()), _SHAPES * 5, strict=False):
        own = is_shown & (kinds == kind)
        x, y = diagram.places[at[own]].T
        dots = axes.scatter(
            x, y, 150 * size**2, values[own], marker=shape, edgecolors="#333333", lw=0.5, zorder=3, **ends
        )
        entries[kind] = axes.scatter([], [], 60, "white", marker=shape, edgecolors="#333333")
    if len(places) <= _MOST_LABELLED:
        for label, (x, y) in zip(places, diagram.places, strict=True):
            axes.text(x, y - 14, plain(label), ha="center", size=max(8 * size, 5))
        for (x, y), value in zip(diagram.places[at[is_shown]], values[is_shown].tolist(), strict=True):
            axes.text(
                x, y + 24, figure(float(f"{value:.3g}")), ha="center", size=max(7 * size, 5), color=BLUE
            )
    picture.colorbar(dots, ax=axes, label=plain(headed(*key)), location="bottom", shrink=0.4, aspect=35)
    canvas.legend(axes, entries)
    return picture


def _limit(result: ResultRecord) -> str:
    return result.ac_check.binding[0].kind if result.ac_check.binding else "no limit of the network"


def _amounts(cases: _Cases, name: str) -> tuple[Floats, str] | None:
    """A param's values as numbers, if all are in one unit."""
    found = [_AMOUNT.fullmatch(str(case[name]).strip()) for case in cases]
    if not all(found):
        return None
    try:
        own = [parse_unit(each[2] or "1") for each in found if each]
    except GridError:
        return None
    unit = next((each for each in own if each.text != "1"), own[0])
    if any(each.dimension != unit.dimension for each in own if each.text != "1"):
        return None
    numbers = [
        float(each[1]) * given.scale / unit.scale for each, given in zip(found, own, strict=True) if each
    ]
    return np.array(numbers), "" if unit.text == "1" else unit.text


def _area(cases: _Cases, results: Sequence[ResultRecord]) -> Picture | None:
    """For a study over an angle, whose model reports an active and a reactive power."""
    angles = {
        name: given[0]
        for name in cases[0]
        if (given := _amounts(cases, name)) and given[1] in ("deg", "°", "rad")
    }
    figures = {key: each for key, each in _figures(results).items() if key[0] != "objective"}
    powers = [
        next((key for key in figures if re.fullmatch(f"[kMG]?{unit}", key[1], re.I)), None)
        for unit in ("W", "var")
    ]
    if len(angles) != 1 or not (powers[0] and powers[1]):
        return None
    ((name, angle),), p, q = angles.items(), figures[powers[0]], figures[powers[1]]
    picture, (axes,) = canvas.panels(1, 5)
    entries = {}
    for (label, own), colour in zip(_groups(cases, name).items(), canvas.SERIES, strict=False):
        own = [at for at in sorted(own, key=lambda at: angle[at]) if np.isfinite(p[at] + q[at])]
        axes.fill(p[own], q[own], color=colour, alpha=0.15)
        (entries[label],) = axes.plot(p[own + own[:1]], q[own + own[:1]], "o-", color=colour, ms=3, lw=1)
    axes.set(xlabel=plain(headed(*powers[0])), ylabel=plain(headed(*powers[1])))
    if len(entries) > 1:
        canvas.legend(axes, entries)
    return picture


def _groups(cases: _Cases, along: str) -> dict[str, list[int]]:
    """The cases that differ only in one param."""
    groups: dict[str, list[int]] = {}
    for at, case in enumerate(cases):
        groups.setdefault(
            ", ".join(f"{name} = {value}" for name, value in case.items() if name != along), []
        ).append(at)
    return groups


def _curves(cases: _Cases, results: Sequence[ResultRecord]) -> Picture | None:
    if not (figures := list(_figures(results).items())[:_MOST_CURVES]) or not cases[0]:
        return None
    along = max(cases[0], key=lambda name: len({str(case[name]) for case in cases}))
    labels = tuple(dict.fromkeys(str(case[along]) for case in cases))
    amounts = _amounts(cases, along)
    x, unit = amounts or (np.array([labels.index(str(case[along])) for case in cases], float), "")
    picture, panels = canvas.panels(len(figures), 3)
    for axes, (key, values) in zip(panels, figures, strict=True):
        entries = {}
        for (label, own), colour in zip(_groups(cases, along).items(), canvas.SERIES, strict=False):
            own = sorted(own, key=lambda at: x[at])
            (entries[label],) = axes.plot(x[own], values[own], "o-" if amounts else "o", color=colour, ms=3)
        axes.set(ylabel=plain(headed(*key)), xlabel=plain(headed(along, unit)))
        if not amounts:
            canvas.label_ticks(axes.xaxis, labels, 8)
        if len(entries) > 1:
            canvas.legend(axes, entries)
    return picture
