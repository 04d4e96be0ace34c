"""Top-level `param`, `series`, `let`, `objective` and `var`, and the values that a caller puts in their place."""

import numbers
from typing import Any

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.diagnostics import Source, Span, error, listing, suggest
from gridlang.ir import TemplateBuilder
from gridlang.semantics import bare_numbers, expressions
from gridlang.semantics.lifting import is_known, real_shape
from gridlang.semantics.members import measured
from gridlang.semantics.namespace import Namespace
from gridlang.semantics.parameters import conform, evaluate_given, in_unit
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Data, Value
from gridlang.semantics.variables import declare
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression


def define(statement: t.Declaration, scope: Scope) -> object:
    if isinstance(statement, t.Variable):
        return declare(statement, scope)
    assert isinstance(statement, t.Definition)
    name, own = statement.name.text, statement.value
    if statement.keyword in ("let", "objective") and own:
        return (
            measured(own, scope)
            if own.unit or statement.keyword == "objective"
            else evaluate_given(own.value, scope)
        )

    params = scope.model.names.sources.params
    if name in params:
        found, node = _given_value(statement, params[name], scope)
    elif own:
        found, node = evaluate_given(own.value, scope), own.value
    else:
        raise error(
            statement.span,
            f"'{name}' has no value",
            f"write 'param {name} = ...', or pass '--set {name}=...'",
        )
    if statement.keyword == "series" or (own and own.unit):
        found = in_stated_unit(found, statement, node, scope)
    elif statement.unit:
        found = conform(found, statement, node, scope)
    elif name in params and own and isinstance(found, Value):
        found = _like_original(found, own.value, node, scope)
    if not isinstance(found, Value):
        return found
    if statement.keyword == "series" or name in scope.model.setting.changeable:
        found = _named_data(found, scope)
    return scope.model.in_scenarios(name, found)


def _named_data(value: Value, scope: Scope) -> Value:
    """In a template, what is not made from other named data gets columns of its own, so that it can be replaced."""
    builder, frame = scope.model.output.builder, value.frame
    if not isinstance(builder, TemplateBuilder) or frame.scenarios or frame.instances or value.undefined:
        return value
    if not is_known(value, builder) or builder.names_in(value.affine):
        return value
    numbers = builder.observe(value.affine, real_shape(frame, builder))
    return (
        evolve(value, affine=builder.give(numbers, scope.name, may_count=not value.dimension))
        if np.isfinite(numbers).all()
        else value
    )


def overriding_sets(names: Namespace) -> list[t.Set]:
    """`--set family.parameter=value` acts as a last `set` statement."""
    sets = []
    for name, given in names.sources.params.items():
        definition = names.definitions.get(name)
        if definition and definition.keyword in ("param", "series"):
            continue
        source = Source("--set", f"{name}={given}")
        target = parse_expression(name, Span(source, 1)) if "." in name else None
        if not isinstance(target, t.Member) or not isinstance(given, str | numbers.Real):
            known = [key for key, value in names.definitions.items() if value.keyword in ("param", "series")]
            mend = suggest(
                name,
                known,
                f"the model's params are {listing(known)}"
                if known
                else f"declare 'param {name} = ...' in the model",
            )
            raise error(
                Span(names.sources.main.file.source),
                f"cannot set '{name}': the model has no such param or series",
                mend,
            )
        value = _expression(name, given)
        sets.append(
            t.Set(
                target.span,
                "set",
                target.owner,
                t.Fields(target.span, (t.Field(value.span, "=", target.name, value),)),
            )
        )
    return sets


def _expression(name: str, given: object) -> t.Expression:
    text = str(given).lower() if isinstance(given, bool | np.bool_) else str(given)
    return parse_expression(text, Span(Source("--set", f"{name}={text}"), 1, len(name) + 2))


def _given_value(statement: t.Definition, given: Any, scope: Scope) -> tuple[object, t.Expression]:
    name, own = statement.name.text, statement.value
    is_text = (statement.unit and statement.unit.text == "text") or (own and isinstance(own.value, t.String))
    if is_text and isinstance(given, str):
        return expressions.evaluate(t.String(statement.span, given.strip('"')), scope), statement.name
    if isinstance(given, str | numbers.Real | np.bool_):
        node = _expression(name, given)
        return evaluate_given(node, scope), node
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        array = np.empty((0, 0))
    array = array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
    if array.ndim > 1 or not np.isfinite(array).all():
        message = f"the value given for '{name}' is not a number, a text or one row of finite numbers"
        raise error(
            statement.span, message, "pass a string such as '5 kW', or one number a period with no gaps"
        )
    unit = units.unit_of_array(given, statement.span)
    data = Data(
        array.ravel() * (unit.scale if unit else 1),
        unit.dimension if unit else units.PLAIN,
        unit,
        f"the data given for '{name}'",
    )
    return (data if array.ndim else Value.of(data.numbers, data.dimension)), statement.name


def in_stated_unit(found: object, statement: t.Definition, node: t.Expression, scope: Scope) -> Value:
    """`in UNIT` gives plain numbers their unit, and checks numbers that have one."""
    if isinstance(found, expressions.Sequence):
        found = expressions.as_data(found, node)
    value = expressions.as_value(found, node, scope)
    if statement.keyword == "series":
        value = value.over(evolve(value.frame, periods=scope.model.points.periods))
    word = statement.value.unit if statement.value else None
    if word is None:
        return value
    unit = units.parse_unit(word.text, word.span)
    has_unit = value.unit is not None or any(
        isinstance(part, t.Number) and part.unit for part in t.walk(node)
    )
    if not value.dimension and (unit.dimension or not has_unit):
        value = evolve(value, affine=value.affine * unit.scale, dimension=unit.dimension)
    return in_unit(value, word, f"'{statement.name.text}'", node)


def _like_original(value: Value, original: t.Expression, node: t.Expression, scope: Scope) -> Value:
    """A replacement has the dimension of what it replaces."""
    own = expressions.evaluate(original.range.high if isinstance(original, t.Choose) else original, scope)
    if not isinstance(own, Value) or own.dimension is None:
        return value
    bare_numbers.warn(node, bare_numbers.written_unit(original), scope)
    word = t.Word(node.span, own.shown_in.text or "1")
    return evolve(in_unit(value, word, f"'{scope.name}'", node), unit=own.unit)
