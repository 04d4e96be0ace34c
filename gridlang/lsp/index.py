"""Every name in a model's files, with the symbol that it stands for and what else could stand there."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Container, Iterable, Sequence

from attrs import evolve, frozen

from gridlang.diagnostics import GridError, Span
from gridlang.lsp import glossary
from gridlang.lsp.documents import Document, holds
from gridlang.lsp.names import FUNCTIONS, Names, Place
from gridlang.lsp.reading import Reading
from gridlang.lsp.symbols import TYPES, UNITS, Instances, Symbol, Symbols, Table, described, name_of
from gridlang.lsp.workspace import Workspace
from gridlang.readers.headings import folded
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression

_SETS = described("builtin", glossary.SETS)
_DISTRIBUTIONS = described("builtin", glossary.DISTRIBUTIONS)
_METHODS = {"solve": described("builtin", glossary.SOLVES), "pick": described("builtin", glossary.PICKS)}
_WEIGHTS = described("builtin", glossary.WEIGHTS)
_AXES = described("axis", glossary.AXES)
_NUMBER = re.compile(r"[-+]?[\d_.]*(?:[eE][-+]?\d+)?")
_HEADING = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))?")
_OF_SCENARIOS = ("scenario", "name", "label", "probability", "period")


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


class Index:
    def __init__(self, workspace: Workspace, root: Document) -> None:
        self.symbols = Symbols(Reading(workspace, root, recovers=True))
        self.documents, self._names = self.symbols.reading.documents, Names(self.symbols)
        self.uses: list[Use] = []
        self._functions: list[t.Function] = []
        for file in self.symbols.files:
            self._body(file.statements, Place(), "top")
        # A function learns from its calls which instances it is given, and may pass them on.
        count, known = len(self.uses), -1
        while known < len(self._names.passed):
            self.uses[count:], known = [], len(self._names.passed)
            for function in self._functions:
                self._function(function)

    def at(self, document: Document, line: int, column: int) -> Use | None:
        found = [
            use
            for use in self.uses
            if use.span.source.name == document.name and holds(use.span, line, column)
        ]
        return max(found, key=lambda use: use.span.column, default=None)

    def _pick(
        self, word: t.Word, table: Table, role: str = "name", of: Instances | None = None
    ) -> Symbol | None:
        self.uses.append(Use(word.span, table.get(word.text), role, table.values, None, of))
        return table.get(word.text)

    def _library(self, kind: str, word: t.Word, role: str = "name") -> None:
        options = functools.partial(self.symbols.every, kind)
        self.uses.append(Use(word.span, self.symbols.find(kind, word), role, lambda: options().values()))

    def _body(self, body: Sequence[t.Statement], place: Place, where: str) -> None:
        for statement in body:
            if word := name_of(statement):
                self._declaration(word, statement, place)
            self._statement(statement, place, where)

    def _declaration(self, word: t.Word, statement: t.Statement, place: Place) -> None:
        tables = [self.symbols.members(place.instances)] if place.instances else self.symbols.tables.values()
        found = (table.get(word.text) for table in tables)
        symbol = next((each for each in found if each and statement in each.nodes), None)
        self.uses.append(Use(word.span, symbol, "declaration", instances=place.instances))

    def _statement(self, statement: t.Statement, place: Place, where: str) -> None:
        match statement:
            case t.Directive():
                self._directive(statement, place)
            case t.Definition():
                self._unit(statement.unit, TYPES)
                self._unit(statement.curve_unit)
                self._measured(statement.value, place)
            case t.Function():
                self._functions.append(statement)
            case t.Variable():
                self._unit(statement.unit, TYPES)
                self._expressions((statement.range, statement.start), place)
                for axis in statement.same_over:
                    self._pick(axis, _AXES)
            case t.Family():
                self._family(statement, place, where)
            case t.Device():
                self._device(statement, None)
            case t.Formulation():
                self._formulation(statement)
            case t.Scenarios():
                self._set_of_scenarios(statement.value)
                self._changes(statement.fields)
            case t.Stage():
                if statement.leader:
                    self._pick(statement.leader, self.symbols.table("stage"))
                if statement.scenarios:
                    self._pick(
                        statement.scenarios,
                        {"forecast": _SETS["forecast"], **self.symbols.table("scenarios")},
                    )
                self._body(statement.body, place, "stage")
            case t.Set():
                self._set(statement, place)
            case t.Flow():
                self._flow(statement, place)
            case t.Keep():
                for word in statement.names:
                    self._pick(word, self._members(place.instances, "param"), "member", place.instances)
                self._expression(statement.condition, place)
            case t.Constraint():
                self._expressions((statement.value, statement.when), place)
            case t.Goal():
                for objective in statement.objectives:
                    self._measured(objective, place)
            case t.Conditional():
                self._expression(statement.condition, place)
                self._body((*statement.then, *statement.otherwise), place, where)

    def _directive(self, statement: t.Directive, place: Place) -> None:
        first = statement.values[0]
        if statement.keyword in ("network", "import") and isinstance(first, t.String):
            self.uses.append(Use(first.span, None, "file"))
        elif statement.keyword == "network" and isinstance(first, t.Word):
            self._library("network", first)
        elif statement.keyword in _METHODS:
            self._method(first, _METHODS[statement.keyword])
        elif statement.keyword != "doc":
            self._expressions(statement.values, place)

    def _method(self, node: t.Expression, known: Table) -> None:
        if isinstance(node, t.IfElse):
            self._expression(node.condition, Place())
            self._method(node.then, known)
            self._method(node.otherwise, known)
        elif isinstance(node, t.Word):
            self._pick(node, known)
        elif isinstance(node, t.Call):
            formals = self._names.arguments(self._pick(node.function, known))
            if node.function.text == "epsilon_constraint":
                values = self.symbols.table("value").items()
                formals = {**formals, **{name: each for name, each in values if each.kind != "family"}}
            for name, value in self._arguments(node, formals, Place()):
                word = value.function if isinstance(value, t.Call) else value
                if name == "weights" and isinstance(word, t.Word) and word.text in _WEIGHTS:
                    self._method(value, _WEIGHTS)
                else:
                    self._expression(
                        value, Place(), more={**formals, **_WEIGHTS} if name == "weights" else formals
                    )

    def _function(self, function: t.Function) -> None:
        place = Place(arguments=self._names.formals(function))
        for word, default in function.formals:
            self.uses.append(Use(word.span, place.arguments[word.text], "declaration"))
            self._expression(default, place)
        self._expression(function.value, place)

    def _formulation(self, statement: t.Formulation) -> None:
        if statement.body is None:
            self._library("formulation", statement.name)
        for each in statement.body or ():
            if isinstance(each, t.Device):
                self._device(each, statement)
            else:
                self._body((each,), Place(), "formulation")

    def _device(self, statement: t.Device, formulation: t.Formulation | None) -> None:
        is_added = statement.keyword == "extend"
        device = self.symbols.device(statement.name) if is_added else statement
        instances = Instances(device or statement, None, formulation)
        base = statement.name if is_added else statement.base
        if base and statement.attachment == "is" and self.symbols.device(base) is statement:
            self.uses.append(Use(base.span, None))  # The library's device of the same name.
        elif base:
            self._library("device", base)
        for port in statement.ports:
            if not base or port.span != base.span:
                symbol = self.symbols.members(instances).get(port.text)
                self.uses.append(Use(port.span, symbol, "declaration", instances=instances))
        self._body(statement.body, Place(instances), "device")

    def _family(self, statement: t.Family, place: Place, where: str) -> None:
        if statement.device.span != statement.span:
            self._library("device", statement.device, where)
        device = self.symbols.device(statement.device)
        instances = Instances(device, statement.name.text) if device else None
        for each in statement.places:
            if statement.placement in ("at", "between"):
                self._expression(each, place, labels="bus")
            elif statement.placement != "labels" or not isinstance(each, t.Word):
                self._expression(each, place)
        inner = Place(instances, members_first=False)
        self._fields(statement.fields, instances, inner)
        self._table(statement.fields.rows, instances, inner)

    def _set(self, statement: t.Set, place: Place) -> None:
        self._expression(statement.target, place)
        target = self._names.instances(statement.target, place)
        self._fields(
            statement.fields, target, place if place.instances else Place(target, members_first=False)
        )

    def _members(self, instances: Instances | None, *kinds: str) -> Table:
        members = self.symbols.members(instances) if instances else {}
        return {name: each for name, each in members.items() if not kinds or each.kind in kinds}

    def _fields(self, fields: t.Fields, instances: Instances | None, place: Place) -> None:
        members = self._members(instances)
        given = {each.target.text for each in fields.fields if isinstance(each.target, t.Word)}

        def unset() -> Iterable[Symbol]:
            return (each for each in members.values() if each.kind == "param" and each.name not in given)

        for each in fields.fields:
            if isinstance(word := each.target, t.Word):
                role, options = ("declaration", tuple) if each.kind == "let" else ("field", unset)
                self.uses.append(Use(word.span, members.get(word.text), role, options, None, instances))
            self._expression(each.value, place)

    def _table(self, rows: Sequence[Sequence[t.Word]], instances: Instances | None, place: Place) -> None:
        known = self._members(instances, "param", "port")
        spelled = {folded(name): each for name, each in known.items()} | dict(known)
        for at, heading in enumerate(rows[0] if rows else ()):
            word = self._heading(heading)
            symbol = spelled.get(word.text) or spelled.get(folded(word.text))
            self.uses.append(Use(word.span, symbol, "heading", known.values, None, instances))
            cells = [row[at] for row in rows[1:] if at < len(row)]
            declared = symbol.nodes[0] if symbol else None
            if symbol and instances and symbol.kind == "port":
                host = self.symbols.through(instances, symbol.name)
                words = (cell for cell in cells if not cell.text.isdecimal())
                self.uses += [Use(cell.span, None, labels=host.family if host else None) for cell in words]
            elif isinstance(declared, t.Definition) and not (declared.unit and declared.unit.text == "text"):
                self._cells(cells, place)

    def _heading(self, heading: t.Word) -> t.Word:
        """Its name, without the unit."""
        found = _HEADING.fullmatch(heading.text)
        assert found
        if found.lastindex and found.lastindex > 1:
            self._unit(_part(heading, *found.span(found.lastindex)))
        return _part(heading, *found.span(1))

    def _cells(self, cells: Iterable[t.Word], place: Place) -> None:
        for cell in cells:
            if not _NUMBER.fullmatch(cell.text):
                with contextlib.suppress(GridError):
                    self._expression(parse_expression(cell.text, cell.span), place)

    def _flow(self, statement: t.Flow, place: Place) -> None:
        ports = self._members(place.instances, "port")
        if statement.port:
            self._pick(statement.port, ports, "member", place.instances)
        target, totals = place.instances, dict[str, Symbol]()
        port, seen = statement.port.text if statement.port else next(iter(ports), ""), set[Instances]()
        while (target := target and self.symbols.through(target, port)) and target not in seen:
            totals = {**self._members(target, "total"), **totals}
            port = next(iter(self._members(target, "port")), "")
            seen.add(target)
        self._pick(statement.total, totals, "member")
        self._expression(statement.value, place)

    def _set_of_scenarios(self, node: t.Expression | None) -> None:
        known, pending = {**_SETS, **self.symbols.table("scenarios")}, [node]
        for each in pending:
            if isinstance(each, t.Word):
                self._pick(each, known)
            elif isinstance(each, t.IfElse):
                self._expression(each.condition, Place())
                pending += [each.then, each.otherwise]
            elif isinstance(each, t.Operation | t.Items):
                pending += each.operands if isinstance(each, t.Operation) else each.items
            elif isinstance(each, t.Call):
                formals = self._names.arguments(self._pick(each.function, _SETS))
                for name, value in self._arguments(each, formals, Place()):
                    if name in ("set", "days"):
                        pending.append(value)
                    else:
                        self._expression(value, Place(), more=formals, is_file=name == "file")

    def _changes(self, fields: t.Fields) -> None:
        """The block of a set of scenarios, or of one of them."""
        for case in fields.cases:
            self._expression(case.probability, Place())
            self._changes(case.fields)
        for each in fields.fields:
            place = self._target(each.target)
            if each.kind == "~" and isinstance(each.value, t.Word):
                self._pick(each.value, _DISTRIBUTIONS)
            elif each.kind == "~" and isinstance(call := each.value, t.Call):
                formals = self._names.arguments(self._pick(call.function, _DISTRIBUTIONS))
                for _, value in self._arguments(call, formals, place):
                    self._expression(value, place, more=formals)
            else:
                self._expression(each.value, place)
        for at, heading in enumerate(fields.rows[0] if fields.rows else ()):
            word, place = self._heading(heading), Place()
            if folded(word.text) not in _OF_SCENARIOS:
                with contextlib.suppress(GridError):
                    place = self._target(parse_expression(word.text, word.span))
            if folded(word.text) not in _OF_SCENARIOS[:3]:
                self._cells((row[at] for row in fields.rows[1:] if at < len(row)), place)

    def _target(self, node: t.Expression) -> Place:
        """Returns the place of the value that it is given."""
        targets = [each.value for each in node.arguments] if isinstance(node, t.Call) else [node]
        self._expressions(targets, Place())
        owner = self._names.instances(node.owner, Place()) if isinstance(node, t.Member) else None
        return Place(owner, members_first=False)

    def _measured(self, node: t.Measured | None, place: Place) -> None:
        if node:
            self._expression(node.value, place)
            self._unit(node.unit)

    def _unit(self, word: t.Word | None, types: Table | None = None) -> None:
        table = {**UNITS, **types} if types else UNITS
        for factor in re.finditer(r"[^*/^\d\s-][^*/^\s]*", word.text) if word else ():
            assert word
            self._pick(_part(word, *factor.span()), table, "unit")

    def _arguments(self, call: t.Call, formals: Table, place: Place) -> list[tuple[str, t.Expression]]:
        """Each value with the name of its argument, for the caller to go through."""
        found, names = [], list(formals)
        for at, argument in enumerate(call.arguments):
            if argument.name:
                self._pick(argument.name, formals, "field")
            if argument.over:
                self._pick(argument.over, _AXES)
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


def _part(word: t.Word, start: int, end: int) -> t.Word:
    span = word.span
    return t.Word(
        Span(span.source, span.line, span.column + start, span.line, span.column + end), word.text[start:end]
    )


def indexed(workspace: Workspace, root: Document) -> Index:
    """The same one for as long as no text or file of the model changes."""
    slot = workspace.indexes.get(root.name, root, list[Index])
    if not slot or not slot[0].symbols.reading.holds_for(workspace):
        slot[:] = [Index(workspace, root)]
    return slot[0]


def use_at(workspace: Workspace, document: Document, line: int, column: int) -> tuple[Index, Use | None]:
    index = indexed(workspace, workspace.roots(document)[0])
    index = index if document.name in index.documents else indexed(workspace, document)
    return index, index.at(document, line, column)
