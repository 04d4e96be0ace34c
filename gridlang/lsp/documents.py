"""One version of a `.grid` text, and the way between the compiler's places in it and an editor's."""

import bisect
import functools
import re
from pathlib import Path

import gridlang_stdlib
from lsprotocol import types
from pygls import uris

from gridlang.diagnostics import Source, Span
from gridlang.lsp import recovery
from gridlang.readers.text import source_from_text
from gridlang.syntax import tree as t
from gridlang.syntax.parser import Parsed

LIBRARY = Path(gridlang_stdlib.__file__).resolve().parent
_COMPILERS_LINE_END = re.compile("\r\r\n|\r\n|[\r\n\u2028\u2029]")
_EDITORS_LINE_END = re.compile("\r\n|[\r\n]")
_IMPORT = re.compile(r'#.*|\bimport\s*"([^"\n]*)"|\bnetwork\s*"([^"\n]*\.(?i:grid))"|"[^"\n]*"')


def resolved(path: Path) -> Path:
    try:
        return path.resolve()
    except (OSError, ValueError, RuntimeError):
        return path


def path_of(uri: str) -> Path | None:
    """None for a text that is on no disk, such as an `untitled:` one."""
    path = uris.to_fs_path(uri) if uri.startswith("file:") else None
    return Path(path) if path else None


def uri_of(path: Path) -> str:
    return path.absolute().as_uri()


def imports_in(text: str, folder: Path) -> frozenset[Path]:
    """Found without parsing, since every file of a workspace is asked."""
    names = (match[1] or match[2] for match in _IMPORT.finditer(text))
    return frozenset(resolved(folder / name) for name in names if name)


def excerpt(span: Span) -> str:
    """What stands there, on one line and without comments."""
    lines = span.source.text.split("\n", span.end_line)[span.line - 1 : span.end_line] or [""]
    lines[-1] = lines[-1][: span.end_column - 1]
    lines[0] = lines[0][span.column - 1 :]
    return " ".join(recovery.without_comment(line).strip() for line in lines)


class Document:
    """`name` is the same however a file is reached. An editor counts columns in units of its `encoding`."""

    def __init__(self, uri: str, text: str, encoding: str, folder: Path, version: int | None = None) -> None:
        self.uri, self.text, self.encoding, self.version = uri, text, encoding, version
        given = path_of(uri)
        self.path, self.folder = given and resolved(given), given.parent if given else folder
        self.name = str(self.path or uri)
        is_library = self.path is not None and self.path.is_relative_to(LIBRARY)
        self.source = Source(self.name, source_from_text(self.name, text).text, is_library)

    def with_text(self, text: str) -> "Document":
        return Document(self.uri, text, self.encoding, self.folder, self.version)

    @functools.cached_property
    def lines(self) -> list[str]:
        return self.source.text.split("\n")

    @functools.cached_property
    def imports(self) -> frozenset[Path]:
        return imports_in(self.source.text, self.folder)

    @property
    def line_end(self) -> str:
        found = _EDITORS_LINE_END.search(self.text)
        return found[0] if found else "\n"

    # Before Python 3.12, a cached property is worked out under one lock for all instances.
    _parsed: Parsed | None = None
    _recovered: Parsed | None = None

    @property
    def parsed(self) -> Parsed:
        self._parsed = self._parsed or recovery.parsed(self.source)
        return self._parsed

    @property
    def recovered(self) -> Parsed:
        self._recovered = self._recovered or Parsed(recovery.recovered(self.parsed).file)
        return self._recovered

    @functools.cached_property
    def _starts(self) -> tuple[list[int], list[int]]:
        """Where lines begin for the compiler and for an editor, which differ on what ends one."""
        first = len(self.text) - len(self.text.lstrip("\ufeff"))
        return (
            [first, *(match.end() for match in _COMPILERS_LINE_END.finditer(self.text))],
            [0, *(match.end() for match in _EDITORS_LINE_END.finditer(self.text))],
        )

    def span(self, line: int, start: int, end: int) -> Span:
        """Of `lines[line - 1][start:end]`."""
        return Span(self.source, line, start + 1, line, end + 1)

    def offset(self, line: int, column: int) -> int:
        if line > len(self.lines):
            return len(self.text)
        line = max(line, 1)
        return self._starts[0][line - 1] + min(max(column - 1, 0), len(self.lines[line - 1]))

    def position(self, offset: int) -> types.Position:
        starts = self._starts[1]
        row = bisect.bisect_right(starts, offset) - 1
        return types.Position(row, self._units(self.text[starts[row] : offset]))

    def range(self, span: Span) -> types.Range:
        start, end = self._offsets(span)
        return types.Range(self.position(start), self.position(end))

    def place(self, position: types.Position) -> tuple[int, int]:
        """The compiler's line and column. A position past the end of a line or of the text is that end."""
        own, editors = self._starts
        offset = editors[position.line] if position.line < len(editors) else len(self.text)
        left = position.character
        while left > 0 and self.text[offset : offset + 1] not in "\r\n":
            left, offset = left - self._units(self.text[offset]), offset + 1
        line = max(bisect.bisect_right(own, offset), 1)
        return line, min(max(offset - own[line - 1], 0), len(self.lines[line - 1])) + 1

    def edit(self, span: Span, text: str) -> types.TextEdit:
        return types.TextEdit(self.range(span), text.replace("\n", self.line_end))

    def edited(self, changes: list[tuple[Span, str]]) -> "Document":
        text = self.text
        for (start, end), new in sorted(((self._offsets(span), new) for span, new in changes), reverse=True):
            text = text[:start] + new + text[end:]
        return self.with_text(text)

    def statement_at(self, span: Span) -> t.Statement | None:
        """The innermost one."""
        around = [
            node
            for top in self.recovered.file.statements
            if holds(top.span, span.line, span.column)
            for node in t.walk(top)
            if isinstance(node, t.Statement) and holds(node.span, span.line, span.column)
        ]
        return around[-1] if around else None

    def _offsets(self, span: Span) -> tuple[int, int]:
        """A span with no end runs to the end of its line."""
        start = self.offset(span.line, span.column)
        end = (span.end_line, span.end_column) if span.end_line else (span.line, len(self.text) + 1)
        return start, max(self.offset(*end), start)

    def _units(self, text: str) -> int:
        if text.isascii() or self.encoding == "utf-32":
            return len(text)
        if self.encoding == "utf-8":
            return len(text.encode("utf-8", "surrogatepass"))
        return len(text.encode("utf-16-le", "surrogatepass")) // 2


def holds(span: Span, line: int, column: int) -> bool:
    """A cursor at the end of a word is still on it."""
    return (span.line, span.column) <= (line, column) <= (span.end_line, span.end_column)
