"""The meaning of each kind of expression."""

import itertools
from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Array
from gridlang.diagnostics import GridError, error, suggest
from gridlang.semantics import bare_numbers, calendar, calls, labels, library
from gridlang.semantics.builtins import BUILTINS
from gridlang.semantics.expressions import (
    CONSTANTS,
    Sequence,
    as_data,
    as_value,
    number,
    visible_names,
)
from gridlang.semantics.lifting import settled
from gridlang.semantics.scope import Scope, Selection, Varying
from gridlang.semantics.values import Data, Frame, Objects, Value, common_frame
from gridlang.syntax import tree as t


def evaluate(node: t.Expression, scope: Scope) -> object:
    match node:
        case t.Number():
            if node.unit is None:
                return Value.of(node.value, units.PLAIN if node.value else None)
            unit = units.parse_unit(node.unit.text, node.unit.span)
            return evolve(
                Value.of(node.value * unit.scale, unit.dimension), unit=unit if unit.dimension else None
            )
        case t.Word():
            return _name(node, scope)
        case t.String():
            return Objects((node.text,))
        case t.Items():
            return Sequence(tuple(evaluate(item, scope) for item in node.items))
        case t.Member():
            return _member(node, scope)
        case t.Select():
            return _select(node, scope)
        case t.Call():
            return _call(node, scope)
        case t.Operation():
            return _operation(node, scope)
        case t.Comparison():
            return _comparison(node, scope)
        case t.IfElse():
            return _if_else(node, scope)
        case t.Range():
            values = labels.range_of(node, scope)
            return Data(values.affine.constant, values.dimension, None, "this range")
    mend = "write 'name = choose A .. B' as a field or a param, and use that name here"
    raise error(node.span, "'choose' must be the whole value of a parameter", mend)


def _call(node: t.Call, scope: Scope) -> object:
    name, names = node.function, scope.model.names
    function = names.find("function", name)
    if isinstance(function, t.Function):
        return calls.run(function, node, scope)
    if name.text in BUILTINS:
        return BUILTINS[name.text](node, scope)
    if name.text in names.lost_names:
        raise GridError(())
    known = [*names.declared("function"), *library.names("function", names.by_phase), *BUILTINS]
    known = [each for each in known if not each.startswith("_")]
    raise error(
        name.span,
        f"unknown function '{name.text}'",
        suggest(name.text, known, f"define it: 'function {name.text}(x) = ...'"),
    )


def _name(node: t.Word, scope: Scope) -> object:
    name, model = node.text, scope.model
    if name in scope.arguments:
        return scope.arguments[name]
    is_global = not node.span.source.library and (
        name in model.names.definitions or name in model.names.families
    )
    is_later = is_global and scope.instances and scope.instances.family.device.has_gained(name)
    if scope.instances and ((scope.members_first and not is_later) or not is_global):
        if name in model.members.names(scope.instances.family):
            return model.members.of(scope.instances, node, scope)
        if name == "self":
            return scope.instances
    if is_global:
        return model.named(node)
    if name in CONSTANTS:
        return CONSTANTS[name]
    if name in calendar.NAMES:
        return calendar.clock_value(node, scope)
    if scope.instances and name in scope.instances.family.device.after_solving:
        return model.members.of(scope.instances, node, scope)
    if name in model.names.lost_names:
        raise GridError(())
    owners = [family for family in model.names.families if model.members.declares(family, name)]
    mend = f"did you mean '{owners[0]}.{name}'?" if owners else f"define it, as in 'param {name} = 1'"
    raise error(
        node.span,
        f"unknown name '{name}'",
        suggest(name, [*visible_names(node, scope), *calendar.NAMES], mend),
    )


def _if_else(node: t.IfElse, scope: Scope) -> object:
    algebra, condition = scope.at(node), scope.at(node.condition).truth(number(node.condition, scope))
    frame, builder = condition.frame, algebra.builder
    is_one = frame.size == 1 and frame.instances is None
    is_one &= not (algebra.in_template and (frame.periods or frame.scenarios))
    condition = settled(condition, builder, node.span) if is_one else condition
    if condition.is_constant and is_one:
        return evaluate(node.then if condition.numbers.item() else node.otherwise, scope)
    if condition.is_constant and scope.depth:
        # A recursion ends once no element takes the branch that calls.
        for answer, taken, other in ((1, node.then, node.otherwise), (0, node.otherwise, node.then)):
            if (condition.numbers == answer).all() and calls.runs_a_function(other, scope):
                value = number(taken, scope)
                return value.over(algebra.frame(condition, value))
    return algebra.select(condition, number(node.then, scope), number(node.otherwise, scope))


def _member(node: t.Member, scope: Scope) -> object:
    owner = evaluate(node.owner, scope)
    if not isinstance(owner, Selection | Varying):
        raise error(
            node.owner.span,
            f"'{node.owner.span.text}' is not a family, so it has no members",
            "put a family's name before the '.'",
        )
    found = scope.model.members.of(owner if isinstance(owner, Selection) else owner.options, node.name, scope)
    if isinstance(found, Value) and not found.is_constant and not node.span.source.library:
        scope.model.output.builder.mention(found.affine, node.span, in_device=scope.instances is not None)
    return found if isinstance(owner, Selection) else owner.of(found, node.span)


def _select(node: t.Select, scope: Scope) -> object:
    # In a device at `bus`, `bus[1]` can only mean the family.
    names_family = isinstance(node.owner, t.Word) and node.owner.text in scope.model.names.families
    owner = evaluate(node.owner, evolve(scope, members_first=False) if names_family else scope)
    if isinstance(owner, Selection):
        return labels.select(owner, node.keys, scope)
    axis = owner.frame.instances if isinstance(owner, Value) else None
    if not isinstance(owner, Value) or axis is None or axis.own:
        mend = "to pick a period, write 'sum(x * (period == 5) over time)', 'first(x)' or 'last(x)'"
        raise error(node.span, f"'{node.owner.span.text}' has no instances to select from", mend)
    if axis.family not in scope.model.names.families:
        return labels.select_groups(owner, axis, node.keys, scope)
    chosen = labels.select(scope.model.family(axis.family, node.span).select(axis.index), node.keys, scope)
    options = chosen if isinstance(chosen, Selection) else chosen.options
    found = owner.pick(axis.positions(evolve(axis, index=options.index)), options.axis)
    return found if isinstance(chosen, Selection) else chosen.of(found, node.span)


def _operation(node: t.Operation, scope: Scope) -> Value:
    if len(node.operands) == 1:
        algebra, value = scope.at(node), number(node.operands[0], scope)
        if node.operator == "not":
            return algebra.invert(algebra.truth(value))
        return algebra.negate(value) if node.operator == "-" else value
    # A long sum leans left. Walking down that side in a loop keeps the stack short.
    spine = [node]
    while isinstance(left := spine[-1].operands[0], t.Operation) and len(left.operands) == 2:
        spine.append(left)
    errors, values = [], []
    for operand in (left, *(link.operands[1] for link in reversed(spine))):
        try:
            values.append(number(operand, scope))
        except GridError as err:
            errors.append(err)
    if errors:
        raise GridError(diagnostic for err in errors for diagnostic in err.diagnostics)
    result = values[0]
    for link, right in zip(reversed(spine), values[1:], strict=True):
        result = _binary(link, result, right, scope)
    return result


def _binary(node: t.Operation, left: Value, right: Value, scope: Scope) -> Value:
    algebra = scope.at(node)
    if node.operator in ("and", "or"):
        return algebra.connect(node.operator, left, right)
    if node.operator != "^":
        operations: dict[str, Callable[[Value, Value], Value]] = {
            "+": algebra.add,
            "-": algebra.subtract,
            "*": algebra.multiply,
            "/": algebra.divide,
        }
        return operations[node.operator](left, right)
    right = settled(right, algebra.builder, node.span)
    exponents = algebra.plain(right, "an exponent").affine.constant
    if right.is_constant and (exponents == exponents[:1]).all():
        result = algebra.power(left, exponents[0] if len(exponents) else 1)
        return result.over(algebra.frame(result, right))
    logarithm = algebra.apply("log", [algebra.plain(left, "the base of a varying exponent")], units.PLAIN)
    return algebra.apply("exp", [algebra.multiply(logarithm, right)], units.PLAIN)


def _comparison(node: t.Comparison, scope: Scope) -> Value:
    algebra, results = scope.at(node), []
    operands = [(operand, evaluate(operand, scope)) for operand in node.operands]
    for operator, (left, right) in zip(node.operators, itertools.pairwise(operands), strict=True):
        if operator in ("==", "!=") and any(
            isinstance(found, Objects | Selection) for _, found in (left, right)
        ):
            same = _same_labels(_as_objects(*left), _as_objects(*right), node)
            results.append(same if operator == "==" else algebra.invert(same))
        else:
            bare_numbers.warn_beside(left, right, scope)
            results.append(
                algebra.compare(
                    operator, as_value(left[1], left[0], scope), as_value(right[1], right[0], scope)
                )
            )
    result = results[0]
    for other in results[1:]:
        result = algebra.connect("and", result, other)
    return result


def _as_objects(node: t.Expression, found: object) -> Objects:
    if isinstance(found, Selection):
        return Objects(found.labels, found.axis)
    if isinstance(found, Objects):
        return found
    numbers = as_data(found, node, by_period=False).numbers
    if len(numbers) != 1:
        raise error(node.span, "a label can be compared only with one number", "select a single value")
    return Objects((f"{numbers[0]:.17g}",))


def _same_labels(a: Objects, b: Objects, node: t.Node) -> Value:
    frame = common_frame([Frame(instances=a.instances), Frame(instances=b.instances)], node.span)

    def texts(objects: Objects) -> Array:
        if objects.instances is not None and frame.instances is not None:
            objects = objects.pick(objects.instances.positions(frame.instances), frame.instances)
        return np.array([str(item) for item in objects.items], str)

    return Value.of(texts(a) == texts(b), units.PLAIN, frame)
