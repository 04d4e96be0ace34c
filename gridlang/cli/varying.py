"""The values of `--vary`: lists and ranges, and messages that name the flag."""

import contextlib
import re
from collections.abc import Collection, Iterator

from attrs import evolve

from gridlang import units
from gridlang.diagnostics import Diagnostic, GridError, Source, Span, error
from gridlang.semantics import Instantiation, Scope, Setting, Sources, expressions
from gridlang.semantics.labels import range_of
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression

_MOST_VALUES = 10_000
_TOKEN = re.compile(r'"[^"]*"|.', re.DOTALL)


def values_of(name: str, text: str, sources: Sources, formulation: str | None) -> list[str]:
    """The items between commas. A range gives each of its values, except for a series or a text."""
    source, values = Source("--vary", f"{name}={text}"), []
    for start, item in _items(text):
        place = Span(source, 1, len(name) + 2 + start)
        if (node := _as_range(item, place)) is None:
            values.append(item)
            continue
        model = Instantiation(sources, Setting(formulation))
        whole = _is_one_value(model.names.definitions.get(name))
        values += [item] if whole else _spelled_out(node, Scope(model, name))
    return values


@contextlib.contextmanager
def blaming_vary(names: Collection[str]) -> Iterator[None]:
    """Each value reaches the model as a `--set` does, and its errors would be told under that flag."""

    def moved(span: Span) -> Span:
        source = span.source
        is_varied = source.name == "--set" and source.text.partition("=")[0] in names
        return span._replace(source=evolve(source, name="--vary")) if is_varied else span

    def reworded(err: Diagnostic) -> Diagnostic:
        message = err.message
        for name in names:
            message = message.replace(f"cannot set '{name}'", f"cannot vary '{name}'")
        notes = tuple((note, moved(span)) for note, span in err.notes)
        return evolve(err, span=err.span and moved(err.span), message=message, notes=notes)

    try:
        yield
    except GridError as err:
        raise GridError(map(reworded, err.diagnostics)) from None


def warning_of_vary(warning: str, names: Collection[str]) -> str:
    """A warning is a text already, in which the line after the place quotes the setting."""
    varied = "|".join(map(re.escape, names))
    return re.sub(rf"--set(?=:\d+:\d+: .*\n\W*\d*\W*(?:{varied})=)", "--vary", warning)


def _items(text: str) -> Iterator[tuple[int, str]]:
    """Each with its position. A comma in brackets or quotes belongs to its item."""
    depth, cuts = 0, [-1]
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "([") - (token[0] in ")]")
        cuts += [token.start()] * (token[0] == "," and depth <= 0)
    for start, end in zip(cuts, [*cuts[1:], len(text)], strict=True):
        item = text[start + 1 : end].lstrip()
        yield end - len(item), item.rstrip()


def _as_range(item: str, place: Span) -> t.Range | None:
    """What does not parse may still be a text, such as the path `../day.csv`."""
    with contextlib.suppress(GridError):
        if ".." in item and isinstance(node := parse_expression(item, place), t.Range):
            return node
    return None


def _is_one_value(definition: t.Declaration | None) -> bool:
    if not isinstance(definition, t.Definition):
        return False
    is_quoted = definition.value is not None and isinstance(definition.value.value, t.String)
    return (
        definition.keyword == "series"
        or is_quoted
        or bool(definition.unit and definition.unit.text == "text")
    )


def _spelled_out(node: t.Range, scope: Scope) -> list[str]:
    """In the unit of the range's end, or else of its start or step."""
    numbers = range_of(node, scope).affine.constant
    if len(numbers) > _MOST_VALUES:
        message = f"this range has {len(numbers):,} values, and each would be a solve"
        raise error(node.span, message, f"give a step that makes at most {_MOST_VALUES:,}")
    unit = expressions.scalar(node.high, scope).shown_in
    for end in (node.step, node.low, node.high):
        if isinstance(end, t.Number) and end.unit:
            unit = units.parse_unit(end.unit.text, end.unit.span)
    # Steps such as 0.1 leave a rounding error, which shows most where the range passes zero.
    numbers = numbers * (abs(numbers) > 1e-12 * abs(numbers).max()) + 0.0
    return [f"{number / unit.scale:.12g} {unit.text}".strip() for number in numbers]
