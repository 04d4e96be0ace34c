"""The parameters behind a limit, found by reading its text."""

from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import TypeAlias, TypeGuard

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints
from gridlang.ir import Affine
from gridlang.semantics import Family, Limit, Scope, Value, expressions
from gridlang.semantics.parameters import for_instances, merge
from gridlang.syntax import tree as t

_NO_AMOUNTS = ("bool", "binary", "text")

Branches: TypeAlias = list[tuple[t.Expression, Ints | None]]
"""A `let`'s value under each `if`, with the positions of the limit's instances that it is for. None is all."""


@frozen(eq=False)
class Parameter:
    """A constant that a user can set: a member of `family`, or a top-level param."""

    family: Family | None
    declared: t.Definition
    value: Value

    @property
    def name(self) -> str:
        return self.declared.name.text

    @property
    def is_whole(self) -> bool:
        return self.declared.unit is not None and self.declared.unit.text == "integer"


@frozen(eq=False)
class Reading:
    """`lets` lead from the parameters to the limit, each after those that it uses.

    A `derived` limit draws on another device's private members, as a big-M does. No user has set it.
    """

    parameters: tuple[Parameter, ...]
    lets: Mapping[str, Branches]
    derived: bool
    chosen: bool
    """Whether it depends on a parameter that is a decision."""


def read(limit: Limit) -> Reading:
    """The parameters come in the order of the text, the nearest first."""
    scope = limit.scope
    found: dict[str, Parameter] = {}
    lets: dict[str, Branches] = {}
    derived = chosen = False
    pending = [limit.node] if limit.node else []
    while pending:
        nodes = list(t.walk(pending.pop(0)))
        members = [node.name for node in nodes if isinstance(node, t.Member)]
        derived |= any(word.text.startswith("_") for word in members)
        for word in _names(nodes):
            family, declared = _declaration(word, scope)
            if declared is None or not _is_amount(declared) or word.text in lets:
                continue
            if declared.keyword == "let" and declared.value:
                lets[word.text] = _branches(family, declared, scope)
                pending += [node for node, _ in lets[word.text]]
            elif declared.keyword == "param" and isinstance(
                value := expressions.evaluate(word, scope), Value
            ):
                chosen |= not value.is_constant
                if value.is_constant and not word.text.startswith("_"):
                    found.setdefault(word.text, Parameter(family, declared, value))
    return Reading(tuple(found.values()), _in_order(lets), derived, chosen)


def bound_with(limit: Limit, reading: Reading, parameter: Parameter, amount: float, x: Floats) -> Floats:
    """The limit's bound at the point `x`, were the parameter `amount` everywhere."""
    assert limit.node is not None
    arguments: dict[str, object] = {parameter.name: Value.of(amount, parameter.value.dimension)}
    scope = evolve(limit.scope, arguments=arguments)
    changed = {parameter.name}
    for name, branches in reading.lets.items():
        if changed & _used(branches):
            arguments[name] = _evaluated(branches, scope)
            changed.add(name)
    bound, builder = expressions.number(limit.node, scope).spread(limit.frame), scope.model.output.builder
    if bound.columns.max(initial=-1) >= len(x):
        padded = np.append(x, np.zeros(len(builder.columns) - len(x)))
        x = builder.build(Affine.of_constant(0), 0).complete(padded)
    return bound.at(x)


def _names(nodes: list[t.Node]) -> list[t.Word]:
    """The words that stand for a value, and so not for a member, a unit, a function or an argument's name."""
    others = {getattr(node, part, None) for node in nodes for part in ("name", "unit", "function", "over")}
    return [node for node in nodes if isinstance(node, t.Word) and node not in others]


def _declaration(word: t.Word, scope: Scope) -> tuple[Family | None, t.Statement | None]:
    family = scope.instances.family if scope.instances else None
    is_global = not word.span.source.library and word.text in scope.model.names.definitions
    if family and word.text in family.device.members and (scope.members_first or not is_global):
        parts = family.device.members[word.text]
        return family, parts[0].statement if len(parts) == 1 or family.device.keyword_of(
            word.text
        ) == "let" else None
    return None, scope.model.names.definitions[word.text] if is_global else None


def _branches(family: Family | None, declared: t.Definition, scope: Scope) -> Branches:
    name = declared.name.text
    if family is None or scope.instances is None or len(parts := family.device.members[name]) == 1:
        return [(declared.value.value, None)] if declared.value else []
    found: Branches = []
    for part in parts:
        own, statement = scope.model.members.scope(family, part, name), part.statement
        if own and own.instances and isinstance(statement, t.Definition) and statement.value:
            positions = np.flatnonzero(np.isin(scope.instances.index, own.instances.index))
            found += [(statement.value.value, positions)] * bool(len(positions))
    return found


def _evaluated(branches: Branches, scope: Scope) -> object:
    node, axis = branches[0][0], scope.axis
    if len(branches) == 1 or axis is None:
        return expressions.evaluate(node, scope)
    pieces = [
        (at, for_instances(expressions.number(each, scope), axis, each.span).pick(at, axis.take(at)))
        for each, at in branches
        if at is not None
    ]
    return merge(pieces, axis, node.span, scope)


def _used(branches: Branches) -> set[str]:
    return {word.text for node, _ in branches for word in _names(list(t.walk(node)))}


def _is_amount(declared: t.Statement) -> TypeGuard[t.Definition]:
    return isinstance(declared, t.Definition) and not (declared.unit and declared.unit.text in _NO_AMOUNTS)


def _in_order(lets: Mapping[str, Branches]) -> dict[str, Branches]:
    needs = {name: _used(branches) & lets.keys() for name, branches in lets.items()}
    return {name: lets[name] for name in TopologicalSorter(needs).static_order()}
