"""Lark's parse tree to our syntax tree. Each method is named after a rule of the grammar."""

from typing import Any

from lark import Token, Tree

from gridlang.diagnostics import Source, Span
from gridlang.syntax import tree as t
from gridlang.syntax.limits import DEEPEST_NESTING, too_deep
from gridlang.syntax.rows import Row, split_row

_LISTS = ("file", "body", "names", "expressions", "arguments", "formals")
_NO_LEVEL = (*_LISTS, "argument", "measured", "field", "name", "number", "string")
"""Rules that a reader would not count as a level of nesting."""


class Builder:
    def __init__(self, source: Source, lines_before: int = 0) -> None:
        self._source = source
        self._lines_before = lines_before

    def build(self, item: Any, depth: int = 0) -> Any:
        if item is None:
            return None
        if isinstance(item, Token):
            return t.Word(self._span(item), str(item))
        span = Span(self._source) if item.meta.empty else self._span(item.meta)
        if depth > DEEPEST_NESTING + 1:  # The statement itself is one level.
            raise too_deep(span)
        if item.data == "binary":
            return self._chain(item, depth)
        children = [self.build(child, depth + (item.data not in _NO_LEVEL)) for child in item.children]
        if item.data in _LISTS:
            return tuple(children)
        return getattr(self, f"_{item.data}")(span, *children)

    def _span(self, place: Any) -> Span:
        skip = self._lines_before
        return Span(self._source, place.line + skip, place.column, place.end_line + skip, place.end_column)

    def _chain(self, item: Any, depth: int) -> Any:
        """Build `a + b + c + ...` by a loop, so that a long sum does not count as deep nesting."""
        spine = []
        while isinstance(item, Tree) and item.data == "binary":
            spine.append(item)
            item = item.children[0]
        left = self.build(item, depth + 1)
        for link in reversed(spine):
            right = self.build(link.children[2], depth + 1)
            left = t.Operation(self._span(link.meta), str(link.children[1]), (left, right))
        return left

    def _name(self, span: Span, word: t.Word) -> t.Word:
        return word

    def _string(self, span: Span, word: t.Word) -> t.String:
        return t.String(span, _unquote(word))

    def _number(self, span: Span, digits: t.Word, unit: t.Word | None = None) -> t.Number:
        return t.Number(span, float(digits.text.replace("_", "")), unit)

    _bare_number = _number

    def _clock_time(self, span: Span, text: t.Word) -> t.Number:
        hours = sum(int(part) / 60**place for place, part in enumerate(text.text.split(":")))
        return t.Number(span, hours, t.Word(span, "h"))

    def _group(self, span: Span, items: tuple[t.Expression, ...]) -> t.Expression:
        return items[0] if len(items) == 1 else t.Items(span, items)

    def _items(self, span: Span, items: tuple[t.Expression, ...] | None) -> t.Items:
        return t.Items(span, items or ())

    def _unary(self, span: Span, operator: t.Word, operand: t.Expression) -> t.Operation:
        return t.Operation(span, operator.text, (operand,))

    def _compare(self, span: Span, *parts: Any) -> t.Comparison:
        return t.Comparison(span, tuple(word.text for word in parts[1::2]), parts[::2])

    def _call(self, span: Span, name: t.Word, arguments: tuple[t.Argument, ...] | None) -> t.Call:
        return t.Call(span, name, arguments or ())

    _member = t.Member
    _select = t.Select
    _argument = t.Argument
    _range = t.Range
    _choose = t.Choose
    _if_else = t.IfElse
    _measured = t.Measured

    def _field(self, span: Span, target: t.Expression, sign: t.Word, value: t.Expression) -> t.Field:
        return t.Field(span, sign.text, target, value)

    def _local(self, span: Span, name: t.Word, value: t.Expression) -> t.Field:
        return t.Field(span, "let", name, value)

    def _case(self, span: Span, label: t.Word, probability: t.Expression | None, fields: t.Fields) -> t.Case:
        return t.Case(span, label.text.strip('"'), probability, fields)

    def _fields(self, span: Span, *items: Any) -> t.Fields:
        rows = [(item.span, split_row(item.text)) for item in items if isinstance(item, t.Word)]
        return t.Fields(
            span,
            tuple(item for item in items if isinstance(item, t.Field)),
            tuple(item for item in items if isinstance(item, t.Case)),
            tuple(self._cells(place, row) for place, row in rows if not row.is_ruler),
        )

    def _cells(self, place: Span, row: Row) -> tuple[t.Word, ...]:
        columns = (place.column + offset for offset in row.offsets)
        return tuple(
            t.Word(Span(self._source, place.line, column, place.line, column + len(text)), text)
            for text, column in zip(row.cells, columns, strict=True)
        )

    def _doc(self, span: Span, text: t.Word) -> t.Directive:
        return t.Directive(span, "doc", (t.String(span, _unquote(text)),))

    def _network(self, span: Span, name: t.Word, by_phase: t.Word | None) -> t.Directive:
        """A second value asks for phases."""
        given = t.String(name.span, _unquote(name)) if name.text.startswith('"') else name
        return t.Directive(span, "network", (given, by_phase) if by_phase else (given,))

    def _own_network(self, span: Span, by_phase: t.Word) -> t.Directive:
        return t.Directive(span, "network by phase", ())

    def _by_phase(self, span: Span) -> t.Word:
        return t.Word(span, "by phase")

    def _import_(self, span: Span, path: t.Word) -> t.Directive:
        return t.Directive(span, "import", (t.String(path.span, _unquote(path)),))

    def _time(self, span: Span, *values: t.Expression | None) -> t.Directive:
        """The number of periods and their length, then any start and zone."""
        return t.Directive(span, "time", tuple(filter(None, values)))

    def _decide(self, span: Span, names: tuple[t.Expression, ...]) -> t.Directive:
        return t.Directive(span, "decide", names)

    def _solve(self, span: Span, method: t.Expression) -> t.Directive:
        return t.Directive(span, "solve", (method,))

    def _pick(self, span: Span, rule: t.Expression) -> t.Directive:
        return t.Directive(span, "pick", (rule,))

    def _param(self, span: Span, name: t.Word, unit: Any, curve: Any, value: Any, doc: Any) -> t.Definition:
        return t.Definition(span, "param", name, _unquote(doc), value, unit, curve)

    def _series(self, span: Span, name: t.Word, value: t.Measured, doc: Any) -> t.Definition:
        return t.Definition(span, "series", name, _unquote(doc), value)

    def _let(self, span: Span, name: t.Word, value: t.Measured, doc: Any) -> t.Definition:
        return t.Definition(span, "let", name, _unquote(doc), value)

    def _objective(self, span: Span, name: t.Word, value: t.Measured, doc: Any) -> t.Definition:
        return t.Definition(span, "objective", name, _unquote(doc), value)

    def _report(self, span: Span, name: t.Word, value: t.Measured, doc: Any) -> t.Definition:
        return t.Definition(span, "report", name, _unquote(doc), value)

    def _total(self, span: Span, name: t.Word, unit: Any, doc: Any) -> t.Definition:
        return t.Definition(span, "total", name, _unquote(doc), None, unit)

    def _formal(self, span: Span, name: t.Word, default: Any) -> tuple[t.Word, t.Expression | None]:
        return name, default

    def _function(self, span: Span, name: t.Word, formals: Any, value: t.Expression, doc: Any) -> t.Function:
        return t.Function(span, "function", name, _unquote(doc), formals or (), value)

    def _var(
        self, span: Span, name: t.Word, unit: Any, limits: Any, same: Any, start: Any, doc: Any
    ) -> t.Variable:
        return t.Variable(span, "var", name, _unquote(doc), unit, limits, same or (), start)

    def _set_(self, span: Span, target: t.Expression, fields: t.Fields) -> t.Set:
        return t.Set(span, "set", target, fields)

    def _buses(self, span: Span, labels: Any, fields: Any) -> t.Family:
        placement = ("labels", labels) if labels else None
        return self._family(span, t.Word(span, "Bus"), t.Word(span, "bus"), placement, fields)

    def _buses_from(self, span: Span, table: t.Expression, fields: Any) -> t.Family:
        return self._family(span, t.Word(span, "Bus"), t.Word(span, "bus"), ("from", (table,)), fields)

    def _family(self, span: Span, device: t.Word, name: t.Word, placement: Any, fields: Any) -> t.Family:
        kind, places = placement or ("", ())
        return t.Family(span, "family", name, "", device, kind, places, fields or t.Fields(span))

    def _at(self, span: Span, places: Any) -> tuple[str, Any]:
        return "at", places

    def _between(self, span: Span, places: Any) -> tuple[str, Any]:
        return "between", places

    def _on(self, span: Span, hosts: t.Expression) -> tuple[str, Any]:
        return "on", (hosts,)

    def _from_(self, span: Span, table: t.Expression) -> tuple[str, Any]:
        return "from", (table,)

    def _port(self, span: Span, name: t.Word) -> tuple[str, Any, Any]:
        return "at", (name,), None

    def _two_ports(self, span: Span, first: t.Word, second: t.Word) -> tuple[str, Any, Any]:
        return "between", (first, second), None

    def _host(self, span: Span, first: t.Word, device: t.Word | None) -> tuple[str, Any, Any]:
        return "on", (first if device else t.Word(first.span, first.text.lower()),), device or first

    def _parent(self, span: Span, device: t.Word) -> tuple[str, Any, Any]:
        return "is", (), device

    def _device(self, span: Span, name: t.Word, ports: Any, body: tuple[t.Statement, ...]) -> t.Device:
        attachment, names, base = ports or ("", (), None)
        return t.Device(span, "device", name, _docstring(body), attachment, names, base, body)

    def _extend(self, span: Span, name: t.Word, body: tuple[t.Statement, ...]) -> t.Device:
        return t.Device(span, "extend", name, _docstring(body), "", (), None, body)

    def _formulation(self, span: Span, approximate: Any, name: t.Word, body: Any) -> t.Formulation:
        return t.Formulation(span, "formulation", name, _docstring(body or ()), bool(approximate), body)

    def _flow(self, span: Span, verb: t.Word, total: t.Word, value: t.Expression, port: Any) -> t.Flow:
        return t.Flow(span, verb.text, total, value, port)

    def _keep(self, span: Span, names: tuple[t.Word, ...], condition: t.Expression) -> t.Keep:
        return t.Keep(span, "keep", names, condition)

    def _constraint(
        self, span: Span, lazy: Any, name: Any, value: t.Expression, when: Any, doc: Any
    ) -> t.Constraint:
        return t.Constraint(span, "constraint", name, value, _unquote(doc), when, bool(lazy))

    def _relax(self, span: Span, name: Any, value: t.Expression, doc: Any) -> t.Constraint:
        return t.Constraint(span, "relax", name, value, _unquote(doc))

    def _check(self, span: Span, value: t.Expression, message: Any) -> t.Constraint:
        return t.Constraint(span, "check", None, value, _unquote(message))

    def _conditional(self, span: Span, condition: t.Expression, then: Any, otherwise: Any) -> t.Conditional:
        rest = (otherwise,) if isinstance(otherwise, t.Conditional) else otherwise or ()
        return t.Conditional(span, "if", condition, then, rest)

    def _goal(self, span: Span, sense: t.Word, *objectives: t.Measured) -> t.Goal:
        return t.Goal(span, sense.text, objectives)

    def _scenarios(self, span: Span, name: t.Word, value: Any, fields: Any) -> t.Scenarios:
        return t.Scenarios(span, "scenarios", name, "", value, fields or t.Fields(span))

    def _stage(self, span: Span, name: t.Word, leader: Any, scenarios: Any, body: Any) -> t.Stage:
        return t.Stage(span, "stage", name, _docstring(body), leader, scenarios, body)


def _unquote(word: t.Word | None) -> str:
    return word.text[1:-1] if word else ""


def _docstring(body: tuple[t.Statement, ...]) -> str:
    docs = [s.values[0] for s in body if isinstance(s, t.Directive) and s.keyword == "doc"]
    return " ".join(doc.text for doc in docs if isinstance(doc, t.String))
