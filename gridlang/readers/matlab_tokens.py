"""Tokens of MATLAB text, with short cuts over the long blocks of data that fill a case file."""

import re
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Floats
from gridlang.diagnostics import Source, Span, error

MOST_TOKENS = 500_000
"""Rows of plain numbers are not counted: they are read in bulk."""
MOST_ROW_ENDS = 3_000_000

# Groups are made atomic, and not possessive, as Python before 3.11.5 gets the latter wrong.
_GAP = re.compile(r"(?>(?:[^\S\n]++|\x1a|%[^\n]*+|\.\.\.[^\n]*+\n?)*)")
_TEXT = r"""'(?>(?:[^'\n]++|'')*)'|"(?>(?:[^"\n]++|"")*)\""""
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*+)"
    rf"|(?P<text>{_TEXT})"
    r"|\.[*/^']|[=~<>]=|&&|\|\||(?s:.)|(?P<eof>\Z)"
)
_ENDS_VALUE = re.compile(r"[\w)\]}'.]")
_CELL_CONTENT = re.compile(rf"""(?>(?:[^{{}}'"%]++|{_TEXT}|%[^\n]*+)*)""")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)
# Runs are bounded so that one odd row sends only its neighbours down the slow path.
_PLAIN_LINES = re.compile(r"(?:(?>(?:[-+0-9.eE \t;]++|[Ii]nf|,(?![ \t]*,))*)(?:%[^\n]*+)?\n){1,1000}")


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `text`, `eof`, or the symbol itself."""
    text: str
    span: Span
    offset: int
    after_space: bool
    before_space: bool


class Scanner:
    """Hands out one token at a time; `token` is the one that comes next."""

    def __init__(self, source: Source) -> None:
        if source.text.count("\n") + source.text.count(";") > MOST_ROW_ENDS:
            message = f"this file has more than {MOST_ROW_ENDS:,} line ends and semicolons"
            raise error(Span(source), message, "keep only the part of the network that is used")
        self._source = source
        self._text = _without_block_comments(source)
        self._offset = self._line_start = self._slow_until = self._scanned = 0
        self._line = 1
        self.token = self._scan()

    def take(self) -> Token:
        taken, self.token = self.token, self._scan()
        return taken

    def skip_cells(self) -> None:
        """Pass from an opening brace to just after its partner."""
        opening, offset, depth = self.token.span, self._offset, 1
        while depth:
            offset = _end_of(_CELL_CONTENT, self._text, offset) + 1
            mark = self._text[offset - 1 : offset]
            if not mark:
                raise error(opening, "this '{' is never closed", "add '};' or fetch the whole file again")
            if mark not in "{}":
                self._move_to(offset - 1)
                raise error(self._span(1), "this text has no closing quote", f"add the missing {mark}")
            depth += 1 if mark == "{" else -1
        self._move_to(offset)
        self.token = self._scan()

    def take_plain_rows(self) -> tuple[Floats, list[Span]] | None:
        """At the start of a matrix row, read as many lines as hold nothing but numbers."""
        start = self.token.offset
        run = _PLAIN_LINES.match(self._text, start) if start >= self._slow_until else None
        if run is None:
            return None
        texts, spans = [], []
        first_column = self.token.span.column
        for number, line in enumerate(run.group().replace(",", " ").split("\n"), self.token.span.line):
            column, first_column = first_column, 1
            for part in line.partition("%")[0].split(";"):
                if row := part.strip():
                    begin = column + part.index(row[0])
                    texts.append(row)
                    spans.append(Span(self._source, number, begin, number, begin + len(row)))
                column += len(part) + 1
        try:
            values = np.loadtxt(texts, ndmin=2, comments=None) if texts else None
        except ValueError:
            values = None  # Ragged, or arithmetic such as `1 - 2`: the parser will tell which.
        if values is None:
            self._slow_until = run.end()
            return None
        self._move_to(run.end())
        self.token = self._scan()
        return values, spans

    def _scan(self) -> Token:
        self._scanned += 1
        if self._scanned > MOST_TOKENS:
            message = f"this file has more than {MOST_TOKENS:,} words and signs outside rows of plain numbers"
            raise error(self._span(1), message, "write it again with MATPOWER's savecase")
        start = _end_of(_GAP, self._text, self._offset)
        after_space = start > self._offset
        self._move_to(start)
        found = _TOKEN.match(self._text, start)
        assert found, "the pattern takes any character, and the end"
        text, kind = found.group(), found.lastgroup or found.group()
        if text.startswith("'") and start and not after_space and _ENDS_VALUE.match(self._text, start - 1):
            text = kind = "'"  # A transpose, though a later quote on the line makes it look like text.
        end = start + len(text)
        token = Token(
            kind, text, self._span(len(text)), start, after_space, self._text[end : end + 1].isspace()
        )
        self._move_to(end)
        return token

    def _span(self, width: int) -> Span:
        column = self._offset - self._line_start + 1
        return Span(self._source, self._line, column, self._line, column + width)

    def _move_to(self, offset: int) -> None:
        if breaks := self._text.count("\n", self._offset, offset):
            self._line += breaks
            self._line_start = self._text.rindex("\n", self._offset, offset) + 1
        self._offset = offset


def _end_of(pattern: re.Pattern[str], text: str, offset: int) -> int:
    found = pattern.match(text, offset)
    return found.end() if found else offset


def _without_block_comments(source: Source) -> str:
    """The text with `%{ ... %}` emptied. Line numbers stay as they are."""
    text = source.text
    if "%{" not in text:
        return text
    kept, depth, since = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[since : mark.start()])
                since = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", since, mark.end()))
                since = mark.end()
    if depth:
        span = Span(source, text.count("\n", 0, since) + 1)
        raise error(span, "this block comment is never closed", "end it with '%}' on a line of its own")
    return "".join(kept) + text[since:]
