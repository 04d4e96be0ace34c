"""What a model declares, with its imports and the library, told from the syntax trees alone.

Unlike the compiler, this takes both sides of every `if`, and a declaration with errors in it still counts.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping

from attrs import evolve, field, frozen

from gridlang import units
from gridlang.diagnostics import GridError, Source, Span
from gridlang.lsp import glossary
from gridlang.lsp.checking import Rowless
from gridlang.lsp.reading import Reading
from gridlang.semantics import Setting, library
from gridlang.semantics.added_members import ADDED
from gridlang.syntax import tree as t

_VALUES = ("param", "series", "let", "var", "objective")
_DEEPEST_ALIAS = 32
IN_LIBRARY = Span(Source("", "", library=True))


@frozen
class Symbol:
    """`kind` is its statement's keyword, or a word such as `port` or `unit`. The first declaration is what applies.

    The library and the language decide the name of one that `is_fixed`. `owner` is a member's device or family.
    """

    key: Hashable
    kind: str = field(eq=False)
    name: str = field(eq=False)
    places: tuple[Span, ...] = field(eq=False, default=())
    nodes: tuple[t.Node, ...] = field(eq=False, default=())
    is_fixed: bool = field(eq=False, default=True)
    owner: str = field(eq=False, default="")
    signature: str = field(eq=False, default="")
    meaning: str = field(eq=False, default="")


@frozen
class Instances:
    """What an expression that stands for instances is known to be. A device's own text has no `family`."""

    device: t.Device
    family: str | None = None
    formulation: t.Formulation | None = None


Table = Mapping[str, Symbol]


def described(kind: str, entries: Mapping[str, tuple[str, str]], names: Iterable[str] = ()) -> Table:
    """`names` are those that the compiler has, whether or not the glossary tells of them."""
    every = {name: (name, "") for name in names if not name.startswith("_")} | dict(entries)
    return {
        name: Symbol((kind, name), kind, name, signature=signature, meaning=meaning)
        for name, (signature, meaning) in every.items()
    }


UNITS = described("unit", {}, units.names())
TYPES = described("type", glossary.TYPES)


def flattened(body: Iterable[t.Statement]) -> Iterator[t.Statement]:
    for statement in body:
        if isinstance(statement, t.Conditional):
            yield from flattened((*statement.then, *statement.otherwise))
        else:
            yield statement


def name_of(statement: t.Statement) -> t.Word | None:
    """The word that a statement declares."""
    if statement.keyword == "extend" or (isinstance(statement, t.Formulation) and statement.body is None):
        return None
    word = statement.name if isinstance(statement, t.Declaration | t.Constraint) else None
    if word and word.span == statement.span:  # The parser gives `bus` the place of its whole statement.
        line, column = word.span.line, word.span.column
        return t.Word(Span(word.span.source, line, column, line, column + len(word.text)), word.text)
    return word


def _add(
    table: dict[str, Symbol], key: Hashable, kind: str, word: t.Word, node: t.Node, owner: str = ""
) -> None:
    old = table.get(word.text)
    old = old if old and old.key == key else Symbol(key, kind, word.text, is_fixed=False, owner=owner)
    is_fixed = old.is_fixed or word.span.source.library
    table[word.text] = evolve(
        old, places=(*old.places, word.span), nodes=(*old.nodes, node), is_fixed=is_fixed
    )


class Symbols:
    """`tables` has the model's own names by kind, where `value` is what an expression can name."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.sources = reading, reading.sources()
        self.files: list[t.File] = []
        self.tables: dict[str, dict[str, Symbol]] = {}
        self.statements: list[t.Statement] = []
        self._members: dict[Instances, Table] = {}
        self._devices: dict[str, t.Word] = {}
        # As a template it has one operating point, so a value costs no more for a year than for an hour.
        self.model = Rowless(self.sources, Setting(template=True))
        self._add_file(self.sources.main.file)
        self._add_networks()

    def table(self, kind: str) -> Table:
        return self.tables.get(kind, {})

    def find(self, kind: str, word: t.Word) -> Symbol | None:
        """A device, function, formulation or network. The model's own hides the library's, but not from it."""
        own = self.table(kind).get(word.text)
        if own and (own.is_fixed or not word.span.source.library):
            return own
        return _from_library(kind, word.text, self.model.names.by_phase)

    def every(self, kind: str) -> Table:
        by_phase = self.model.names.by_phase
        found = {name: _from_library(kind, name, by_phase) for name in library.names(kind, by_phase)}
        return {**{name: each for name, each in found.items() if each}, **self.table(kind)}

    def device(self, word: t.Word | None) -> t.Device | None:
        symbol = word and self.find("device", word)
        return symbol.nodes[0] if symbol and isinstance(symbol.nodes[0], t.Device) else None

    def family(self, name: str) -> Instances | None:
        device = self.device(self._devices.get(name))
        return Instances(device, name) if device else None

    def lineage(self, device: t.Device) -> list[t.Device]:
        """From the device itself up to the one that gives it its ports."""
        found = [device]
        while (last := found[-1]).attachment == "is" and last.base:
            parent = self.device(last.base)
            parent = self.device(evolve(last.base, span=IN_LIBRARY)) if parent is last else parent
            # A device by phase may be a kind of the balanced one of its own name.
            if parent is last and isinstance(balanced := library.find("device", last.base.text), t.Device):
                parent = balanced
            if parent is None or parent in found:
                break
            found.append(parent)
        return found

    def members(self, instances: Instances) -> Table:
        """With the ports, and the reports and constraints that have a value after solving."""
        if instances not in self._members:
            self._members[instances] = self._gather_members(instances)
        return self._members[instances]

    def through(self, instances: Instances, port: str) -> Instances | None:
        """What a port leads to."""
        base = self.lineage(instances.device)[-1]
        if port not in (word.text for word in base.ports):
            return None
        if base.attachment != "on":
            bus = self.family("bus") or Instances(self.device(t.Word(IN_LIBRARY, "Bus")) or base)
            return evolve(bus, formulation=instances.formulation)
        for name, each in self._families_on():
            own = self.family(each.name.text)
            is_meant = each.name.text == instances.family or (
                not instances.family and not self.device(base.base)
            )
            if is_meant and own and instances.device in self.lineage(own.device):
                return self.family(name)
        host = self.device(base.base)
        return Instances(host) if host else None

    def root(self, node: t.Expression) -> str | None:
        """The family that a selection is from."""
        for _ in range(_DEEPEST_ALIAS):
            symbol = self.table("value").get(node.text) if isinstance(node, t.Word) else None
            if isinstance(node, t.Select):
                node = node.owner
            elif symbol and symbol.kind == "family":
                return symbol.name
            elif symbol and isinstance(alias := symbol.nodes[0], t.Definition) and alias.value:
                node = alias.value.value
        return None

    def _families_on(self) -> Iterator[tuple[str, t.Family]]:
        for each in self.statements:
            if isinstance(each, t.Family) and each.placement == "on" and (host := self.root(each.places[0])):
                yield host, each

    def _add_file(self, file: t.File) -> None:
        if any(each.source.name == file.source.name for each in self.files):
            return
        self.files.append(file)
        for statement in flattened(file.statements):
            self.statements.append(statement)
            self._declare(statement)
            if isinstance(statement, t.Stage):
                for inner in flattened(statement.body):
                    self._declare(inner)
            elif isinstance(statement, t.Directive) and statement.keyword in ("import", "network"):
                name, is_import = statement.values[0], statement.keyword == "import"
                if isinstance(name, t.String) and (is_import or name.text.lower().endswith(".grid")):
                    with contextlib.suppress(GridError):
                        self._add_file(self.sources.imported(name).file)

    def _declare(self, statement: t.Statement) -> None:
        if (word := name_of(statement)) is None:
            return
        kind = "constraint" if isinstance(statement, t.Constraint) else statement.keyword
        space = "value" if kind in (*_VALUES, "family") else kind
        key = (space, word.text, word.span.source.library and space != "value")
        _add(self.tables.setdefault(space, {}), key, kind, word, statement)
        if isinstance(statement, t.Family):
            self._devices.setdefault(word.text, statement.device)

    def _add_networks(self) -> None:
        values = self.tables.setdefault("value", {})
        for name, parts in self.model.names.families.items():
            for part in parts:
                content = part.content
                if not isinstance(content, t.Family) or content.span.source.library:
                    own = content if isinstance(content, t.Family) else None
                    word, key = (own and name_of(own)) or t.Word(part.use, name), ("value", name, False)
                    _add(values, key, "family", word, own or t.Node(part.use))
                    values[name] = evolve(values[name], is_fixed=True)
                    self._devices.setdefault(name, part.device)
        if "bus" in self._devices:
            values["bus"] = evolve(values["bus"], is_fixed=True)

    def _formulations(self, instances: Instances) -> list[t.Formulation]:
        """The one that applies, and then the model's others, which a flag may choose."""
        found = [instances.formulation] if instances.formulation else []
        with contextlib.suppress(GridError):
            found = found or [self.model.names.formulation]
        own = (node for symbol in self.table("formulation").values() for node in symbol.nodes)
        return list(dict.fromkeys([*found, *(each for each in own if isinstance(each, t.Formulation))]))

    def _gather_members(self, instances: Instances) -> Table:
        lineage, table = self.lineage(instances.device), dict[str, Symbol]()
        for port in lineage[-1].ports:
            _add(table, (_identity(lineage[-1]), port.text), "port", port, lineage[-1], lineage[-1].name.text)
        bodies = [(device, device.body) for device in reversed(lineage)]
        for statement in (*_extensions(self._formulations(instances)), *self.statements):
            is_added = isinstance(statement, t.Device) and statement.keyword == "extend"
            if (
                is_added
                and isinstance(statement, t.Device)
                and (device := self.device(statement.name)) in lineage
            ):
                bodies.append((device or lineage[0], statement.body))
        parts = [(device, each) for device, body in bodies for each in flattened(body)]
        for device, statement in sorted(parts, key=lambda part: _is_late(part[1])):
            if word := name_of(statement):
                self._add_member(table, device, statement, word)
        for field_ in self._local_fields(instances.family):
            if isinstance(word_ := field_.target, t.Word):
                _add(
                    table,
                    ("local", instances.family, word_.text),
                    "let",
                    word_,
                    field_,
                    instances.family or "",
                )
        return table

    def _add_member(
        self, table: dict[str, Symbol], device: t.Device, statement: t.Statement, word: t.Word
    ) -> None:
        old, name, is_own = table.get(word.text), word.text, not word.span.source.library
        is_late = _is_late(statement)
        if old and is_late and old.kind != statement.keyword:
            return
        # The library steps aside where a model uses a name that it has gained, or a private one.
        is_taken = is_own and (name in ADDED or name.startswith("_"))
        key = (_identity(device), name, *["own"] * is_taken)
        key = old.key if old and not (is_taken and old.is_fixed) else key  # type: ignore[assignment]
        _add(table, key, statement.keyword, word, statement, device.name.text)
        found = table[name]
        if old and statement.keyword == "param":
            found = evolve(
                found, places=(word.span, *found.places[:-1]), nodes=(statement, *found.nodes[:-1])
            )
        is_needed = (
            not is_taken and device.span.source.library and name in _given_by_formulations(device.name.text)
        )
        table[name] = evolve(found, is_fixed=found.is_fixed or is_needed)

    def _local_fields(self, family: str | None) -> Iterator[t.Field]:
        for each in self.statements if family else ():
            if (isinstance(each, t.Family) and each.name.text == family) or (
                isinstance(each, t.Set) and self.root(each.target) == family
            ):
                yield from (given for given in each.fields.fields if given.kind == "let")


def _identity(device: t.Device) -> Hashable:
    return "member", device.name.text, device.span.source.library


def _is_late(statement: t.Statement) -> bool:
    return statement.keyword in ("report", "constraint", "relax")


def _extensions(formulations: Iterable[t.Declaration | None]) -> Iterator[t.Device]:
    for formulation in formulations:
        if isinstance(formulation, t.Formulation):
            yield from (each for each in formulation.body or () if isinstance(each, t.Device))


@functools.cache
def _given_by_formulations(device: str) -> frozenset[str]:
    """The members that the library's formulations add, and which it therefore expects of any other."""
    added = _extensions(library.find("formulation", name) for name in library.names("formulation"))
    words = (
        name_of(each)
        for extension in added
        if extension.name.text == device
        for each in flattened(extension.body)
    )
    return frozenset(word.text for word in words if word)


@functools.lru_cache(1024)
def _from_library(kind: str, name: str, by_phase: bool) -> Symbol | None:
    if kind != "network":
        found = library.find(kind, name, by_phase)
        return Symbol((kind, name, True), kind, name, (found.name.span,), (found,)) if found else None
    if name not in library.names(kind):
        return None
    source = library.network(name).source
    header = " ".join(source.text.partition("\n\n")[0].replace("#", " ").split()) * source.text.startswith(
        "#"
    )
    return Symbol(
        (kind, name), kind, name, (Span(source, 1, 1, 1, 1),), signature=f"network {name}", meaning=header
    )
