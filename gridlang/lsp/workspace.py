"""The editor's open texts over the files on disk, and which models a file is part of."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from attrs import evolve, field, frozen
from lsprotocol import types

from gridlang.diagnostics import GridError, Source, Span, error
from gridlang.lsp.cache import Cache, stamp
from gridlang.lsp.documents import LIBRARY, Document, imports_in, resolved, uri_of
from gridlang.readers.text import read_source

_MOST_ENTRIES = 50_000
"""How many names of a workspace are looked at, in search of its models."""
_NOT_SEARCHED = ("node_modules", "__pycache__", "site-packages")


@frozen(eq=False)
class Workspace:
    """One moment's state, which a thread can work on while the user types. Later states share its caches."""

    folders: tuple[Path, ...] = ()
    encoding: str = "utf-16"
    buffers: Mapping[str, Document] = field(factory=dict)
    texts: Cache = field(factory=lambda: Cache(256))
    data: Cache = field(factory=lambda: Cache(64))
    extracts: Cache = field(factory=lambda: Cache(512))
    sets: Cache = field(factory=lambda: Cache(32))
    indexes: Cache = field(factory=lambda: Cache(8))
    _imports: Cache = field(factory=lambda: Cache(_MOST_ENTRIES))
    _listings: dict[Path, dict[Path, frozenset[Path]]] = field(factory=dict)

    def document(self, uri: str, text: str, version: int | None = None) -> Document:
        return Document(uri, text, self.encoding, self.folders[0] if self.folders else Path.cwd(), version)

    def with_buffers(self, documents: Iterable[Document]) -> Workspace:
        """The latest to change come last."""
        new = {each.name: each for each in documents}
        return evolve(
            self, buffers={name: each for name, each in self.buffers.items() if name not in new} | new
        )

    def without(self, uri: str) -> Workspace:
        return evolve(self, buffers={name: each for name, each in self.buffers.items() if each.uri != uri})

    def searched_again(self) -> Workspace:
        """It will look anew for the files that import others."""
        return evolve(self, listings={})

    def has(self, path: Path) -> bool:
        return str(resolved(path)) in self.buffers or os.path.isfile(path)

    def find(self, uri: str) -> Document | None:
        wanted = self.document(uri, "")
        with contextlib.suppress(GridError):
            return self.buffers.get(wanted.name) or (self.read(wanted.path) if wanted.path else None)
        return None

    def read(self, path: Path, named_at: Span | None = None) -> Document:
        def from_disk() -> Document:
            require_file(path, named_at)
            text = read_source(path, named_at).text
            with contextlib.suppress(OSError, UnicodeError):
                text = path.read_bytes().decode("utf-8-sig")  # With its own line ends, for edits to fit.
            return self.document(uri_of(Path(os.path.normpath(path)) if is_plain else real), text)

        real = resolved(path)
        is_plain = resolved(Path(os.path.normpath(path))) == real
        return self.buffers.get(str(real)) or self.texts.get(real, stamp(real), from_disk)

    def holder(self, source: Source) -> Document | None:
        """The document of a source of the model or of the library."""
        path = Path(source.name)
        path = LIBRARY.joinpath(*path.parts[1:]) if source.library and not path.is_absolute() else path
        if source.name in self.buffers or not path.is_absolute():
            return self.buffers.get(source.name)
        with contextlib.suppress(GridError):
            return self.read(path) if source.library or path.suffix.lower() == ".grid" else None
        return None

    def location(self, span: Span) -> types.Location | None:
        if document := self.holder(span.source):
            return types.Location(document.uri, document.range(span))
        # A data file is too large to be mapped for the sake of one line.
        path, row = Path(span.source.name), max(span.line - 1, 0)
        place = types.Range(types.Position(row, 0), types.Position(row + 1, 0))
        return types.Location(uri_of(path), place) if path.is_absolute() else None

    def roots(self, document: Document) -> list[Document]:
        """The models that import a file, the open ones first; or else the file itself."""
        if document.path is None or document.source.library:
            return [document]
        graph = {str(path): found for each in self._searched(document) for path, found in each.items()}
        graph |= {name: each.imports for name, each in self.buffers.items()}
        reached, tops = [document.name], []
        for name in reached:
            path = Path(name)
            above = [other for other, found in graph.items() if path in found and other != name]
            reached += [other for other in above if other not in reached]
            tops += [] if above else [name]
        roots = []
        for name in sorted(tops, key=lambda name: (name not in self.buffers, name)):
            with contextlib.suppress(GridError):
                roots.append(self.buffers.get(name) or self.read(Path(name)))
        return roots or [document]

    def _searched(self, document: Document) -> Iterator[dict[Path, frozenset[Path]]]:
        """The workspace's folders, and for a file outside them its own folder and the one above."""
        is_inside = any(map(document.folder.is_relative_to, self.folders))
        for folder in (*self.folders, *(() if is_inside else (document.folder, document.folder.parent))):
            if folder not in self._listings:
                files = _models_in(folder, deep=folder in self.folders)
                found = {resolved(path): self._imported_by(path) for path in files}
                self._listings[folder] = {path: each for path, each in found.items() if each}
            yield self._listings[folder]

    def _imported_by(self, path: Path) -> frozenset[Path]:
        def scan() -> frozenset[Path]:
            with contextlib.suppress(GridError):
                require_file(path, None)
                return imports_in(read_source(path).text, path.parent)
            return frozenset()

        return self._imports.get(path, stamp(path), scan)


def require_file(path: Path, named_at: Span | None) -> None:
    """To read a pipe or a device could take for ever."""
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        raise error(
            named_at, f"'{path}' is not an ordinary file, so the editor leaves it unread", "name a file"
        )


def _models_in(folder: Path, *, deep: bool) -> Iterator[Path]:
    def entries() -> Iterator[tuple[str, str]]:
        for place, folders, names in os.walk(folder):
            folders[:] = [each for each in folders if deep and each[0] != "." and each not in _NOT_SEARCHED]
            yield from ((place, name) for name in ("", *names))

    return (Path(*each) for each in itertools.islice(entries(), _MOST_ENTRIES) if each[1].endswith(".grid"))
