"""A table's column as values of a parameter."""

import difflib
import re
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.diagnostics import Diagnostic, Span, error
from gridlang.readers.headings import folded, words
from gridlang.readers.numerals import is_missing
from gridlang.readers.sheet import NOTES_NAME
from gridlang.readers.table import Column, Points
from gridlang.semantics.devices import DeviceType
from gridlang.semantics.scope import Assignment, Scope
from gridlang.semantics.values import Curve, Objects, Value
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression
from gridlang.units import parse_unit


def column_assignments(
    scope: Scope, device: DeviceType, heading: str, column: Column, rows: Sequence[Span], index: Ints
) -> list[Assignment]:
    """Numbers make one assignment. Any other text is an expression, such as the name of a series."""
    spans, cells = column.cell_spans or rows, column.cells
    name = t.Word(column.span or (rows[0] if rows else Span(device.lineage[0].span.source)), heading)
    declared = device.params.get(heading)
    is_empty = bool(cells) and all(cell is None for cell in cells)
    if declared and device.has_gained(heading):
        # Before the library had it, such a column was one of notes.
        column = evolve(column, blanks_are_defaults=True)
        takes_words = declared.curve_unit or (declared.unit and declared.unit.text == "text")
        declared = (
            None if not takes_words and not is_empty and _holds_notes(scope, heading, column) else declared
        )
    if (
        declared is None
        and (is_empty or _holds_notes(scope, heading, column))
        and not _is_near(device, heading)
    ):
        what = "is empty" if is_empty else "is taken for notes"
        message = f"the column '{heading}' {what} and left out: {device.name} has no such parameter"
        _warn(scope, name.span, message, "remove it, or name it after a parameter")
        return []
    if declared is None:
        return [Assignment(name, index, Value.of(0), [name.span])]
    if is_empty and not column.blanks_are_defaults:
        _warn(scope, name.span, f"the column '{heading}' is empty and left out", "fill it in, or remove it")
        return []
    is_text = declared.unit is not None and declared.unit.text == "text"

    def assign(chosen: list[int], value: t.Expression | Value | Objects) -> Assignment:
        return Assignment(name, index[chosen], value, [spans[row] for row in chosen])

    given = [row for row, cell in enumerate(cells) if cell is not None]
    if not column.blanks_are_defaults:
        for row in [row for row, cell in enumerate(cells) if cell is None][:5]:
            scope.model.errors.diagnostics.append(
                Diagnostic(spans[row], f"the cell for '{heading}' is empty", "fill it in")
            )
    if is_text:
        return [assign(given, Objects(tuple(str(cells[row]).strip('"') for row in given)))]

    numbers = [row for row in given if isinstance(cells[row], int | float)]
    curves = {row: cell for row in given if isinstance(cell := cells[row], tuple)}
    assignments = []
    if numbers:
        unit = parse_unit(column.unit, name.span) if column.unit else None
        value = Value.of(np.array([cells[row] for row in numbers], float) * (unit.scale if unit else 1))
        wanted = declared.unit.text if declared.unit else ""
        if (
            unit is None
            and wanted not in ("", "bool", "integer")
            and value.affine.constant.any()
            and parse_unit(wanted, declared.span).dimension
        ):
            raise error(name.span, f"the column '{heading}' has no unit", f"head it '{heading} [{wanted}]'")
        assignments.append(assign(numbers, Value(value.affine, unit.dimension if unit else None)))
    if curves:
        assignments.append(
            assign(list(curves), Objects(tuple(_curve(points, column.unit) for points in curves.values())))
        )
    texts: dict[str, list[int]] = {}
    for row in given:
        if isinstance(cell := cells[row], str):
            texts.setdefault(cell, []).append(row)
    return assignments + [
        assign(chosen, cell_expression(scope, heading, text, spans[chosen[0]]))
        for text, chosen in texts.items()
    ]


def cell_expression(scope: Scope, heading: str, text: str, span: Span) -> t.Expression:
    if is_missing(text) and not _names_values(scope, text):
        message = f"the cell for '{heading}' holds '{text}', which is a missing value"
        raise error(span, message, "put a value there")
    return parse_expression(text, span)


def _names_values(scope: Scope, text: str) -> bool:
    """Whether the text is made of the model's own names, as `n/a` is where `n` and `a` are params."""
    names = re.findall(r"[^\W\d]\w*", text)
    return bool(names) and "#" not in text and all(name in scope.model.names.definitions for name in names)


def _holds_notes(scope: Scope, heading: str, column: Column) -> bool:
    """By its name, or because it has words where a parameter would have numbers, quantities or the model's names."""

    def is_value(cell: object) -> bool:
        if not isinstance(cell, str):
            return True
        is_quantity = re.fullmatch(r"[-+]?[\d.]+ ?[^\d\s.:/-]\S*", cell) is not None
        return is_quantity or cell.lower() in ("yes", "no") or _names_values(scope, cell)

    given = [cell for cell in column.cells if cell is not None and not is_missing(str(cell))]
    is_named = any(NOTES_NAME.fullmatch(word) for word in words(heading))
    return is_named or 2 * sum(map(is_value, given)) <= len(given)


def _is_near(device: DeviceType, heading: str) -> bool:
    """Whether the heading may be a slip for a parameter's name, or that name with a unit after it."""
    name, known = (
        folded(heading),
        [each for each in (*device.params, *device.ports) if not device.has_gained(each)],
    )
    if NOTES_NAME.fullmatch(name):
        return False
    is_shuffled = any(sorted(name) == sorted(param) for param in known)
    has_unit = re.sub(r"_[kmg]?(?:wh?|va|var|v|a|pu)$", "", name) in known
    return (
        is_shuffled or has_unit or bool(difflib.get_close_matches(name, known, 1, 0.75 if name[2:] else 0.6))
    )


def _warn(scope: Scope, span: Span, message: str, mend: str) -> None:
    scope.model.errors.warn(span, message, mend)


def _curve(points: Points, units: str) -> Curve:
    x, y = (parse_unit(text.strip()) for text in units.split(","))
    corners = np.array(points, float).reshape(-1, 2)
    return Curve(corners[:, 0] * x.scale, corners[:, 1] * y.scale, x.dimension, y.dimension)
