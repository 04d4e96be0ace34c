"""Every name in a model's files, found by going through its statements."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence

from gridlang.diagnostics import GridError
from gridlang.lsp import glossary
from gridlang.lsp.documents import Document, holds
from gridlang.lsp.names import Place
from gridlang.lsp.reading import Reading
from gridlang.lsp.symbols import TYPES, Instances, Symbol, Symbols, Table, described, name_of
from gridlang.lsp.uses import AXES, Use, Uses, part_of
from gridlang.lsp.workspace import Workspace
from gridlang.readers.headings import folded
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression

_SETS = described("builtin", glossary.SETS)
_DISTRIBUTIONS = described("builtin", glossary.DISTRIBUTIONS)
_METHODS = {"solve": described("builtin", glossary.SOLVES), "pick": described("builtin", glossary.PICKS)}
_WEIGHTS = described("builtin", glossary.WEIGHTS)
_NUMBER = re.compile(r"[-+]?[\d_.]*(?:[eE][-+]?\d+)?")
_HEADING = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))?")
_OF_SCENARIOS = ("scenario", "name", "label", "probability", "period")


class Index(Uses):
    def __init__(self, workspace: Workspace, root: Document) -> None:
        super().__init__(Symbols(Reading(workspace, root, recovers=True)))
        self.documents = self.symbols.reading.documents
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
                    self._pick(axis, AXES)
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
        if not statement.values:
            return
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
            self._unit(part_of(heading, *found.span(found.lastindex)))
        return part_of(heading, *found.span(1))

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
