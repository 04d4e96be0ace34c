"""A model's text, the files that it names, and the values that replace its params."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from attrs import evolve, field, frozen

from gridlang.diagnostics import Source, Span, error
from gridlang.readers.delimited import read_delimited
from gridlang.readers.sheet import Rows
from gridlang.readers.table import ImportedNetwork
from gridlang.readers.text import decode, read_bytes, read_source
from gridlang.syntax import tree as t
from gridlang.syntax.parser import Parsed, parse_leniently

if TYPE_CHECKING:
    from gridlang.readers.pandapower.net import Net

_T = TypeVar("_T")
NETWORK_SUFFIXES = (".m", ".json", ".xlsx", ".dss")
_NET_OBJECT = "the pandapower net"


@frozen(eq=False)
class Sources:
    """Each file is read once, so a loaded model does not change when its files do."""

    main: Parsed
    folder: Path
    params: Mapping[str, object] = field(factory=dict)
    _read: dict[tuple[str, Path], Any] = field(factory=dict)
    _folders: dict[Source, Path] = field(factory=dict)
    given_network: t.Directive | None = None
    """The caller's network, which takes the place of any that the model names."""
    given_content: ImportedNetwork | None = None
    by_phase: bool = False
    """Whether the caller asks for phases."""

    def path(self, name: t.String) -> Path:
        return self._folders.get(name.span.source, self.folder) / name.text

    def imported(self, name: t.String) -> Parsed:
        parsed = self._once("import", name, lambda path: parse_leniently(read_source(path, name.span)))
        self._folders[parsed.file.source] = self.path(name).parent
        return parsed

    def network(self, name: t.String, by_phase: bool) -> ImportedNetwork:
        if self.given_content:
            return self.given_content
        return self._once(f"network {by_phase}", name, lambda path: read_network(path, name.span, by_phase))

    def table(self, name: t.String, encoding: str | None, delimiter: str | None, column: str) -> Rows:
        """A `column` name that is not ASCII can tell the file's code page."""
        raw = self._once("bytes", name, lambda path: read_bytes(path, name.span))
        expected = "" if column.isascii() else column
        return self._once(
            f"table {(encoding, delimiter, expected)}",
            name,
            lambda path: read_delimited(decode(str(path), raw, encoding, expected), delimiter),
        )

    def workbook(self, name: t.String, sheet: str | None) -> Rows:
        from gridlang.readers.workbook import read_workbook

        return self._once(f"sheet {sheet!r}", name, lambda path: read_workbook(path, name.span, sheet))

    def extract(self, rows: Rows, call: t.Call, scope: Any, read: Callable[[], _T]) -> _T:
        """What a call takes from a file's rows. An editor keeps that from one keystroke to the next."""
        return read()

    def edited(self, edit: Callable[[tuple[t.Statement, ...]], tuple[t.Statement, ...]]) -> Sources:
        """With `edit` made to the statements of the model and of each file that it has imported."""

        def of(parsed: Parsed) -> Parsed:
            return evolve(parsed, file=evolve(parsed.file, statements=edit(parsed.file.statements)))

        read = {key: of(each) if isinstance(each, Parsed) else each for key, each in self._read.items()}
        return evolve(self, main=of(self.main), read=read)

    def fingerprint(self) -> bytes:
        """The model's text, then that of the files which it has imported."""
        imports = [each.file.source.text for each in self._read.values() if isinstance(each, Parsed)]
        return "".join([self.main.file.source.text, *imports]).encode(errors="replace")

    def _once(self, kind: str, name: t.String, read: Callable[[Path], _T]) -> _T:
        path = self.path(name)
        key = (kind, path if "\0" in name.text else path.resolve())
        if key not in self._read:
            self._read[key] = read(path)
        return cast(_T, self._read[key])


def read_network(path: Path, named_at: Span | None, by_phase: bool = False) -> ImportedNetwork:
    suffix = path.suffix.lower()
    if suffix not in NETWORK_SUFFIXES:
        mend = (
            "name a MATPOWER case ('.m'), a pandapower network ('.json', '.xlsx'), an OpenDSS script ('.dss')"
        )
        raise error(
            named_at, f"cannot tell what kind of network '{path.name}' is", f"{mend} or a '.grid' file"
        )
    if suffix == ".dss":
        from gridlang.readers.opendss.feeder import read_opendss

        return read_opendss(path, named_at)
    if suffix == ".m":
        from gridlang.readers.matpower import read_matpower

        if by_phase:
            raise error(
                named_at, "a MATPOWER case has no data by phase", "read it as the balanced network that it is"
            )
        return read_matpower(read_source(path, named_at))
    from gridlang.readers.pandapower.excel import net_from_excel
    from gridlang.readers.pandapower.net import net_from_json

    net = net_from_excel(path, named_at) if suffix == ".xlsx" else net_from_json(read_source(path, named_at))
    return _import_net(net, by_phase)


def from_source(
    source: Source, folder: Path, params: Mapping[str, object], by_phase: bool = False
) -> Sources:
    """The param `network` is a pandapower net, a file's path or the name of a bundled network."""
    own = {name: value for name, value in params.items() if name != "network"}
    sources = Sources(parse_leniently(source), folder, own, by_phase=by_phase)
    if "network" not in params:
        return sources
    given = params["network"]
    if not isinstance(given, str | Path):
        by_phase |= any(map(asks_for_phases, sources.main.file.statements))
        return _with_network(sources, _NET_OBJECT, _import_object(given, by_phase))
    place, path = Span(Source("--set network", "")), Path(given)
    name = t.String(place, str(path.absolute())) if path.suffix else t.Word(place, str(given))
    return _naming(sources, name)


def from_file(path: Path, params: Mapping[str, object], by_phase: bool = False) -> Sources:
    if path.suffix.lower() not in NETWORK_SUFFIXES:
        return from_source(read_source(path), path.parent, params, by_phase)
    return _bare(str(path), read_network(path, None, by_phase), params)


def from_pandapower(net: object, params: Mapping[str, object], by_phase: bool = False) -> Sources:
    """The net is read at once, so later changes to it do not reach the model."""
    return _bare(_NET_OBJECT, _import_object(net, by_phase), params)


def asks_for_phases(statement: t.Statement) -> bool:
    is_network = isinstance(statement, t.Directive) and statement.keyword.startswith("network")
    return is_network and len(getattr(statement, "values", ())) != 1


def _import_object(net: object, by_phase: bool) -> ImportedNetwork:
    from gridlang.readers.pandapower.net import net_from_object

    return _import_net(net_from_object(net), by_phase)


def _import_net(net: Net, by_phase: bool) -> ImportedNetwork:
    if by_phase:
        from gridlang.readers.pandapower.phases import import_by_phase

        return import_by_phase(net)
    from gridlang.readers.pandapower.families import import_net

    return import_net(net)


def _bare(name: str, network: ImportedNetwork, params: Mapping[str, object]) -> Sources:
    """A bare network stands for the model that minimises its generation cost."""
    if "network" in params:
        raise error(None, f"cannot set 'network': {name} is a network itself", "load the other one instead")
    goal = parse_leniently(Source(name, f"minimize {network.objective}")).file.statements
    return _with_network(Sources(Parsed(t.File(Source(name, ""), goal)), Path(), dict(params)), name, network)


def _with_network(sources: Sources, name: str, network: ImportedNetwork) -> Sources:
    return _naming(evolve(sources, given_content=network), t.String(Span(Source(name, "")), name))


def _naming(sources: Sources, name: t.String | t.Word) -> Sources:
    directive, file = t.Directive(name.span, "network", (name,)), sources.main.file
    main = evolve(sources.main, file=evolve(file, statements=(directive, *file.statements)))
    return evolve(sources, main=main, given_network=directive)
