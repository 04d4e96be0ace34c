"""Refuse a model that is too large, before its arrays are made."""

import contextlib

from gridlang.diagnostics import GridError, Span, error
from gridlang.memory import require_memory
from gridlang.semantics.scope import Context
from gridlang.semantics.setting import ScenarioSet
from gridlang.syntax import tree as t

MOST_OPERATING_POINTS = 20_000_000
MOST_SIZE, MOST_WRITTEN_OUT = 10_000_000_000, 30_000_000
"""Operating points times instances and top-level variables. The second is for a model that is no template."""
_BYTES_WRITTEN_OUT, _BYTES_IDLE = 600, 100
"""The least that compiling takes for each of those, with and without decisions."""


def check_size(model: Context, scenarios: ScenarioSet | None) -> int:
    """Returns the size. What has an error of its own is not counted, and is left to the compiler to report."""
    names, periods = model.names, 1
    with contextlib.suppress(GridError, RecursionError):
        periods = model.clock[0] or 1
    count = len(scenarios.labels) if scenarios else 1
    points, what = (
        periods * count,
        f"{periods:,} periods by {count:,} scenarios" if scenarios else f"{periods:,} periods",
    )
    times = names.of_kind(t.Directive, "time")
    span = times[0].span if times else Span(names.sources.main.file.source)
    if points > MOST_OPERATING_POINTS:
        raise error(
            span,
            f"the model has {what}, over the limit of {MOST_OPERATING_POINTS:,} operating points",
            "use typical days, or fewer scenarios",
        )
    width = sum(isinstance(definition, t.Variable) for definition in names.definitions.values())
    for name, sources in names.families.items():
        with contextlib.suppress(GridError, RecursionError):
            width += len(model.family(name, sources[0].use).labels)
        if points * width > MOST_SIZE:
            break
    if points * width > MOST_SIZE:
        raise error(
            span,
            f"the model has at least {width:,} instances and variables by {what}, over the limit of {MOST_SIZE:,}",
            "use typical days, fewer scenarios or a smaller network",
        )
    return points * width


def size_and_points(model: Context, scenarios: ScenarioSet | None) -> tuple[int, int]:
    """Known without compiling."""
    size, periods = check_size(model, scenarios), 1
    with contextlib.suppress(GridError, RecursionError):
        periods = model.clock[0] or 1
    return size, periods * len(scenarios.labels if scenarios else "1")


def check_room(model: Context, size: int) -> None:
    """For a model that is written out for every operating point."""
    what = "written out for every period and scenario, the model"
    if size > MOST_WRITTEN_OUT:
        message = f"{what} has a size of {size:,}, over the limit of {MOST_WRITTEN_OUT:,}"
        raise error(None, message, "use the default backend and one objective, or fewer periods or scenarios")
    require_memory(size * (_BYTES_IDLE if model.setting.idle else _BYTES_WRITTEN_OUT), what)


def out_of_memory() -> GridError:
    return error(None, "the model does not fit in memory", "use fewer periods or scenarios")
