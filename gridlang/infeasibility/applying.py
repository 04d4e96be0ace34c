"""The model as it would be with some changes made."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
from attrs import evolve

from gridlang.infeasibility.changes import Change
from gridlang.semantics import Sources
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression


def setting_of(change: Change) -> dict[str, str]:
    """The change as the name and value of `--set`. Empty where the model's text has to be edited."""
    parameter, text = change.parameter, change.text(change.needed)
    if parameter is None or (change.varies and parameter.family is None):
        return {}
    if parameter.family is None:
        return {parameter.name: text}
    labels = (f'"{label}"' if isinstance(label, str) else str(label) for label in change.instances)
    text = f"{'max' if change.rises else 'min'}({parameter.name}, {text})" if change.is_uneven else text
    return {f"{parameter.family.name}[{', '.join(labels)}].{parameter.name}": text}


def changed(sources: Sources, changes: Sequence[Change]) -> Sources:
    for change in changes:
        node = change.breach.worst.limit.node
        if change.parameter:
            setting = setting_of(change)
            others = {name: value for name, value in sources.params.items() if name not in setting}
            sources = evolve(sources, params=others | setting)
        elif node:
            new = parse_expression(change.text(change.needed), node.span)
            new = t.Operation(node.span, "+", (node, new)) if change.varies else new
            sources = sources.edited(functools.partial(_replaced, old=node, new=new))
    return sources


def _replaced(item: Any, old: t.Node, new: t.Node) -> Any:
    if item is old:
        return new
    if not any(node is old for node in t.walk(item)):
        return item
    if isinstance(item, tuple):
        return tuple(_replaced(part, old, new) for part in item)
    names = [field.name for field in attrs.fields(type(item))[1:]]
    return evolve(item, **{name: _replaced(getattr(item, name), old, new) for name in names})
