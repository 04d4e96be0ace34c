"""Parsing a paragraph at a time, so that a keystroke has only its own paragraph parsed again."""

import functools
import re
from typing import Any

from lark.exceptions import UnexpectedInput

from gridlang.diagnostics import Source
from gridlang.syntax import tree as t
from gridlang.syntax.builder import Builder
from gridlang.syntax.parser import parse_tree

_START = re.compile(r"(?<=\n\n)(?=(?>(?:#.*\n)*)(?!(?:and|or|then|else|when)\b)[^\W\d])")
"""After an empty line, an unindented word that continues no statement, with the comments above it."""
_LONGEST_KEPT = 20_000


def statements_by_paragraph(source: Source, text: str) -> tuple[t.Statement, ...]:
    """The statements, or the error, that parsing the whole text gives."""
    statements: list[t.Statement] = []
    lines = offset = 0
    for paragraph in _START.split(text):
        if (tree := (_kept if len(paragraph) < _LONGEST_KEPT else _tree)(paragraph)) is None:
            # It is wrong, or goes on in the next one.
            return (*statements, *Builder(source).build(parse_tree("\n" * lines + text[offset:])))
        statements += Builder(source, lines).build(tree)
        lines, offset = lines + paragraph.count("\n"), offset + len(paragraph)
    return tuple(statements)


def _tree(text: str) -> Any:
    try:
        return parse_tree(text)
    except UnexpectedInput:
        return None


_kept = functools.lru_cache(256)(_tree)
