"""A model's sources as an editor has them: unsaved texts first, and data that is read only when it changes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

from attrs import evolve, field, frozen

from gridlang.diagnostics import Diagnostic, GridError, Span
from gridlang.lsp.cache import stamp
from gridlang.lsp.documents import Document, excerpt, resolved
from gridlang.lsp.workspace import Workspace, require_file
from gridlang.readers.sheet import Rows
from gridlang.semantics import Scope, Selection, Sources, Value, expressions
from gridlang.semantics.values import Objects
from gridlang.syntax import tree as t
from gridlang.syntax.parser import Parsed

_T = TypeVar("_T")


class Cancelled(BaseException):
    """A newer text has come. No handler of errors is to catch this."""


@frozen(eq=False)
class Reading:
    """One pass over a model. It notes the texts and the files that its answer rests on."""

    workspace: Workspace
    root: Document
    recovers: bool = False
    cancelled: threading.Event = field(factory=threading.Event)
    documents: dict[str, Document] = field(factory=dict)
    stamps: dict[Path, Hashable] = field(factory=dict)
    named_at: dict[str, Span] = field(factory=dict)
    """For each file, a place that names it."""

    def sources(self) -> EditorSources:
        return EditorSources(self.parsed(self.root), self.root.folder, reading=self)

    def parsed(self, document: Document) -> Parsed:
        self.documents[document.name] = document
        if document.path and document.name not in self.workspace.buffers:
            self.stamps.setdefault(document.path, stamp(document.path))
        return document.recovered if self.recovers else document.parsed

    def go_on(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled

    def holds_for(self, workspace: Workspace) -> bool:
        """Whether another pass would read the same."""
        names = (*self.documents, *map(str, self.stamps))
        return all(workspace.buffers.get(name) is self.workspace.buffers.get(name) for name in names) and all(
            stamp(path) == old for path, old in self.stamps.items()
        )


@frozen(eq=False)
class _Kept:
    """What a reader gave or raised, and the places in the model's text of that time which it may point at."""

    found: object
    warnings: Sequence[Diagnostic]
    spans: Sequence[Span]

    def again(self, spans: Sequence[Span], log: list[Diagnostic]) -> object:
        moved = dict(zip(self.spans, spans, strict=True))

        def here(each: Diagnostic) -> Diagnostic:
            return evolve(each, span=each.span and moved.get(each.span, each.span))

        log += map(here, self.warnings)
        if isinstance(self.found, GridError):
            raise GridError(map(here, self.found.diagnostics))
        return self.found


def _keep(read: Callable[[], object], spans: Sequence[Span], log: list[Diagnostic]) -> _Kept:
    count = len(log)
    try:
        found = read()
    except GridError as err:
        found = GridError(err.diagnostics)  # Without its traceback, which holds on to the whole model.
    warnings, log[count:] = log[count:], []
    return _Kept(found, warnings, spans)


@frozen(eq=False)
class EditorSources(Sources):
    reading: Reading = field(kw_only=True)

    def imported(self, name: t.String) -> Parsed:
        path, reading = self.path(name), self.reading
        real = self._noted(name)
        document = reading.documents.get(str(real)) or reading.workspace.read(path, name.span)
        parsed = reading.parsed(document)
        self._folders[parsed.file.source] = path.parent
        return parsed

    def extract(self, rows: Rows, call: t.Call, scope: Any, read: Callable[[], _T]) -> _T:
        try:
            key = rows.source.name, _what_it_asks(call, scope)
        except GridError:
            return read()
        spans, log = [node.span for node in t.walk(call)], scope.model.errors.diagnostics
        version = self.reading.stamps.get(resolved(Path(rows.source.name)))
        kept = self.reading.workspace.extracts.get(key, version, lambda: _keep(read, spans, log))
        return cast(_T, kept.again(spans, log))

    def _once(self, kind: str, name: t.String, read: Callable[[Path], _T]) -> _T:
        path, real = self.path(name), self._noted(name)
        require_file(path, name.span)
        if (version := self.reading.stamps[real]) is None:
            return read(path)
        kept = self.reading.workspace.data.get(
            (kind, real), version, lambda: _keep(lambda: read(path), [name.span], [])
        )
        return cast(_T, kept.again([name.span], []))

    def _noted(self, name: t.String) -> Path:
        self.reading.go_on()
        real = resolved(self.path(name))
        if real not in self.reading.stamps:
            self.reading.stamps[real] = stamp(real)
        self.reading.named_at.setdefault(str(real), name.span)
        return real


def _what_it_asks(call: t.Call, scope: Scope) -> tuple[object, ...]:
    """All that a call of `csv` or `excel` rests on, beside the file."""

    def value(node: t.Expression) -> Hashable:
        match found := expressions.evaluate(node, scope):
            case Objects():
                return found.items
            case Selection():
                return found.family.name, found.family.labels, found.family.by_bus, found.index.tobytes()
            case Value() if found.is_constant:
                return found.numbers.tobytes(), found.dimension
        raise GridError(())

    calendar, definition = scope.model.calendar, scope.model.names.definitions.get(scope.name)
    own = definition.value if isinstance(definition, t.Definition) else None
    return (
        call.function.text,
        tuple(type(node) for node in t.walk(call)),
        tuple((each.name.text if each.name else "", value(each.value)) for each in call.arguments),
        (calendar.periods, calendar.hours, str(calendar.start), calendar.zone_name),
        excerpt(own.span) if own and own.unit else "",
    )
