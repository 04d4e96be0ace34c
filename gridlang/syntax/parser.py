"""Parsing, with recovery so that one run finds every syntax error."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

from attrs import frozen
from lark import Lark, Token
from lark.exceptions import UnexpectedInput
from lark.lark import PostLex

from gridlang.diagnostics import Diagnostic, GridError, Source, Span
from gridlang.syntax import tree as t
from gridlang.syntax.builder import Builder
from gridlang.syntax.cache import GRAMMAR, cache_folder
from gridlang.syntax.limits import MOST_TOKENS, checked_length
from gridlang.syntax.messages import describe, is_at_end, without_strings_and_comments

_MOST_ERRORS = 20
_CONTINUING = frozenset(["+", "-", "*", "/", "^", "=", "~", "==", "<=", ">=", "<", ">", "!=", ",", ":", ".."])
_CONTINUING_WORDS = frozenset(["AND", "OR", "THEN", "ELSE"])
_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|#.*')


@frozen
class Parsed:
    """What could be read. `lost` holds the text of each top-level statement that could not."""

    file: t.File
    errors: tuple[Diagnostic, ...] = ()
    lost: tuple[str, ...] = ()


class _LineJoiner(PostLex):
    """Drop the line ends inside brackets and after an operator."""

    always_accept = ("_NL",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth, continuing = 0, False
        for token in stream:
            if token.type == "_NL" and (depth > 0 or continuing):
                continue
            depth += (token in ("(", "[")) - (token in (")", "]"))
            continuing = token in _CONTINUING or token.type in _CONTINUING_WORDS
            yield token


@functools.cache
def _lark() -> Lark:
    grammar, folder = GRAMMAR.read_text(encoding="utf-8"), cache_folder()
    return Lark(
        grammar,
        start=["file", "expression"],
        parser="lalr",
        postlex=_LineJoiner(),
        propagate_positions=True,
        cache=str(folder / "parser") if folder else False,
    )


def parse_tree(text: str) -> Any:
    """Lark's own tree, which holds no positions in its equality."""
    return _lark().parse(text, start="file")


def parse_with_tokens(text: str) -> tuple[Any, list[Token]]:
    """Lark's tree, and every token that the parser took, keywords and brackets included."""
    parser = parse_interactively(text)
    tokens = parser.exhaust_lexer()
    return parser.feed_eof(tokens[-1] if tokens else None), tokens


def parse_interactively(text: str) -> Any:
    """Lark's parser before the first token of `text`. At each step it tells which tokens it would take."""
    return _lark().parse_interactive(text, start="file")


def fixed_tokens() -> dict[str, str]:
    """The text of each keyword and sign, by the name of its terminal."""
    return {each.name: each.pattern.value for each in _lark().terminals if each.pattern.type == "str"}


def parse(source: Source) -> t.File:
    parsed = parse_leniently(source)
    if parsed.errors:
        raise GridError(parsed.errors)
    return parsed.file


def statements_of(source: Source, text: str) -> tuple[t.Statement, ...]:
    """`text` is the source's, with some lines blanked."""
    return tuple(Builder(source).build(parse_tree(text)))


def parse_leniently(
    source: Source, read: Callable[[Source, str], tuple[t.Statement, ...]] = statements_of
) -> Parsed:
    """Parse, blanking each invalid line and trying again."""
    lines, errors = source.text.split("\n"), list[Diagnostic]()
    # Every error costs another pass, so a very long file gets fewer.
    most_errors = min(_MOST_ERRORS, MOST_TOKENS // max(checked_length(source), 1))
    while len(errors) < most_errors:
        try:
            statements = read(source, "\n".join(lines))
        except UnexpectedInput as err:
            errors.append(describe(err, source, lines, _lark()))
            # Where an unclosed block should end is unknown, so whatever follows would be misjudged.
            is_unclosed = errors[-1].span is not None and errors[-1].span.text == "{" and is_at_end(err)
            if is_unclosed or not _blank(lines, (errors[-1].line or len(lines)) - 1):
                break
        else:
            return _without_invalid(t.File(source, statements, _comments(source)), errors)
    return Parsed(t.File(source, ()), tuple(errors), (source.text,))


def parse_expression(text: str, place: Span) -> t.Expression:
    """Parse a piece of a file, such as a table's cell, keeping its true position."""
    padded = " " * (place.column - 1) + text
    try:
        tree = _lark().parse(padded, start="expression")
    except UnexpectedInput as err:
        diagnostic = describe(err, Source(place.source.name, padded), [padded], _lark())
        raise GridError(
            [Diagnostic(place, f"cannot read '{text}': {diagnostic.message}", diagnostic.mend)]
        ) from None
    expression: t.Expression = Builder(place.source, max(place.line, 1) - 1).build(tree)
    return expression


def _blank(lines: list[str], index: int) -> bool:
    """Blank a line, with the rest of any block that it opens. False if that changes nothing."""
    before = list(lines)
    code = without_strings_and_comments(lines[index])
    depth = sum(map(code.count, "{([")) - sum(map(code.count, "})]"))
    unclosed = code.count("{") - code.count("}")
    lines[index] = "}" * -unclosed if code.strip() != "}" * -unclosed else ""
    closers = "}" if unclosed > 0 else ")]"
    depth = unclosed if unclosed > 0 else depth
    for later in range(index + 1, len(lines) if depth > 0 else 0):
        code = without_strings_and_comments(lines[later])
        depth += sum(map(code.count, "{" if unclosed > 0 else "([")) - sum(map(code.count, closers))
        if depth <= 0:
            lines[index + 1 : later + 1] = [""] * (later - index)
            break
    return lines != before


def _without_invalid(file: t.File, errors: list[Diagnostic]) -> Parsed:
    invalid = [diagnostic.line or 0 for diagnostic in errors]
    whole = tuple(s for s in file.statements if not any(s.span.line <= n <= s.span.end_line for n in invalid))
    starts = [
        next((s.span.line for s in file.statements if s.span.line <= n <= s.span.end_line), n)
        for n in invalid
    ]
    return Parsed(
        t.File(file.source, whole, file.comments), tuple(errors), tuple(map(file.source.line, starts))
    )


def _comments(source: Source) -> tuple[t.Word, ...]:
    return tuple(
        t.Word(Span(source, number, match.start() + 1, number, match.end() + 1), match[0])
        for number, line in enumerate(source.text.split("\n"), 1)
        if "#" in line
        for match in _STRING_OR_COMMENT.finditer(line)
        if match[0].startswith("#")
    )
