"""Places in users' files, and the errors that point at them."""

import difflib
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from attrs import field, frozen

_WIDEST_EXCERPT = 160


@frozen(eq=False)
class Source:
    """The text of one file, under the name that messages use for it."""

    name: str
    text: str = field(repr=False)
    library: bool = False

    def line(self, number: int) -> str:
        lines = self.text.split("\n", number)
        return lines[number - 1] if 0 < number <= len(lines) else ""


class Span(NamedTuple):
    """A stretch of a file. Lines and columns count from 1; line 0 means the file as a whole."""

    source: Source
    line: int = 0
    column: int = 1
    end_line: int = 0
    end_column: int = 0

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}" if self.line else self.source.name

    @property
    def text(self) -> str:
        """What stands there, up to the end of the first line."""
        end = self.end_column - 1 if self.end_line == self.line else None
        return self.source.line(self.line)[self.column - 1 : end].rstrip()


@frozen
class Diagnostic:
    """One error: where it is, what caused it and how to mend it."""

    span: Span | None
    message: str
    mend: str = ""
    notes: tuple[tuple[str, Span], ...] = ()
    severity: str = "error"

    @property
    def file(self) -> str | None:
        return self.span.source.name if self.span else None

    @property
    def line(self) -> int | None:
        return self.span.line or None if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span and self.span.line else None

    def __str__(self) -> str:
        place = f"{self.span}: " if self.span else ""
        lines = [f"{place}{self.severity}: {self.message}", *_excerpt(self.span)]
        for note, span in self.notes:
            lines += [f"  {span}: {note}", *_excerpt(span)]
        if self.mend:
            lines.append(f"  help: {self.mend}")
        return "\n".join(lines)


class GridError(Exception):
    """Bad input. `diagnostics` lists every error that was found."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


def error(span: Span | None, message: str, mend: str = "") -> GridError:
    """An exception for a single error."""
    return GridError([Diagnostic(span, message, mend)])


def at_user_line(diagnostic: Diagnostic, use: Span | None, what: str) -> Diagnostic:
    """Tie an error inside a definition to the line that uses it. The user's own line always leads."""
    span = diagnostic.span
    if use is None or span is None or use == span or use.source.library:
        return diagnostic
    if span.source.library:
        notes = ((f"in the library, for {what}", span), *diagnostic.notes)
        return Diagnostic(use, diagnostic.message, diagnostic.mend, notes, diagnostic.severity)
    return diagnostic


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A "did you mean" for `name`, or `otherwise` when nothing is near."""
    by_case = {candidate.lower(): candidate for candidate in known if not candidate.startswith("_")}
    near = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.6)
    return f"did you mean '{by_case[near[0]]}'?" if near else otherwise


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, separated by commas."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def _excerpt(span: Span | None) -> list[str]:
    text = span.source.line(span.line).replace("\t", " ") if span else ""
    if span is None or not text.strip():
        return []
    start = max(0, span.column - _WIDEST_EXCERPT // 2) if len(text) > _WIDEST_EXCERPT else 0
    shown = "".join(c if c.isprintable() else " " for c in text[start : start + _WIDEST_EXCERPT])
    indent = width(shown[: span.column - 1 - start])
    carets = max(1, min(width(span.text), width(shown) - indent))
    return [f"{span.line:>5} | {shown.rstrip()}", f"      | {' ' * indent}{'^' * carets}"]


def width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
