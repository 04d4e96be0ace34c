"""Scenarios that are spelled out: in a list, or as the rows of a table."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, Label
from gridlang.diagnostics import Span, error, suggest
from gridlang.readers.table import Column, Table
from gridlang.semantics import Context, Scope, expressions
from gridlang.semantics.columns import cell_expression
from gridlang.semantics.families import cell_labels
from gridlang.semantics.tables import measured_data
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression
from gridlang.uncertainty.outcomes import Change, Outcomes, check_size, checked, replacing, width_of
from gridlang.uncertainty.targets import Target, find_target
from gridlang.units import parse_unit

_LABELS = ("scenario", "name", "label")


def from_cases(model: Context, fields: t.Fields) -> Outcomes:
    cases, scope = fields.cases, Scope(model, "scenarios")
    outcomes = checked(
        [
            int(case.label) if case.label.isdecimal() and len(case.label) < 19 else case.label
            for case in cases
        ],
        [
            expressions.plain_number(case.probability, scope, "a probability") if case.probability else None
            for case in cases
        ],
        [case.span for case in cases],
        fields.span,
    )
    given: dict[str, list[tuple[int, Target, Floats]]] = {}
    for row, case in enumerate(cases):
        for target, field in assigned(model, case.fields):
            numbers = target.fit(expressions.evaluate(field.value, target.scope), field.value)
            given.setdefault(target.name, []).append((row, target, numbers))
    check_size(len(cases), width_of([entries[0][1] for entries in given.values()]), fields.span)
    return evolve(outcomes, changes=tuple(gathered(len(cases), entries) for entries in given.values()))


def assigned(model: Context, fields: t.Fields) -> list[tuple[Target, t.Field]]:
    """The fields of a block that holds nothing but `target = value`."""
    for stray in (*fields.cases, *(field for field in fields.fields if field.kind != "=")):
        mend = "draw with '~' in a set such as 'monte_carlo(100) { ... }', and multiply the two sets"
        raise error(stray.span, "only 'name = value' can stand here", mend)
    if fields.rows:
        raise error(fields.span, "a table cannot stand here", "write 'name = value'")
    found: dict[tuple[str, bytes], tuple[Target, t.Field]] = {}
    for field in fields.fields:
        target = find_target(model, field.target)
        if (key := (target.name, target.positions.tobytes())) in found:
            raise error(field.span, f"'{target.text}' is given twice", "remove one")
        found[key] = target, field
    return list(found.values())


def gathered(count: int, entries: Sequence[tuple[int, Target, Floats]]) -> Change:
    """Join what single scenarios say of one parameter. What they leave out keeps its forecast."""
    first = entries[0][1]
    instances = first.whole.frame.shape[2]
    periods = max(numbers.shape[1] for _, _, numbers in entries)
    gain, offset = np.ones((count, 1, instances)), np.zeros((count, periods, instances))
    for row, target, numbers in entries:
        gain[row][:, target.positions], offset[row][:, target.positions] = 0, numbers[0]
    return Change(evolve(first, positions=np.arange(instances)), gain, offset)


def from_table(model: Context, table: Table, span: Span) -> Outcomes:
    """A row is a scenario, or with a column `period`, one period of a scenario."""
    table = table.spelled_as([*_LABELS, "probability", "period", *model.names.definitions])
    columns = dict(table.columns)
    if not table.rows:
        raise error(span, "this table has a header but no rows", "add a row for each scenario")
    heading = next((name for name in _LABELS if name in columns), None)
    shares, periods = columns.pop("probability", None), columns.pop("period", None)
    if periods and not heading:
        raise error(periods.span, "the rows have periods, but name no scenario", "add a column 'scenario'")
    names: list[Label] = list(range(1, len(table.rows) + 1))
    if heading:
        names = cell_labels(columns.pop(heading).cells, table.rows)
    rows = _by_period(model, names, periods, table) if periods else np.arange(len(names))[:, None]
    outcomes = checked(
        [names[own[0]] for own in rows],
        [_probability(model, shares, own, table) if shares else None for own in rows],
        [table.rows[own[0]] for own in rows],
        span,
    )
    targets = {}
    for name, column in columns.items():
        place = Span(*(column.span or span)[:3])
        near = suggest(name, [*_LABELS, "probability", "period", *model.names.definitions])
        if near and "." not in name and name not in model.names.definitions:
            raise error(place, f"the column '{name}' names nothing in the model", near)
        node = parse_expression(name, place) if "." in name else t.Word(place, name)
        targets[name] = find_target(model, node)
    check_size(len(rows), width_of(list(targets.values())), span)
    changes = tuple(_column(targets[name], column, rows, table) for name, column in columns.items())
    return evolve(outcomes, changes=changes)


def _by_period(model: Context, names: list[Label], column: Column, table: Table) -> Ints:
    """The row of each scenario and period. Periods count from 0, or from 1 if there is no 0."""
    count, first = model.clock[0] or 1, int(0 not in column.cells)
    found: dict[Label, dict[int, int]] = {}
    for row, (name, cell) in enumerate(zip(names, column.cells, strict=True)):
        if not isinstance(cell, int | float) or not first <= cell < first + count or cell % 1:
            message = f"there is no period {'in this row' if cell is None else cell}: the model has {count}"
            raise error(table.rows[row], message, f"number them from 0 to {count - 1}, or from 1 to {count}")
        if found.setdefault(name, {}).setdefault(int(cell) - first, row) != row:
            raise error(table.rows[row], f"scenario {name} has two rows for period {cell:g}", "remove one")
    for name, own in found.items():
        if len(own) < count:
            missing = next(period for period in range(count) if period not in own) + first
            message = f"scenario {name} has no row for period {missing}"
            raise error(table.rows[min(own.values())], message, "give it a row for every period")
    return np.array([[own[period] for period in range(count)] for own in found.values()])


def _probability(model: Context, column: Column, rows: Ints, table: Table) -> float | None:
    shares, scale = [], parse_unit(column.unit or "1", column.span).scale
    for row in rows:
        cell, span = column.cells[row], (column.cell_spans or table.rows)[row]
        if isinstance(cell, int | float):
            shares.append(cell * scale)
        elif cell is not None:
            node = cell_expression(Scope(model, "scenarios"), "probability", str(cell), span)
            shares.append(expressions.plain_number(node, Scope(model, "scenarios"), "a probability"))
        if shares and shares[-1] != shares[0]:
            message = "this row gives its scenario another probability than an earlier one"
            raise error(span, message, "give the same in each of its rows, or give it once")
    return shares[0] if shares else None


def _column(target: Target, column: Column, rows: Ints, table: Table) -> Change:
    """A cell is a number in the heading's unit or an expression. Inline, an empty one keeps the forecast."""
    spans, cells = column.cell_spans or table.rows, column.cells
    heading = t.Word(column.span or spans[0], target.name)
    unit = parse_unit(column.unit, heading.span) if column.unit else None
    stated = target.declared and target.declared.value and target.declared.value.unit
    numbers = np.array([cell if isinstance(cell, int | float) else 0 for cell in cells], float)
    if unit is None and target.whole.dimension and not stated and numbers.any():
        mend = f"head it '{target.text} [{target.whole.shown_in.text}]'"
        raise error(heading.span, f"the column '{target.text}' has no unit", mend)
    if numbers.any():
        numbers = target.fit_each(measured_data(numbers, unit, target.name), heading)
    if all(isinstance(cell, int | float) for cell in cells):
        return replacing(target, numbers[rows][:, :, None])

    periods, timed = target.scope.model.clock[0] or 1, rows.shape[1] > 1
    texts: dict[str, Floats] = {}
    for cell, span in zip(cells, spans, strict=True):
        if cell is None and not column.blanks_are_defaults:
            raise error(span, f"the cell for '{target.text}' is empty", "fill it in")
        if isinstance(cell, str) and cell not in texts:
            node = cell_expression(target.scope, target.text, cell, span)
            texts[cell] = target.fit(expressions.evaluate(node, target.scope), node)[0]
    length = periods if timed or any(len(found) > 1 for found in texts.values()) else 1
    offset = np.broadcast_to(numbers[rows][:, :, None], (len(rows), length, len(target.positions))).copy()
    for (scenario, period), row in np.ndenumerate(rows):
        if isinstance(cell := cells[int(row)], str):
            at = period if timed else slice(None)
            offset[scenario, at] = np.broadcast_to(texts[cell], offset.shape[1:])[at]
    return Change(target, np.array([cell is None for cell in cells], float)[rows][:, :, None], offset)
