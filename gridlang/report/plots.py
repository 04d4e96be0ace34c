"""The kinds of figure, by name."""

import inspect
from collections.abc import Callable
from typing import Any

from gridlang.diagnostics import error, listing, suggest
from gridlang.report import canvas, network_plots, outcome_plots, time_plots, year_plots
from gridlang.results import ResultRecord

_KINDS: dict[str, tuple[Callable[..., canvas.Picture | None], str]] = {
    "feeder": (network_plots.feeder, "a solved network"),
    "voltages": (network_plots.voltages, "a solved network"),
    "loading": (network_plots.loading, "a line with a rating or a current limit"),
    "schedules": (time_plots.schedules, "decisions over several periods"),
    "durations": (year_plots.durations, "values over several periods"),
    "calendar": (year_plots.calendar, "values over several periods that divide a day"),
    "costs": (outcome_plots.costs, "two named amounts in a currency or in the objective's unit"),
    "scenarios": (outcome_plots.scenarios, "a number that differs between scenarios"),
    "pareto": (outcome_plots.pareto, "a front of several objectives"),
    "convergence": (outcome_plots.convergence, "a stage solved by a search"),
}


def draw(result: ResultRecord, kind: str, **options: Any) -> canvas.Picture | None:
    """None if the result has nothing of that kind."""
    with canvas.styled():
        return _KINDS[kind][0](result, **options)


def plot(result: ResultRecord, kind: str, **options: Any) -> canvas.Picture:
    if kind not in _KINDS:
        raise error(
            None, f"unknown plot '{kind}'", suggest(str(kind), _KINDS, f"use one of {listing(_KINDS)}")
        )
    function, need = _KINDS[kind]
    allowed = list(inspect.signature(function).parameters)[1:]
    for name in options:
        if name not in allowed:
            mend = f"use {' or '.join(allowed)}" if allowed else "leave it out"
            raise error(None, f"the plot '{kind}' takes no '{name}'", mend)
    if (picture := draw(result, kind, **options)) is None:
        raise error(None, f"this result has nothing for the plot '{kind}'", f"it needs {need}")
    return picture
