"""Scenarios that a Python caller gives as arrays or strings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Label
from gridlang.diagnostics import Source, Span, error
from gridlang.semantics import Context, expressions
from gridlang.semantics.tables import measured_data
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression
from gridlang.uncertainty.listed import gathered
from gridlang.uncertainty.outcomes import Change, Outcomes, check_size, checked, replacing, width_of
from gridlang.uncertainty.targets import Target, find_target
from gridlang.units import unit_of_array

_CALLER = "scenarios"


def from_data(
    model: Context,
    data: Mapping[str, Any],
    probabilities: Sequence[float] | None,
    labels: Sequence[Label] | None,
) -> Outcomes:
    span = Span(Source(_CALLER, ""))
    given = [(find_target(model, _parsed(str(name))), values) for name, values in data.items()]
    counts = {f"'{target.text}'": _count(values, f"'{target.text}'", span) for target, values in given}
    for name, listed in (("'probabilities'", probabilities), ("'labels'", labels)):
        if listed is not None:
            counts[name] = _count(listed, name, span)
    if len(set(counts.values())) > 1:
        lengths = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise error(span, f"the numbers of scenarios differ: {lengths}", "give each one entry a scenario")
    count = next(iter(counts.values()), 0)
    check_size(count, width_of([target for target, _ in given]), span)
    try:
        shares = [None] * count if probabilities is None else [float(share) for share in probabilities]
    except (TypeError, ValueError):
        raise error(span, "a probability is not a number", "give shares such as [0.7, 0.3]") from None
    names = range(1, count + 1) if labels is None else labels
    outcomes = checked(
        [int(name) if isinstance(name, int | np.integer) else str(name) for name in names],
        shares,
        [span] * count,
        span,
    )
    return evolve(outcomes, changes=tuple(_change(target, values, count) for target, values in given))


def _parsed(text: str) -> t.Expression:
    return parse_expression(text, Span(Source(_CALLER, text), 1))


def _count(values: Any, name: str, span: Span) -> int:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        raise error(span, f"{name} is not a list or an array", "give one entry a scenario")
    if "scenario" in getattr(values, "dims", ()):
        return int(values.sizes["scenario"])
    return len(values)


def _change(target: Target, values: Any, count: int) -> Change:
    if getattr(values, "ndim", 1) == 1 and any(isinstance(value, str) for value in values):
        nodes = [_parsed(str(value)) for value in values]
        rows = [target.fit(expressions.evaluate(node, target.scope), node) for node in nodes]
        return gathered(count, [(row, target, numbers) for row, numbers in enumerate(rows)])

    span, periods, instances = target.node.span, target.scope.model.clock[0], len(target.positions)
    unit = unit_of_array(values, span)
    try:
        array = np.asarray(_in_axis_order(values, target), float)
    except (TypeError, ValueError, KeyError):
        array = np.full(count, np.nan)
    if np.isnan(array).any():
        message = f"the data for '{target.text}' has gaps, or is not an even array of numbers"
        raise error(
            span, message, "give each scenario a number, a string such as '5 kW', or equally long rows"
        )
    shape = array.shape[1:] if periods or array.ndim != 2 else (1, *array.shape[1:])
    shape = (*shape, 1, 1)[: max(len(shape), 2)]
    if len(shape) > 2 or shape[0] not in (1, periods) or shape[1] not in (1, instances):
        axes = [f"{count} scenarios", *[f"{periods} periods"] * bool(periods)]
        axes += [f"{instances} instances"] * (instances > 1)
        message = f"the data for '{target.text}' has shape {array.shape}"
        raise error(span, message, f"give {' by '.join(axes)}; later axes may be left out")
    numbers = target.fit_each(measured_data(array.ravel(), unit, target.name), target.node)
    return replacing(target, numbers.reshape(count, *shape))


def _in_axis_order(values: Any, target: Target) -> Any:
    """The axes of an xarray match by name, and its instances by label."""
    if "scenario" not in getattr(values, "dims", ()):
        return values
    time = next((name for name in ("time", "period") if name in values.dims), None)
    values = (values if time else values.expand_dims("time")).transpose("scenario", time or "time", ...)
    if values.ndim == 3 and values.dims[2] in values.coords and target.scope.instances:
        values = values.sel({values.dims[2]: list(target.scope.instances.labels)})
    return values
