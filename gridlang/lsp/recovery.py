"""The syntax tree of a half-written file, in which a broken line keeps the part of it that can be read.

`parse_leniently` drops a whole statement for one error, which would leave nothing to complete inside it.
"""

import re
from typing import Any

from lark import Token
from lark.exceptions import UnexpectedInput

from gridlang.diagnostics import GridError, Source
from gridlang.lsp.paragraphs import statements_by_paragraph
from gridlang.syntax import tree as t
from gridlang.syntax.messages import without_strings_and_comments
from gridlang.syntax.parser import Parsed, fixed_tokens, parse_interactively, parse_leniently

FILLER = "_"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_STAND_INS = {"NAME": FILLER, "UNIT": FILLER, "STRING": '""'}
_ENDINGS = ("=", "..", "then", "else", "periods", "of", "NAME", "UNIT", "STRING", "{", "(", "over", "if", ",")
"""What may carry an unfinished statement to its end, with the shortest ways first."""
_ROUNDS, _LONGEST_ENDING = 3, 24
_Bracket = tuple[str, int]


def parsed(source: Source) -> Parsed:
    """As `parse_leniently`, but a text that is too long or too deep is one more error."""
    try:
        return parse_leniently(source, statements_by_paragraph)
    except GridError as err:
        return Parsed(t.File(source, ()), err.diagnostics, (source.text,))


def recovered(found: Parsed) -> Parsed:
    """Whatever is kept stays at its line and column."""
    source = found.file.source
    for _ in range(_ROUNDS):
        if not found.errors:
            break
        lines = found.file.source.text.split("\n")
        if not _close_blocks(lines):
            for number in sorted({each.line for each in found.errors if each.line}):
                lines[number - 1] = _mended(lines, number - 1)
        if (text := "\n".join(lines)) == found.file.source.text:
            break
        found = parsed(Source(source.name, text, source.library))
    return found


def words_after(text: str) -> list[str]:
    """The keywords that the grammar lets follow a text."""
    parser, words = _fed(text)[0], fixed_tokens()
    return sorted(words[name] for name in parser.accepts() if words.get(name, "").isalpha()) if parser else []


def open_brackets(lines: list[str]) -> list[_Bracket]:
    """Each with the index of its line."""
    stack: list[_Bracket] = []
    for index, line in enumerate(lines):
        for bracket in re.findall(r"[(\[{}\])]", without_strings_and_comments(line).partition("|")[0]):
            if bracket in _CLOSERS:
                stack.append((bracket, index))
                continue
            while bracket == "}" and stack and stack[-1][0] != "{":
                stack.pop()
            if stack and _CLOSERS[stack[-1][0]] == bracket:
                stack.pop()
    return stack


def block_end(lines: list[str], first: int) -> int:
    """The last line of a block that is never closed, going by its indentation."""

    def indent(line: str) -> int:
        return len(line) - len(line.lstrip())

    last = first
    for index in range(first + 1, len(lines)):
        if code := without_comment(lines[index]).strip():
            if indent(lines[index]) <= indent(lines[first]) and code[0] not in "}|":
                break
            last = index
    return last


def without_comment(line: str) -> str:
    return re.sub(r'("[^"]*")|#.*', lambda match: match[1] or "", line)


def _close_blocks(lines: list[str]) -> bool:
    unclosed = [index for bracket, index in open_brackets(lines) if bracket == "{"]
    for first in reversed(unclosed):
        last = block_end(lines, first)
        if "|" not in without_strings_and_comments(lines[last]):
            lines[last] = without_comment(lines[last]) + " }"
        elif last + 1 == len(lines) or not without_comment(lines[last + 1]).strip():
            lines[last + 1 : last + 2] = ["}"]
        else:
            # A row runs to the end of its line, and no line may move.
            lines[last] = lines[last].partition("|")[0] + "}"
    return bool(unclosed)


def _fed(text: str) -> tuple[Any, int]:
    """The parser after the whole text, or None and the place of the first error."""
    parser = parse_interactively(text)
    try:
        parser.exhaust_lexer()
    except UnexpectedInput as err:
        return None, err.pos_in_stream or 0
    return parser, len(text)


def _mended(lines: list[str], index: int) -> str:
    """The line up to its error, and an ending that leaves the same blocks open."""
    before, line = "".join(f"{each}\n" for each in lines[:index]), without_comment(lines[index])
    wanted = [
        each for each in open_brackets([*lines[:index], line]) if each[0] == "{" or each[1] < index
    ]  # fmt: skip
    parser, length = _fed(before + line)
    if length < len(before):
        return lines[index]
    line = line[: length - len(before)]
    parser = parser or _fed(before + line)[0]
    stack = [bracket for bracket, _ in open_brackets([*lines[:index], line])]
    ending = _ending(parser, stack, len(wanted)) if parser else None
    return "" if ending is None else " ".join([line, *ending])


def _ending(parser: Any, stack: list[str], depth: int) -> list[str] | None:
    names = {text: name for name, text in fixed_tokens().items()}
    ending: list[str] = []
    while len(ending) < _LONGEST_ENDING:
        accepted, closer = parser.accepts(), _CLOSERS[stack[-1]] if stack else ""
        if len(stack) == depth and (names[closer] if closer in (")", "]") else "_NL") in accepted:
            return ending
        wanted = ["{"] if len(stack) < depth else [closer] if len(stack) > depth else []
        found = next((each for each in (*wanted, *_ENDINGS) if names.get(each, each) in accepted), None)
        if found is None:
            return None
        stack = [*stack, found] if found in _CLOSERS else stack[:-1] if found == closer else stack
        ending.append(_STAND_INS.get(found, found))
        parser.feed_token(Token(names.get(found, found), ending[-1]))
    return None
