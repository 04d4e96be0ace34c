"""Functions that remove an axis."""

import functools

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import error, suggest
from gridlang.ir import NO_PARAMETER, SCENARIO, TIME, Affine, ProblemBuilder, TemplateBuilder
from gridlang.semantics import past
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import as_value, evaluate, number, plain_number
from gridlang.semantics.groups import group_key, groups_of
from gridlang.semantics.lifting import defined, lifted, needs_all_points
from gridlang.semantics.scope import Scope, Selection
from gridlang.semantics.values import Axis, Curve, Data, Frame, Objects, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN

INSTANCE = 2
_MOST_RUNS = 60


def reduce(node: t.Call, scope: Scope) -> Value:
    """`sum`, `mean`, `count`, `max` and `min` of one argument."""
    name, argument = node.function.text, bind(node, ["x"], over=True)["x"]
    found, algebra = evaluate(argument, scope), scope.at(node)
    if name == "count" and isinstance(found, Selection):
        return Value.of(len(found.index))
    if (
        name == "count"
        and isinstance(found, Objects)
        and all(isinstance(each, Curve) for each in found.items)
    ):
        corners = [len(each.xs) for each in found.items if isinstance(each, Curve)]
        return Value.of(np.array(corners, float), PLAIN, Frame(instances=found.instances))
    over, by = node.arguments[0].over, node.arguments[0].by
    # A file's column can be reduced whatever its length, as in `csv(...) / max(csv(...))`.
    if is_column := isinstance(found, Data) and not by:
        assert isinstance(found, Data)
        found = evolve(
            Value.of(found.numbers, found.dimension, Frame(periods=len(found.numbers))), unit=found.unit
        )
        algebra = evolve(algebra, builder=ProblemBuilder())
    value = as_value(found, argument, scope)
    value, axes = _axes(algebra.truth(value) if name == "count" else value, over, scope)
    if by:
        if TIME not in axes:
            raise error(
                by.span, "'by' groups periods, which 'over instance' leaves alone", "write 'over time'"
            )
        key = past.with_past(with_time(group_key(by, scope), scope), by, scope)
        return past.of_horizon(
            with_time(value, scope), node, scope, lambda whole: _grouped(name, whole, axes, key, by, scope)
        )
    if is_column or TIME not in axes:
        return _reduced(name, value, axes, algebra)
    return past.of_horizon(value, node, scope, lambda whole: _reduced(name, whole, axes, algebra))


def _reduced(name: str, value: Value, axes: list[int], algebra: Algebra) -> Value:
    if name in ("max", "min"):
        if squares := _under_roots(value, algebra):
            return evolve(algebra.power(_reduced(name, squares, axes, algebra), 0.5), unit=value.unit)
        flip = algebra.negate if name == "min" else lambda same: same
        return flip(_gathered("max", flip(value), axes, algebra))
    total = _weighted_sum(value, axes, np.ones(1), algebra)
    if name != "mean":
        return total
    ones = evolve(Value.of(np.ones(value.frame.size), PLAIN, value.frame), undefined=value.undefined)
    return algebra.divide(total, _weighted_sum(ones, axes, np.ones(1), algebra))


def _under_roots(value: Value, algebra: Algebra) -> Value | None:
    """The least of some roots is the root of the least. As one lone root, it takes a limit from either side."""
    affine = value.affine
    is_lone = (affine.term_counts() == 1).all() and (affine.weights == 1).all() and not affine.constant.any()
    for atom in algebra.builder.atoms if is_lone and len(affine) and not value.dimension else ():
        if (
            atom.function == "power"
            and atom.parameter[0] == 0.5
            and np.isin(affine.columns, atom.columns).all()
        ):
            return evolve(value, affine=atom.arguments.take(np.searchsorted(atom.columns, affine.columns)))
    return None


def _grouped(name: str, value: Value, axes: list[int], key: Value, node: t.Node, scope: Scope) -> Value:
    """The groups take the place of the instances. Where those remain, each period holds its group's value."""
    algebra, groups = scope.at(node), groups_of(key, node, scope)
    if len(groups.owners) > 1:
        raise error(
            node.span, "these groups differ between the scenarios", "group by the calendar or a plain series"
        )
    periods = (scope.model.clock[0] if algebra.in_template else value.frame.periods) or 1
    owners, parts = np.broadcast_to(groups.owners[0], periods), []
    for group in range(len(groups.labels)):
        own = np.flatnonzero(owners == group)
        if algebra.in_template and value.frame.periods:
            parts.append(_linked_group(name, value, axes, own, algebra))
        else:
            parts.append(_reduced(name, value.in_periods(own), axes, algebra))
    first, frame = parts[0], parts[0].frame
    stacked = Affine.stack([each.affine for each in parts])
    positions = np.arange(len(stacked)).reshape(len(parts), frame.shape[0], frame.shape[2])
    if frame.instances is None:
        axis = Axis(f"by {node.span.text}", groups.labels, np.arange(len(parts)))
        return first.with_entries(stacked.take(positions[:, :, 0].T.ravel()), frame.with_instances(axis))
    if not algebra.in_template:
        by_period = positions[owners].swapaxes(0, 1)
        return first.with_entries(stacked.take(by_period.ravel()), evolve(frame, periods=value.frame.periods))
    shares = (algebra.multiply(part, groups.mask(group, scope)) for group, part in enumerate(parts))
    return with_time(functools.reduce(algebra.add, shares), scope)


def _linked_group(name: str, value: Value, axes: list[int], periods: Ints, algebra: Algebra) -> Value:
    """In a template, over some periods."""
    builder, periods = algebra.builder, periods[periods >= value.undefined]
    assert isinstance(builder, TemplateBuilder)
    if not len(periods):
        raise needs_all_points(algebra.span)
    value = evolve(value, undefined=0)
    if name in ("max", "min"):
        runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
        if len(runs) > _MOST_RUNS:
            raise needs_all_points(algebra.span)
        flip = algebra.negate if name == "min" else lambda same: same
        value = _gathered("max", flip(value), [INSTANCE], algebra) if INSTANCE in axes else flip(value)
        peaks = [algebra.link("max", TIME, value, np.array([run[-1] + 1.0, run[0]])) for run in runs]
        return flip(algebra.apply("max", peaks, value.dimension) if peaks[1:] else peaks[0])
    inside = Value.of(np.isin(np.arange(builder.periods), periods), frame=Frame(periods=builder.periods))
    total = _weighted_sum(algebra.multiply(value, lifted(inside, builder)), axes, np.ones(1), algebra)
    count = len(periods) * (value.frame.shape[INSTANCE] if INSTANCE in axes else 1)
    return algebra.divide(total, Value.of(count)) if name == "mean" else total


def over_scenarios(node: t.Call, scope: Scope) -> Value:
    """`expect`, `probability`, `worst`, `cvar`, `quantile` and `value_at_risk`."""
    name, algebra = node.function.text, scope.at(node)
    arguments = bind(node, ["x", "level"] if name in ("cvar", "quantile", "value_at_risk") else ["x"])
    value = number(arguments["x"], scope)
    if name == "probability":
        value = algebra.truth(value)
    level = plain_number(arguments["level"], scope, "the level") if "level" in arguments else 0.0
    if not 0 <= level <= 1:
        raise error(
            arguments["level"].span,
            f"the level is {level:g}, but must lie between 0 and 1",
            "write for example '95 %'",
        )
    if value.frame.scenarios is None:
        return value
    is_one = value.frame.shape[INSTANCE] == 1 and (not value.frame.periods or scope.model.clock[0] == 1)
    if is_one and not (scope.instances or scope.arguments):
        scope.model.output.outcomes[arguments["x"].span.text] = evolve(
            value, frame=Frame(value.frame.scenarios)
        )
    probabilities = scope.model.setting.probabilities
    if name in ("expect", "probability") or (name == "cvar" and level == 0):
        return expectation(value, probabilities, algebra)
    if name == "worst" or level == 1:
        return _gathered("max", value, [SCENARIO], algebra)
    return _gathered(
        "cvar" if name == "cvar" else "quantile", value, [SCENARIO], algebra, np.append(probabilities, level)
    )


def expectation(value: Value, probabilities: Floats, algebra: Algebra) -> Value:
    if value.frame.scenarios is None:
        return value
    return _weighted_sum(value, [SCENARIO], probabilities[:, None, None], algebra)


def with_time(value: Value, scope: Scope) -> Value:
    return value.over(evolve(value.frame, periods=value.frame.periods or scope.model.points.periods))


def _axes(value: Value, over: t.Word | None, scope: Scope) -> tuple[Value, list[int]]:
    axis = value.frame.instances
    reducible = axis is not None and not axis.own
    if over is None:
        return value, [TIME, INSTANCE] if reducible else [TIME]
    if over.text == "time":
        return with_time(value, scope), [TIME]
    if over.text in ("scenario", "scenarios") or over.text in scope.model.names.declared("scenarios"):
        raise error(
            over.span, "only 'expect', 'cvar' and 'worst' reduce scenarios", "write for example 'expect(x)'"
        )
    known = ["time", "instance", *([axis.family] if axis is not None else [])]
    if over.text not in (*known, "instances"):
        raise error(
            over.span,
            f"this value has no axis '{over.text}'",
            suggest(over.text, known, f"use {' or '.join(known)}"),
        )
    if axis is not None and axis.own:
        raise error(
            over.span,
            "inside a device, an expression is about one instance",
            "sum the family outside the device",
        )
    return value, [INSTANCE]


def _without(frame: Frame, axes: list[int]) -> Frame:
    return Frame(
        None if SCENARIO in axes else frame.scenarios,
        None if TIME in axes else frame.periods,
        None if INSTANCE in axes else frame.instances,
    )


def _linked(axes: list[int], value: Value, algebra: Algebra) -> int | None:
    """The one of these axes that only a link can remove."""
    has = value.frame.scenarios, value.frame.periods, None
    return next((axis for axis in axes if has[axis] and algebra.in_template), None)


def _weighted_sum(value: Value, axes: list[int], weights: Floats, algebra: Algebra) -> Value:
    if (axis := _linked(axes, value, algebra)) is not None:
        undefined, builder = value.undefined, algebra.builder
        if undefined and axis == TIME and isinstance(builder, TemplateBuilder):
            value, undefined = algebra.multiply(value, defined(value, builder)), 0
        value = _weighted_sum(
            evolve(value, undefined=0), [each for each in axes if each != axis], np.ones(1), algebra
        )
        return evolve(algebra.link("sum", axis, value), undefined=undefined)
    frame, shape = _without(value.frame, axes), value.frame.shape
    counted = (np.arange(shape[TIME]) >= value.undefined * (not algebra.in_template))[:, None]
    affine = value.affine
    if value.undefined or (weights != 1).any():
        affine = affine * np.broadcast_to(weights * counted, shape).ravel()
    affine = affine.scatter(np.broadcast_to(frame.positions, shape).ravel(), frame.size)
    return evolve(value, affine=affine, frame=frame, undefined=0 if TIME in axes else value.undefined)


def _gathered(
    function: str, value: Value, axes: list[int], algebra: Algebra, parameter: Floats = NO_PARAMETER
) -> Value:
    """A function whose arguments are all the entries along the axes."""
    if (axis := _linked(axes, value, algebra)) is not None:
        first, rest = value.undefined * (axis == TIME), [each for each in axes if each != axis]
        value = _gathered(function, value, rest, algebra) if rest else value
        found = algebra.link(function, axis, value, parameter if len(parameter) else first)
        return evolve(found, undefined=value.undefined - first)
    frame = _without(value.frame, axes)
    positions = value.frame.positions[:, value.undefined if TIME in axes else 0 :]
    positions = np.moveaxis(positions, axes, range(len(axes))).ravel()
    if frame.size and not len(positions):
        raise error(
            algebra.span,
            "there is nothing here to take the largest or least of",
            "select at least one instance and period",
        )
    affine = value.affine.take(positions)
    if len(positions) > frame.size:
        affine = algebra.apply_over(function, affine, len(positions) // frame.size, frame, parameter)
    return evolve(value, affine=affine, frame=frame, undefined=0 if TIME in axes else value.undefined)
