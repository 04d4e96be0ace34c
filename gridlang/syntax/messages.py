"""Lark's exceptions, put in a user's words."""

import re
from typing import Any

from lark import Lark

from gridlang.diagnostics import Diagnostic, Source, Span, listing, suggest
from gridlang.lookalikes import mend_lookalike

_KEYWORDS = [
    "network",
    "time",
    "import",
    "param",
    "series",
    "let",
    "function",
    "set",
    "bus",
    "device",
    "extend",
    "formulation",
    "var",
    "total",
    "draw",
    "inject",
    "constraint",
    "relax",
    "check",
    "objective",
    "minimize",
    "maximize",
    "report",
    "scenarios",
    "stage",
    "decide",
    "solve",
    "pick",
]
_TERMINALS = {"NAME": "a name", "NUMBER": "a number", "UNIT": "a unit", "STRING": "text in quotes"}
_FIELD = re.compile(r"\s*(?:let\s+)?[\w.]++(?:[\[(][^=~]*+)?\s*[=~](?!=)")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_FROM_OTHER_LANGUAGES = {"'": '"', "&": "and", "!": "not"}


def without_strings_and_comments(line: str) -> str:
    return re.sub(r'"[^"]*"|#.*', lambda match: " " * len(match[0]), line)


def is_at_end(err: Any) -> bool:
    token = getattr(err, "token", None)
    return token is not None and token.type == "$END"


def describe(err: Any, source: Source, lines: list[str], lark: Lark) -> Diagnostic:
    token = getattr(err, "token", None)
    at_end = is_at_end(err)
    line = err.line if err.line and err.line > 0 else len(lines)
    unclosed = _unclosed_bracket(lines, len(lines) if at_end else line - 1)
    if unclosed and (at_end or (unclosed[0] != "{" and _unclosed_bracket(lines, len(lines)))):
        bracket, row, column = unclosed
        span = Span(source, row, column, row, column + 1)
        return Diagnostic(span, f"this '{bracket}' is never closed", f"add the '{_CLOSERS[bracket]}'")

    if dangling := _dangling_operator(source, lines, line):
        return dangling

    found = "" if at_end else err.char if token is None else str(token)
    column = len(lines[line - 1].rstrip()) + 1 if at_end else err.column
    span = Span(source, line, column, line, column + len(found))
    what = "the end of the line" if found in ("", "\n") else repr(found[:30])
    before = lines[line - 1][: column - 1]
    first = re.match(r"\s*(\w+)", before)
    is_unknown = first and first[1].lower() == first[1] and not _is_keyword(first[1], lark)
    is_statement = _looks_like_statement(lines, line) and not mend_lookalike(found)
    if first and is_unknown and is_statement and (near := suggest(first[1][:40], _KEYWORDS)):
        word = Span(source, line, first.start(1) + 1, line, first.end(1) + 1)
        return Diagnostic(word, f"no statement starts with '{first[1][:40]}'", near)
    expected = getattr(err, "accepts", None) or getattr(err, "allowed", None) or ()
    mend = _mend(found, before[-200:], lines[line - 1][column - 1 :], set(expected), lark)
    return Diagnostic(span, f"did not expect {what} here", mend)


def _dangling_operator(source: Source, lines: list[str], line: int) -> Diagnostic | None:
    """A line that ends with an operator runs on into the next statement or field, and the parser fails there."""
    statement = re.match(r"\s*(\w+)\s+[\w\"]", lines[line - 1])
    is_statement = statement and (statement[1] in _KEYWORDS or statement[1][0].isupper())
    is_field, ends_block = _FIELD.match(lines[line - 1]), lines[line - 1].lstrip().startswith("}")
    if not (is_statement or is_field or ends_block):
        return None
    for row in range(line - 1, 0, -1):
        if code := without_strings_and_comments(lines[row - 1]).rstrip():
            if not (is_statement or ends_block or _FIELD.match(code.rpartition("{")[2])):
                return None
            if code[-1] not in "=+-*/^<>~:" or '"' in lines[row - 1][len(code) :].partition("#")[0]:
                return None
            span = Span(source, row, len(code), row, len(code) + 1)
            return Diagnostic(span, f"nothing follows this '{code[-1]}'", "add a value, or remove it")
    return None


def _is_keyword(word: str, lark: Lark) -> bool:
    return any(terminal.pattern.value == word for terminal in lark.terminals)


def _looks_like_statement(lines: list[str], line: int) -> bool:
    """Fields such as `step = 1` may resemble a keyword, but no statement has `=` as its second word."""
    return not re.match(r"\s*\w+\s*[=~.\[]", lines[line - 1])


def _mend(found: str, before: str, after: str, expected: set[str], lark: Lark) -> str:
    if mend := mend_lookalike(found):
        return mend
    if found in _FROM_OTHER_LANGUAGES:
        return f"write {_FROM_OTHER_LANGUAGES[found]} in its place"
    if re.search(r"=\s*-?\d+,\d", before + after[:2]):
        return "write a number with a decimal point and no commas, as in 1500.5"
    if found in ("%", "/") and before.strip() in ("", "/"):
        return "start a comment with '#'"
    if found == '"':
        return 'close the text with a second " on the same line'
    if found == "=" and "COMPARE" in expected:
        if re.search(r"=.*\w\s+\w+\s*$", before):
            return "separate fields with a comma or a new line"
        return "write '==' to compare"
    if found == ":" and "ASSIGN" in expected:
        return "write '=' in its place"
    if (
        found in _CLOSERS.values()
        and not before.strip()
        and "STAR" not in expected
        and "PLUS" not in expected
    ):
        return "remove it, or add the bracket that it should close"
    if found == "*" and before.endswith("*"):
        return "write '^' for a power"
    if re.fullmatch(r"\s*\w+\s*", before) and found == "=":
        return f"write 'let {before.strip()} = ...' or 'param {before.strip()} = ...'"
    if "PLUS" in expected and "NUMBER" in expected:
        return "a value should come here: a number, a name or a bracket"
    if "STAR" in expected and found[:1].isalnum():
        if re.match(r"\w+\s*=[^=]", after):
            return "separate fields with a comma or a new line"
        return "put an operator, a comma or a new line before it; a unit goes only after a number or 'in'"
    words = sorted({_terminal(name, lark) for name in expected} - {""})
    if "NETWORK" in expected:
        return "start a statement here, such as 'param', 'set', 'minimize' or a device's name"
    return f"expected {listing(words)}" if words else "remove it"


def _terminal(name: str, lark: Lark) -> str:
    if name in ("_NL", "$END"):
        return "a new line"
    pattern = lark.get_terminal(name).pattern
    return _TERMINALS.get(name) or (f"'{pattern.value}'" if pattern.type == "str" else "")


def _unclosed_bracket(lines: list[str], count: int) -> tuple[str, int, int] | None:
    """The innermost bracket that is still open after `count` lines."""
    stack: list[tuple[str, int, int]] = []
    for row, line in enumerate(lines[:count], 1):
        for match in re.finditer(r"[(\[{}\])]", without_strings_and_comments(line)):
            if match[0] in _CLOSERS:
                stack.append((match[0], row, match.end()))
            elif stack and _CLOSERS[stack[-1][0]] == match[0]:
                stack.pop()
    return stack[-1] if stack else None
