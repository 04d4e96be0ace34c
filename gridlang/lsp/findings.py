"""A check's diagnostics, each in the `.grid` text where an editor is to show it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from pathlib import Path

from attrs import evolve, frozen
from lsprotocol import types

from gridlang.diagnostics import Diagnostic, Span
from gridlang.lsp.documents import Document, resolved
from gridlang.lsp.reading import Reading
from gridlang.lsp.workspace import Workspace

_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}
_MOST_FINDINGS = 200


@frozen
class Finding:
    document: Document
    span: Span
    diagnostic: Diagnostic
    is_own: bool = True
    """Whether the cause is at `span`, and not in a file that is named there."""

    @property
    def key(self) -> tuple[str, int, int, str, str]:
        return (
            self.document.name,
            self.span.line,
            self.span.column,
            self.diagnostic.message,
            self.diagnostic.mend,
        )

    def shown(self, workspace: Workspace) -> types.Diagnostic:
        found = self.diagnostic
        places = ((workspace.location(span), note) for note, span in found.notes)
        notes = [types.DiagnosticRelatedInformation(place, note) for place, note in places if place]
        return types.Diagnostic(
            self.document.range(self.span),
            f"{found.message}\nhelp: {found.mend}" if found.mend else found.message,
            _SEVERITIES.get(found.severity, types.DiagnosticSeverity.Information),
            source="gridlang",
            related_information=notes or None,
        )


def placed(diagnostics: Iterable[Diagnostic], reading: Reading) -> list[Finding]:
    found = {each.key: each for diagnostic in diagnostics for each in _places(diagnostic, reading)}
    return list(found.values())[:_MOST_FINDINGS]


def _places(diagnostic: Diagnostic, reading: Reading) -> Iterator[Finding]:
    """What is wrong in another file also shows where the model names that file."""
    span, root = diagnostic.span, reading.root
    holder = span and reading.documents.get(span.source.name)
    if span and holder:
        yield Finding(holder, span if span.line else holder.span(1, 0, len(holder.lines[0])), diagnostic)
        if holder is root or diagnostic.severity != "error":
            return
    anchor = span and not span.source.library and reading.named_at.get(str(resolved(Path(span.source.name))))
    if span and span.source.name and span.source.name != root.name:
        name = span.source.name if span.source.library else Path(span.source.name).name
        place = f"{name}:{span.line}" if span.line else name
        notes = (("the cause is here", span), *diagnostic.notes)
        diagnostic = evolve(diagnostic, message=f"{place}: {diagnostic.message}", notes=notes)
    if anchor and anchor.source.name in reading.documents:
        yield Finding(reading.documents[anchor.source.name], anchor, diagnostic, is_own=False)
    else:
        first = next((each.span.line for each in root.parsed.file.statements), 1)
        yield Finding(root, root.span(first, 0, len(root.lines[first - 1])), diagnostic, is_own=False)


def carried_over(findings: Iterable[Finding], reading: Reading) -> Iterator[Finding]:
    """Those whose lines still stand in the newer texts, at their new places."""
    lines: dict[Document, dict[int, int]] = {}
    for each in findings:
        old, span = each.document, each.span
        if (new := reading.documents.get(old.name)) is None:
            continue
        lines[old] = lines.get(old) or _kept_lines(old, new)
        first, last = (lines[old].get(line) for line in (span.line, span.end_line or span.line))
        if first and last:
            moved = Span(new.source, first, span.column, span.end_line and last, span.end_column)
            yield Finding(new, moved, evolve(each.diagnostic, span=moved), each.is_own)


def edited_lines(old: Document, new: Document) -> set[int]:
    return set(range(1, len(new.lines) + 1)) - set(_kept_lines(old, new).values())


def _kept_lines(old: Document, new: Document) -> dict[int, int]:
    """The new number of each line that still stands. Most edits leave the start and the end alone."""
    a, b = old.lines, new.lines
    start = _shared_start(a, b)
    end = _shared_start(a[start:][::-1], b[start:][::-1])
    middle = difflib.SequenceMatcher(None, a[start : len(a) - end], b[start : len(b) - end])
    blocks = [(start + one, start + other, size) for one, other, size in middle.get_matching_blocks()]
    blocks += [(0, 0, start), (len(a) - end, len(b) - end, end)]
    return {one + at + 1: other + at + 1 for one, other, size in blocks for at in range(size)}


def _shared_start(a: list[str], b: list[str]) -> int:
    shortest = min(len(a), len(b))
    return next((at for at in range(shortest) if a[at] != b[at]), shortest)
