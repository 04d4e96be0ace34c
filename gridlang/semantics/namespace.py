"""The top-level statements of a model, sorted by kind, and the lookup of devices and formulations."""

import functools
import re
from collections.abc import Callable
from typing import TypeVar

from attrs import frozen

from gridlang.diagnostics import Diagnostic, GridError, Source, Span, error, listing, suggest
from gridlang.readers.table import ImportedFamily, ImportedNetwork
from gridlang.semantics import added_members, library
from gridlang.semantics.devices import DeviceType, build_device, defined_twice, extensions_of
from gridlang.semantics.sources import Sources, asks_for_phases
from gridlang.syntax import tree as t
from gridlang.syntax.parser import Parsed

_DEEPEST_IMPORT = 32
_ONLY_IN_DEVICE = ("draw", "inject", "total", "keep")
_S = TypeVar("_S", bound=t.Statement)


def implied_name(owner: str, name: str, is_port: bool = False) -> str:
    """Parts with a public name, as the nodes of the buses are, stand at the top level."""
    return f"{owner}._{name}" if is_port else f"{owner}.{name}" if name.startswith("_") else name


@frozen(eq=False)
class Implied:
    """A family that comes with its `owner`: its parts of this `name`, or its connections at this port."""

    owner: str
    name: str


@frozen(eq=False)
class FamilySource:
    """One statement's, or one imported table's, share of a family. `use` is the user's line behind it."""

    device: t.Word
    content: t.Family | ImportedFamily | Implied
    use: Span
    from_network: bool


class Namespace:
    in_library = Span(Source("", "", library=True))
    """The place of a word that can only mean one of the library's names."""

    def __init__(self, sources: Sources, diagnostics: list[Diagnostic]) -> None:
        self.sources, self.by_phase = sources, sources.by_phase
        self.imported: ImportedNetwork | None = None
        self.diagnostics = diagnostics
        self.definitions: dict[str, t.Declaration] = {}
        self.families: dict[str, list[FamilySource]] = {}
        self.statements: list[t.Statement] = []
        self.lost_names: set[str] = set()
        """Names whose declarations could not be read. Errors that only follow from that are not reported."""
        self.unusable = False
        self.formulation_override: str | None = None
        self._by_keyword: dict[tuple[str, str], t.Declaration] = {}
        self._seen: set[Source] = set()
        self._types: dict[t.Device, DeviceType] = {}
        self._waiting: list[tuple[t.Conditional, tuple[Source, ...]]] = []

    def collect(self, decide: Callable[[t.Expression], bool]) -> None:
        """Read every file. An `if` waits until all else is known, because it may test a later param."""
        self._add_file(self.sources.main, (), None)
        while self._waiting:
            conditional, chain = self._waiting.pop(0)
            try:
                body = conditional.then if decide(conditional.condition) else conditional.otherwise
            except GridError as err:
                self.diagnostics += err.diagnostics
                self.unusable = True
                continue
            position = self.statements.index(conditional)
            self.statements, later = self.statements[:position], self.statements[position + 1 :]
            self._add(body, chain, None)
            self.statements += later

    def add_implied(self) -> None:
        """By phase, devices bring families of their own. A device that has an error brings none."""
        waiting = list(self.families) if self.by_phase else []
        while waiting:
            first = self.families[owner := waiting.pop(0)][0]
            try:
                device = self.device(first.device)
            except GridError:
                continue
            kinds = {name: part.statement.device for name, part in device.made_of.items()}  # type: ignore[attr-defined]
            if device.is_connected:
                kinds |= dict.fromkeys(device.ports, t.Word(self.in_library, "Connection"))
            for name, kind in kinds.items():
                own = implied_name(owner, name, name in device.ports)
                try:
                    if own in self.families:
                        raise error(
                            self.families[own][0].use, f"by phase, '{own}' is taken", "use another name"
                        )
                    self._add_family(
                        t.Word(first.use, own), FamilySource(kind, Implied(owner, name), first.use, True)
                    )
                    waiting.append(own)
                except GridError as err:
                    self.diagnostics += err.diagnostics
                    self.unusable = True

    @property
    def exact_formulation(self) -> str:
        """The default."""
        return "ac" if self.by_phase else "socp"

    @functools.cached_property
    def taken(self) -> frozenset[str]:
        families = (source.content for sources in self.families.values() for source in sources)
        written = (*self.statements, *self._by_keyword.values(), *families)
        return added_members.taken(each for each in written if isinstance(each, t.Statement))

    def of_kind(self, kind: type[_S], *keywords: str) -> list[_S]:
        return [s for s in self.statements if isinstance(s, kind) and (not keywords or s.keyword in keywords)]

    def declared(self, keyword: str) -> dict[str, t.Declaration]:
        return {name: found for (kind, name), found in self._by_keyword.items() if kind == keyword}

    def find(self, keyword: str, name: t.Word) -> t.Declaration | None:
        """A user's name hides the library's, but never from the library itself."""
        own = None if name.span.source.library else self._by_keyword.get((keyword, name.text))
        return own or library.find(keyword, name.text, self.by_phase)

    def require(self, keyword: str, name: t.Word) -> t.Declaration:
        found = self.find(keyword, name)
        if found is None:
            known = [*self.declared(keyword), *library.names(keyword, self.by_phase)]
            known = [each for each in known if not each.startswith("_")]
            span, among = name.span if name.span.source.text else None, f"use one of {listing(known, 30)}"
            err = error(span, f"unknown {keyword} '{name.text}'", suggest(name.text, known, among))
            if self.by_phase and library.find(keyword, name.text):
                err = error(span, f"the {keyword} '{name.text}' has no form by phase", among)
            elif library.find(keyword, name.text, True):
                mend = "add 'network by phase', or 'by phase' after the network's name"
                err = error(span, f"a {name.text} needs a model by phase", mend)
            raise GridError(()) if name.text in self.lost_names else err
        return found

    @property
    def formulation(self) -> t.Formulation:
        chosen = [s.name for s in self.of_kind(t.Formulation)]
        if self.formulation_override or not chosen:
            chosen = [t.Word(Span(Source("", "")), self.formulation_override or self.exact_formulation)]
        found = self.require("formulation", chosen[0])
        assert isinstance(found, t.Formulation)
        return found

    def device(self, name: t.Word) -> DeviceType:
        lineage: list[t.Device] = []
        while not lineage or lineage[-1].attachment == "is":
            word = (lineage[-1].base if lineage else name) or name
            found = self.require("device", word)
            if lineage and found is lineage[-1]:
                found = (
                    library.find("device", word.text, self.by_phase and not found.span.source.library)
                    or found
                )
            assert isinstance(found, t.Device)
            if found in lineage:
                raise error(
                    word.span, f"device '{word.text}' is a kind of itself", "name another parent after 'is'"
                )
            lineage.append(found)
        if lineage[0] not in self._types:
            added = [(e, True) for e in extensions_of(self.formulation)] + [
                (e, False) for e in self.of_kind(t.Device)
            ]
            extensions = [(e, physics) for e, physics in added if self.require("device", e.name) in lineage]
            self._types[lineage[0]] = build_device(tuple(lineage), extensions, self.taken)
        return self._types[lineage[0]]

    def _add_file(self, parsed: Parsed, chain: tuple[Source, ...], network: Span | None) -> None:
        source = parsed.file.source
        if source in self._seen:
            return
        self._seen.add(source)
        self.diagnostics += parsed.errors
        for text in parsed.lost:
            words = re.findall(r"\w+", text)
            self.lost_names.update(words[:2])
            self.unusable |= text == source.text or bool(
                {"network", "import", "time", "bus", "if"} & {*words[:1]}
            )
        self._add(parsed.file.statements, (*chain, source), network)

    def _add(
        self, statements: tuple[t.Statement, ...], chain: tuple[Source, ...], network: Span | None
    ) -> None:
        self.by_phase |= any(map(asks_for_phases, statements))
        for statement in statements:
            try:
                self._add_statement(statement, chain, network)
            except GridError as err:
                self.diagnostics += err.diagnostics
                self.unusable |= statement.keyword in ("network", "import")

    def _add_statement(self, statement: t.Statement, chain: tuple[Source, ...], network: Span | None) -> None:
        keyword, given = statement.keyword, self.sources.given_network
        if keyword == "network" and given and statement is not given and network is None:
            return
        if keyword in _ONLY_IN_DEVICE:
            raise error(
                statement.span,
                f"'{keyword}' belongs inside a device",
                "move it into 'device Name at bus { ... }'",
            )
        if isinstance(statement, t.Family):
            use = network if network and statement.span.source.library else statement.span
            self._add_family(
                statement.name, FamilySource(statement.device, statement, use, network is not None)
            )
        elif keyword == "extend" or (isinstance(statement, t.Formulation) and statement.body is None):
            self._add_single(statement) if keyword == "formulation" else self.statements.append(statement)
        elif isinstance(statement, t.Declaration):
            self._declare(statement)
        elif keyword in ("network", "time"):
            self._add_single(statement)
        else:
            self.statements.append(statement)
        if isinstance(statement, t.Conditional):
            self._waiting.append((statement, chain))
        elif isinstance(statement, t.Directive) and keyword in ("network", "import"):
            self._follow(statement, chain, network)

    def _add_single(self, statement: t.Statement) -> None:
        for first in self.of_kind(t.Statement, statement.keyword):
            message = f"a model has only one '{statement.keyword}' statement"
            raise GridError(
                [Diagnostic(statement.span, message, "remove one", (("first here", first.span),))]
            )
        self.statements.append(statement)

    def _declare(self, statement: t.Declaration) -> None:
        name, keyword = statement.name, statement.keyword
        is_value = keyword in ("param", "series", "let", "var", "objective")
        first = self.definitions.get(name.text) if is_value else self._by_keyword.get((keyword, name.text))
        if first or (is_value and name.text in self.families):
            raise GridError([defined_twice(name, first.span if first else self.families[name.text][0].use)])
        self._by_keyword[keyword, name.text] = statement
        if is_value:
            self.definitions[name.text] = statement

    def _add_family(self, name: t.Word, source: FamilySource) -> None:
        """Buses, and the families of a network, can be added to by later statements."""
        if name.text in self.definitions:
            raise GridError([defined_twice(name, self.definitions[name.text].span)])
        earlier = self.families.setdefault(name.text, [])
        if earlier:
            first = earlier[0]
            if first.device.text != source.device.text or not (
                name.text == "bus" or first.from_network or source.from_network
            ):
                raise GridError([defined_twice(name, first.use)])
        earlier.append(source)

    def _follow(self, statement: t.Directive, chain: tuple[Source, ...], network: Span | None) -> None:
        name = statement.values[0]
        network = statement.span if statement.keyword == "network" else network
        if isinstance(name, t.Word):
            known = library.names("network")
            if name.text not in known:
                mend = suggest(name.text, known, f"use one of {listing(known)}, or a file name in quotes")
                raise error(name.span, f"unknown network '{name.text}'", mend)
            self._add_file(Parsed(library.network(name.text)), chain, network)
        elif isinstance(name, t.String) and (
            statement.keyword == "import" or name.text.lower().endswith(".grid")
        ):
            parsed = self.sources.imported(name)
            paths = [source.name for source in chain]
            if (
                parsed.file.source in chain
                or parsed.file.source.text == chain[0].text
                or len(chain) > _DEEPEST_IMPORT
            ):
                what = (
                    f"nest more than {_DEEPEST_IMPORT} deep"
                    if len(chain) > _DEEPEST_IMPORT
                    else "go round in a circle"
                )
                raise error(
                    name.span,
                    f"imports {what}: {' -> '.join([*paths[-3:], name.text])}",
                    "remove one of them",
                )
            self._add_file(parsed, chain, network)
        elif isinstance(name, t.String):
            imported = self.imported = self.sources.network(name, self.by_phase)
            self.diagnostics += imported.warnings
            self.by_phase |= imported.by_phase
            for family in imported.families:
                source = FamilySource(t.Word(self.in_library, family.device), family, statement.span, True)
                self._add_family(t.Word(statement.span, family.name), source)
