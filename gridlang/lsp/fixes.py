"""The edits that a diagnostic's mend describes. A mend that leaves a choice to the user has none."""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridlang.diagnostics import Diagnostic, Span
from gridlang.lsp import recovery
from gridlang.lsp.documents import Document, excerpt, holds
from gridlang.syntax import tree as t
from gridlang.syntax.messages import without_strings_and_comments


class Fix(NamedTuple):
    title: str
    span: Span
    text: str


_Rule = Callable[[re.Match[str], Diagnostic, Span, Document], Iterator[Fix]]
_RULES: list[tuple[re.Pattern[str], _Rule]] = []


def fixes(diagnostic: Diagnostic, document: Document) -> list[Fix]:
    """The likeliest comes first. One that would add a syntax error is left out."""
    span = diagnostic.span
    if span is None or span.source.name != document.name:
        return []
    for pattern, rule in _RULES:
        if match := pattern.match(diagnostic.mend):
            found = rule(match, diagnostic, span, document)
            return [fix for fix in found if _is_sound(fix, document)]
    return []


def _is_sound(fix: Fix, document: Document) -> bool:
    after, before = document.edited([(fix.span, fix.text)]), document.parsed
    # An unclosed block hides the errors that follow it.
    is_hidden = before.lost == (document.source.text,)
    return after.text != document.text and (is_hidden or len(after.parsed.errors) <= len(before.errors))


def _rule(pattern: str) -> Callable[[_Rule], _Rule]:
    """For the mends that begin so. The first rule that fits is taken."""

    def register(rule: _Rule) -> _Rule:
        _RULES.append((re.compile(pattern), rule))
        return rule

    return register


def _change(span: Span, text: str) -> Fix:
    return Fix(f"Change to '{text}'", span, text)


def _part(span: Span, start: int, end: int) -> Span:
    return Span(span.source, span.line, span.column + start, span.line, span.column + end)


def _end_of(document: Document, line: int) -> Span:
    end = len(recovery.without_comment(document.lines[line - 1]).rstrip())
    return document.span(line, end, end)


def _insertion(document: Document, line: int, text: str) -> Fix:
    return Fix(f"Add '{text}'", document.span(line, 0, 0), f"{text}\n")


def _top_line(document: Document, span: Span) -> int:
    tops = document.recovered.file.statements
    return next((each.span.line for each in tops if holds(each.span, span.line, span.column)), span.line)


@_rule(r"did you mean '(.+?)'\?")
def _suggestion(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    """The span may be more than the slip, as with one factor of a unit, a heading or a file's name in quotes."""
    text, meant = span.text, match[1]
    named = [re.split(r"[/\\]", each)[-1] for each in re.findall(r"'([^']+)'", found.message)]
    # A label is the one slip that its message does not quote.
    label = None if named else re.fullmatch(r"there is no \w+ (.+)", found.message)
    words = [label[1]] if label else named
    slips = [slip for word in words if word for slip in re.finditer(rf"(?<!\w){re.escape(word)}(?!\w)", text)]
    if slips := [each for each in slips if each[0] != meant]:
        slip = max(
            slips, key=lambda each: difflib.SequenceMatcher(None, each[0].lower(), meant.lower()).ratio()
        )
        needs_quotes = label and '"' not in text and not (meant.isidentifier() or meant.isdecimal())
        yield _change(_part(span, *slip.span()), f'"{meant}"' if needs_quotes else meant)


@_rule(r"write (?:'(.+)'|(.+?)) (?:in its place|in place of this|to compare)")
def _sign(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    text, line = match[1] or match[2], document.lines[span.line - 1]
    rest, own = line[span.column - 1 :], line[span.column - 1 : span.column]
    if text == '"' and (quoted := re.match(".(.*?)['\"\u2018\u2019\u201c\u201d\u00bb\u300d]", rest)):
        yield _change(_part(span, 0, quoted.end()), f'"{quoted[1]}"')
    elif text.isalpha():
        signs = re.match(rf"{re.escape(own)}{'+' * (text == 'and')}\s*", rest)
        gap = " " * bool(line[: span.column - 1][-1:].strip(" (["))
        yield Fix(f"Change to '{text}'", _part(span, 0, signs.end() if signs else 1), f"{gap}{text} ")
    else:
        yield Fix(f"Change to '{text}'", span, " " if text == "an ordinary space" else text)


@_rule(r"write '\^' for a power")
def _power(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    yield _change(_part(span, -1, 1), "^")


@_rule(r"write '([<>])='$")
def _not_strict(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if span.line == span.end_line:
        yield _change(span, re.sub(f"{match[1]}(?!=)", f"{match[1]}=", span.text))


@_rule(r"write 'let (\w+) = \.\.\.' or 'param")
def _keyword(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    start = document.lines[span.line - 1].find(match[1])
    for keyword in ("let", "param"):
        yield Fix(f"Declare it with '{keyword}'", document.span(span.line, start, start), f"{keyword} ")


@_rule(r"write a number with a decimal point")
def _decimal(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    for number in re.finditer(r"\d+(?:,\d+)+", document.lines[span.line - 1]):
        place = document.span(span.line, *number.span())
        if holds(place, span.line, span.column):
            if number[0].count(",") == 1:
                yield _change(place, number[0].replace(",", "."))
            if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", number[0]):
                yield _change(place, number[0].replace(",", "_"))


@_rule(r'write "[^"]*"(?: or "[^"]*")+$')
def _choices(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    return (_change(span, text) for text in re.findall(r'"[^"]*"', match[0]))


@_rule(r"write 'in (\S+)'")
def _stated_unit(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    statement = document.statement_at(span)
    if isinstance(statement, t.Definition) and statement.value and statement.value.unit:
        yield _change(statement.value.unit.span, match[1])


@_rule(r"write '([^']+)'(?:, or '([^']+)' if that is meant|;.*)?$")
def _rewritten(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    """Only where the mend is made of the text itself, as `5 kW` is of `5`. Any other is an example."""
    own = span.text
    if match[2]:
        yield from (_change(span, text) for text in match.groups())
    elif own and match[1].startswith(f"{own} "):
        yield _change(span, match[1])
    elif own and (around := re.fullmatch(rf"((?:\w+\()+){re.escape(own)}(\)+)", match[1])):
        # The mend quotes only the first line.
        first, last = document.offset(span.line, span.column), document.offset(span.end_line, span.end_column)
        whole = "\n".join(document.text[first:last].splitlines())
        yield Fix(f"Wrap it in '{around[1]}...{around[2]}'", span, f"{around[1]}{whole}{around[2]}")


@_rule(r"head it '([^']+) (\[[^']+\])'(?:, or '(\[\w+\])')?")
def _heading(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if heading := re.match(r"[^|]*[^|\s]", span.text):
        for unit in filter(None, match.groups()[1:]):
            yield _change(_part(span, 0, heading.end()), f"{heading[0]} {unit}")


@_rule(r"multiply it by 'dt'")
def _by_time(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    """Within a sum over time, each period is to be weighed by its own length."""
    if span.line == span.end_line and (term := re.fullmatch(r"(sum\()?([\w.]+)(?(1)\))", span.text)):
        yield _change(span, f"sum({term[2]} * dt)" if term[1] else f"{term[2]} * dt")


@_rule(r"give it in (\S+)$")
def _other_unit(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if number := re.match(r"[\d_.]+(?:[eE][-+]?\d+)?(?=\s*[^\d:])", span.text):
        yield _change(span, f"{number[0]} {match[1]}")


@_rule(r"name a member, as in '(.+)'$")
def _member(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if span.line == span.end_line:
        yield _change(span, match[1])


@_rule(r"put it in double quotes")
def _quotes(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if span.line == span.end_line:
        yield _change(span, f'"{span.text}"')


@_rule(r"add for example '(by .+)'$")
def _step(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    end = span.end_column - 1
    yield Fix(f"Add '{match[1]}'", document.span(span.end_line, end, end), f" {match[1]}")


@_rule(r"add for example '(\w+ = .+)'$")
def _field(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if not isinstance(family := document.statement_at(span), t.Family):
        return
    text, block = match[1].replace("money", "USD"), family.fields.span
    title, line = f"Add '{text}'", document.lines[block.line - 1]
    if not excerpt(block).startswith("{"):
        end = block.end_column - 1
        yield Fix(title, document.span(block.end_line, end, end), f" {{ {text} }}")
    elif not recovery.without_comment(line)[block.column :].strip():
        below = document.lines[block.line] if block.end_line > block.line + 1 else ""
        indent = _indent(below) if below.strip() else _indent(line) + "  "
        yield Fix(title, document.span(block.line + 1, 0, 0), f"{indent}{text}\n")
    elif own := [*family.fields.fields][-1:]:
        end = own[0].span.end_column - 1
        yield Fix(title, document.span(own[0].span.end_line, end, end), f", {text}")
    else:
        yield Fix(title, _part(block, 1, 1), f" {text}" + (" " if block.line == block.end_line else "\n"))


def _indent(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


@_rule(r"(?:define it, as in|declare it with its forecast, as in) '(param .+)'$")
def _definition(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    yield _insertion(document, _top_line(document, span), match[1])


@_rule(r"add '((?:network|Substation) [^']+)'")
def _statement(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    yield _insertion(document, _top_line(document, span), match[1])


@_rule(r"add '(solve [^']+)', '(solve [^']+)' or '(solve [^']+)'")
def _tradeoff(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    end, indent = span.end_column - 1, _indent(document.lines[span.line - 1])
    for text in match.groups():
        yield Fix(f"Add '{text}'", document.span(span.end_line, end, end), f"\n{indent}{text}")


@_rule(r"give one value a period, or write 'time (\d+) periods of 1 h'")
def _periods(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    times = [each for each in document.recovered.file.statements if each.keyword == "time"]
    if times and isinstance(times[0], t.Directive):
        yield Fix(f"Use {match[1]} periods", times[0].values[0].span, match[1])
    elif "no 'time'" in found.message:
        yield _insertion(document, _top_line(document, span), f"time {match[1]} periods of 1 h")


@_rule(r"add the '([)\]}])'")
def _closer(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    title, last = f"Add the '{match[1]}'", recovery.block_end(document.lines, span.line - 1) + 1
    if match[1] == "}" and last > span.line:
        end = len(document.lines[last - 1])
        yield Fix(title, document.span(last, end, end), f"\n{_indent(document.lines[span.line - 1])}}}")
    elif match[1] == "}":
        yield Fix(title, _end_of(document, last), " }")
    else:
        yield Fix(title, _end_of(document, last), match[1])


@_rule(r"put an operator, a comma|expected ")
def _early_closer(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    """In `sum(x in kW`, the parser stops at a word before it can miss the bracket."""
    line = document.lines[span.line - 1]
    before = line[: span.column - 1].rstrip()
    for bracket, _ in recovery.open_brackets([before])[-1:]:
        closer = {"(": ")", "[": "]"}.get(bracket)
        if closer and line.count(bracket) > line.count(closer):
            yield Fix(f"Add the '{closer}'", document.span(span.line, len(before), len(before)), closer)


@_rule(r'close the text with a second "')
def _closing_quote(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    end = len(document.lines[span.line - 1].rstrip(" )]}"))
    yield Fix("Close the text", document.span(span.line, end, end), '"')


@_rule(r"separate fields with a comma")
def _comma(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    code = without_strings_and_comments(document.lines[span.line - 1])
    for name in re.finditer(r"\s+\w+\s*=(?!=)", code):
        if name.start() < span.column <= name.end():
            end = len(document.lines[span.line - 1][: name.end() - len(name[0].lstrip())].rstrip())
            yield Fix("Add a comma", document.span(span.line, end, end), ",")


@_rule(r"start a comment with '#'")
def _comment(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if signs := re.search(r"[/%]+", document.lines[span.line - 1]):
        yield _change(document.span(span.line, *signs.span()), "#")


@_rule(r"remove this invisible|remove it, or add the bracket|add a value, or remove it")
def _removal(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    yield Fix("Remove it", span, "")


@_rule(r"remove one$")
def _repeat(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if span.line == span.end_line and re.search("given twice|has only one", found.message):
        comma = re.search(r",?\s*$", document.lines[span.line - 1][: span.column - 1])
        yield Fix("Remove this one", _part(span, -len(comma[0]) if comma else 0, len(span.text)), "")


@_rule(r"leave out 'let'")
def _not_local(match: re.Match[str], found: Diagnostic, span: Span, document: Document) -> Iterator[Fix]:
    if keyword := re.search(r"let\s+$", document.lines[span.line - 1][: span.column - 1]):
        yield Fix("Leave out 'let'", _part(span, -len(keyword[0]), 0), "")
