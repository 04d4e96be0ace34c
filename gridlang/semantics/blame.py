"""From an error inside the library to the user's value that caused it."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from attrs import evolve

from gridlang.diagnostics import Diagnostic, GridError, Span
from gridlang.semantics.scope import Context, Family
from gridlang.semantics.values import Value
from gridlang.syntax import tree as t

_SUSPECTS: dict[str, Callable[[Value], bool]] = {
    "varies|differs by": lambda value: bool((value.numbers != value.numbers[:1, :1]).any()),
    "depends on a decision|not convex|not a condition": lambda value: not value.is_constant,
    "infinit|needs limits": lambda value: bool(np.isinf(value.numbers).any()),
    "by zero": lambda value: value.is_constant and not value.numbers.all(),
}
"""By the words of an error, the kind of value that leads to it."""


def blamed(model: Context, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """An error that names only the line of a family, or of its network, moves to the value to blame."""
    uses = {source.use for sources in model.names.families.values() for source in sources}
    return list(dict.fromkeys(_moved(model, each) if each.span in uses else each for each in diagnostics))


def _moved(model: Context, diagnostic: Diagnostic) -> Diagnostic:
    inside = next((span for note, span in diagnostic.notes if note.startswith("in the library")), None)
    if inside is None:
        return diagnostic
    is_suspect = next(
        (test for words, test in _SUSPECTS.items() if re.search(words, diagnostic.message)), None
    )
    # With nothing to tell the values apart, a family's own line is a better guess than any of them.
    if is_suspect is None and not (diagnostic.span and diagnostic.span.text.startswith("network")):
        return diagnostic
    families: list[Family] = []
    for name, sources in model.names.families.items():
        with contextlib.suppress(GridError):
            families.append(model.family(name, sources[0].use))
    for names in _sources_of(inside, families):
        given = _given(model, families, names)
        if places := [span for span, value in given if not is_suspect or is_suspect(value)]:
            return evolve(diagnostic, span=places[-1])
    return diagnostic


def _sources_of(span: Span, families: list[Family]) -> Iterator[set[str]]:
    """The names in the library's text at `span`, then those that they are made from, and so on."""
    parts = [part for family in families for part in family.device.parts]

    def words(node: object) -> set[str]:
        return {each.text for each in t.walk(node) if isinstance(each, t.Word)}

    def defined(statement: t.Statement) -> str:
        word = statement.total if isinstance(statement, t.Flow) else getattr(statement, "name", None)
        return word.text if word else ""

    names, seen = set(re.findall(r"\w+", span.text)), set[str]()
    while names:
        yield names
        seen |= names
        names = set().union(*(words(p.statement) for p in parts if defined(p.statement) in names)) - seen


def _given(model: Context, families: list[Family], names: set[str]) -> Iterator[tuple[Span, Value]]:
    """The values that the user's text, tables and scenarios give to parameters of these names."""
    for family in families:
        for position, assignment in enumerate(model.assignments.of(family)):
            if assignment.name.text in names and assignment.spans and not assignment.spans[0].source.library:
                with contextlib.suppress(GridError):
                    if isinstance(value := model.assignments.given(family, position)[1], Value):
                        yield assignment.spans[0], value
    changes = [node for each in model.names.declared("scenarios").values() for node in t.walk(each)]
    for override in model.setting.scenarios.overrides if model.setting.scenarios else ():
        name, _, member = override.target.rpartition(".")
        for family in (each for each in families if each.name == name and member in names):
            with contextlib.suppress(GridError):
                if isinstance(value := model.members.whole(family, member), Value):
                    yield from (
                        (n.span, value) for n in changes if isinstance(n, t.Member) and n.name.text == member
                    )
