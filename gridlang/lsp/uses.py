"""The words of expressions, each with the symbol that it stands for and what else could stand there."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable

from attrs import evolve, frozen

from gridlang.diagnostics import Span
from gridlang.lsp import glossary
from gridlang.lsp.names import FUNCTIONS, Names, Place
from gridlang.lsp.symbols import UNITS, Instances, Symbol, Symbols, Table, described
from gridlang.syntax import tree as t

AXES = described("axis", glossary.AXES)


@frozen(eq=False)
class Use:
    """One word. `options` are the names that fit there, and `labels` the family whose labels do.

    `role` tells a `declaration`, a `field`, a `member`, a `unit` and a `file` from a `name`. The first word of a
    family has the role of its body: `top`, `device`, `stage` or `formulation`.
    """

    span: Span
    symbol: Symbol | None
    role: str = "name"
    options: Callable[[], Iterable[Symbol]] = tuple
    labels: str | None = None
    instances: Instances | None = None
    arguments: Container[str] = ()


class Uses:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self._names = symbols, Names(symbols)
        self.uses: list[Use] = []

    def _pick(
        self, word: t.Word, table: Table, role: str = "name", of: Instances | None = None
    ) -> Symbol | None:
        self.uses.append(Use(word.span, table.get(word.text), role, table.values, None, of))
        return table.get(word.text)

    def _members(self, instances: Instances | None, *kinds: str) -> Table:
        members = self.symbols.members(instances) if instances else {}
        return {name: each for name, each in members.items() if not kinds or each.kind in kinds}

    def _measured(self, node: t.Measured | None, place: Place) -> None:
        if node:
            self._expression(node.value, place)
            self._unit(node.unit)

    def _unit(self, word: t.Word | None, types: Table | None = None) -> None:
        table = {**UNITS, **types} if types else UNITS
        for factor in re.finditer(r"[^*/^\d\s-][^*/^\s]*", word.text) if word else ():
            assert word
            self._pick(part_of(word, *factor.span()), table, "unit")

    def _arguments(self, call: t.Call, formals: Table, place: Place) -> list[tuple[str, t.Expression]]:
        """Each value with the name of its argument, for the caller to go through."""
        found, names = [], list(formals)
        for at, argument in enumerate(call.arguments):
            if argument.name:
                self._pick(argument.name, formals, "field")
            if argument.over:
                self._pick(argument.over, AXES)
            self._expression(argument.by, place)
            name = argument.name.text if argument.name else names[at] if at < len(names) else ""
            found.append((name, argument.value))
        return found

    def _expressions(self, nodes: Iterable[t.Expression | None], place: Place) -> None:
        for node in nodes:
            self._expression(node, place)

    def _expression(
        self,
        root: t.Expression | None,
        place: Place,
        *,
        labels: str | None = None,
        more: Table | None = None,
        is_file: bool = False,
    ) -> None:
        """`more` is what else could be meant by a name that is the whole expression."""
        pending = [root]  # A long sum is too deep for recursion.
        while pending:
            match node := pending.pop():
                case t.Word():
                    self._name(node, place, labels, more if node is root else None)
                case t.String():
                    self.uses.append(Use(node.span, None, "file" if is_file else "text", labels=labels))
                case t.Number() if node.unit and node.unit.span != node.span:
                    self._unit(node.unit)
                case t.Member():
                    owner = self._names.instances(node.owner, place)
                    self._pick(node.name, self._members(owner), "member", owner)
                    self._expression(node.owner, place)
                case t.Select():
                    self._select(node, place)
                case t.Call():
                    self._call(node, place)
                case t.Items():
                    pending += node.items
                case t.Operation() | t.Comparison():
                    pending += node.operands
                case t.Range():
                    pending += [node.low, node.high, node.step]
                case t.Choose():
                    pending += [node.range, node.per]
                case t.IfElse():
                    pending += [node.condition, node.then, node.otherwise]

    def _name(self, word: t.Word, place: Place, labels: str | None, more: Table | None) -> None:
        def options() -> Iterable[Symbol]:
            visible = self._names.visible(place, in_library=word.span.source.library)
            functions = {} if labels else {**FUNCTIONS, **self.symbols.every("function")}
            return (*(more or {}).values(), *visible.values(), *functions.values())

        symbol = self._names.find(word, place)
        self.uses.append(Use(word.span, symbol, "name", options, labels, place.instances, place.arguments))

    def _select(self, node: t.Select, place: Place) -> None:
        outer = self._names.owner_place(node, place)
        self._expression(node.owner, outer)
        owner, key = self._names.axis(node.owner, outer), node.keys[0]
        members, labels = self._members(owner), owner.family if owner else None
        inner = evolve(place, instances=owner, members_first=True)
        is_logic = isinstance(key, t.Operation) and key.operator in ("and", "or", "not")
        is_member = isinstance(key, t.Word) and key.text in members and members[key.text].kind != "port"
        if len(node.keys) == 1 and (is_member or is_logic or isinstance(key, t.Comparison)):
            self._expression(key, inner)
        else:
            for each in node.keys:
                params = self._members(owner, "param") if len(node.keys) == 1 else None
                self._expression(each, place, labels=labels, more=params)

    def _call(self, call: t.Call, place: Place) -> None:
        symbol = self._names.function(call.function)
        self.uses.append(
            Use(
                call.function.span,
                symbol,
                "name",
                lambda: {**FUNCTIONS, **self.symbols.every("function")}.values(),
            )
        )
        formals = self._names.arguments(symbol)
        is_builtin = symbol is not None and symbol.kind == "builtin"
        for name, value in self._arguments(call, formals, place):
            if name in formals and (instances := self._names.instances(value, place)):
                self._names.passed.setdefault(formals[name].key, instances)
            more = formals if len(formals) > 1 else None
            self._expression(value, place, more=more, is_file=is_builtin and name == "file")


def part_of(word: t.Word, start: int, end: int) -> t.Word:
    span = word.span
    return t.Word(
        Span(span.source, span.line, span.column + start, span.line, span.column + end), word.text[start:end]
    )
