"""The functions that bring in a file's table or one of its columns."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError, Span, error, listing, suggest
from gridlang.readers import periods
from gridlang.readers.cells import read_cells, table_from_sheet
from gridlang.readers.headings import folded
from gridlang.readers.numerals import is_missing
from gridlang.readers.sheet import MOST_ROWS, Rows, Sheet, find_sheet
from gridlang.readers.stamps import IN_FILE_ORDER, DateHints
from gridlang.readers.table import Cell, Table
from gridlang.readers.text import is_encoding
from gridlang.readers.time_columns import TimeColumns, find_time_columns, with_serial_dates
from gridlang.readers.timeline import Timeline, TimeReader
from gridlang.readers.zones import find_zone
from gridlang.semantics import past
from gridlang.semantics.calls import bind
from gridlang.semantics.expressions import evaluate, text, whole_number
from gridlang.semantics.labels import fixed_instances
from gridlang.semantics.measures import Measure, measure_of
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Axis, Data, Value
from gridlang.syntax import tree as t
from gridlang.units import PLAIN, Unit, respell

_Timelines = dict[t.Call, Timeline]
_FOR_TIMESTAMPS = ("from", "to", "zone", "dates", "stamps", "resample")
_FOR_ALL = ("header", "decimal", "time", *_FOR_TIMESTAMPS, "where", "each")


@frozen
class _Arguments:
    nodes: Mapping[str, t.Expression]
    scope: Scope

    def text(self, name: str, *choices: str) -> str | None:
        if name not in self.nodes:
            return None
        given = text(self.nodes[name], self.scope)
        if choices and given not in choices:
            mend = " or ".join(f'"{choice}"' for choice in choices)
            raise error(self.nodes[name].span, f"'{name}' cannot be \"{given}\"", f"write {mend}")
        return given

    def limit(self, name: str) -> periods.Limit | None:
        return periods.Limit(self.text(name) or "", self.nodes[name].span) if name in self.nodes else None

    def warn(self, span: Span, message: str, mend: str) -> None:
        self.scope.model.errors.warn(span, message, mend)

    @property
    def file(self) -> t.String:
        return t.String(self.nodes["file"].span, self.text("file") or "")

    @property
    def decimal(self) -> str | None:
        return self.text("decimal", ".", ",")


def csv(node: t.Call, scope: Scope) -> Table | Data | Value:
    return _placed(past.read_once(node, scope, lambda: _csv(node, scope)), node, scope)


def excel(node: t.Call, scope: Scope) -> Table | Data | Value:
    return _placed(past.read_once(node, scope, lambda: _excel(node, scope)), node, scope)


def _placed(found: Table | Data, node: t.Call, scope: Scope) -> Table | Data | Value:
    return scope.model.over_time(found, node.span) if isinstance(found, Data) and found.instances else found


def _csv(node: t.Call, scope: Scope) -> Table | Data:
    given = _Arguments(bind(node, ["file"], ["column", "encoding", "delimiter", *_FOR_ALL]), scope)
    encoding, delimiter = given.text("encoding"), given.text("delimiter")
    if encoding is not None and not is_encoding(encoding):
        mend = 'write for example "gbk", "cp1252" or "utf-16"'
        raise error(given.nodes["encoding"].span, f"unknown encoding '{encoding}'", mend)
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        mend = 'write for example ";" or "tab"'
        raise error(given.nodes["delimiter"].span, "a delimiter is one character", mend)
    rows = scope.model.names.sources.table(given.file, encoding, delimiter, given.text("column") or "")
    return _recalled(rows, given, node)


def _excel(node: t.Call, scope: Scope) -> Table | Data:
    given = _Arguments(bind(node, ["file"], ["column", "sheet", *_FOR_ALL]), scope)
    return _recalled(scope.model.names.sources.workbook(given.file, given.text("sheet")), given, node)


def _recalled(rows: Rows, given: _Arguments, call: t.Call) -> Table | Data:
    return given.scope.model.names.sources.extract(rows, call, given.scope, lambda: _read(rows, given, call))


def _read(rows: Rows, given: _Arguments, call: t.Call) -> Table | Data:
    name, line = given.text("column"), given.nodes.get("header")
    header = None if line is None else whole_number(line, given.scope, "the header's line", 1, MOST_ROWS)
    each = _headings(given, name) if "each" in given.nodes else None
    sheet = _sheet_with(rows, each[1][0], header) if each else find_sheet(rows, name, header)
    if "where" in given.nodes:
        sheet = _chosen_rows(sheet, given.text("where") or "", given.nodes["where"].span)
    if each:
        return _by_instance(sheet, *each, given, call)
    if name is not None:
        return _series(sheet, name, given, call, {})
    for option in ("time", *_FOR_TIMESTAMPS):
        if option in given.nodes:
            mend = f'name the column, as in {call.function.text}("{given.file.text}", "load", {option} = ...)'
            raise error(
                given.nodes[option].span, f"'{option}' applies to one column, not a whole table", mend
            )
    table = table_from_sheet(sheet, given.decimal)
    columns = {key: evolve(column, unit=respell(column.unit)) for key, column in table.columns.items()}
    for key, column in table.columns.items():
        if folded(key) in ("name", "label") and all(cell is None for cell in column.cells):
            given.warn(sheet.header, f"the column '{key}' is empty and left out", "fill it in, or remove it")
            del columns[key]
    return evolve(table, columns=columns)


def _chosen_rows(sheet: Sheet, conditions: str, span: Span) -> Sheet:
    """Those that meet conditions such as `Name = WEST; Type = LMP`."""
    for condition in conditions.split(";"):
        name, sign, wanted = (part.strip() for part in condition.partition("="))
        if not sign or not name:
            raise error(span, f"'{condition}' is not a condition", 'write for example where = "Name = WEST"')
        texts, wanted = sheet.texts(sheet.find(name, span)), wanted.lstrip("= ")
        alike = {text for text in set(texts) if folded(text) == folded(wanted)}
        if not alike:
            known = list(dict.fromkeys(text.strip() for text in texts if text.isprintable()))
            mend = suggest(wanted, known, f"it has {listing(known)}")
            raise error(span, f"no row has '{wanted}' in the column '{name}'", mend)
        chosen = [row for row, text in enumerate(texts) if text in alike]
        sheet = evolve(sheet, body=sheet.body.only(chosen))
    return sheet


def _headings(given: _Arguments, pattern: str | None) -> tuple[Axis, list[list[str]]]:
    """The instances of `each`, and for each the headings that its column may have."""
    node = given.nodes["each"]
    found = fixed_instances(evaluate(node, given.scope), node, "each", "each = load")
    if not len(found.index) or (pattern is not None and "*" not in pattern):
        mend = """write for example csv("meters.csv", "P_*", each = load), where '*' stands for the label"""
        raise error(node.span, "'each' needs some instances, and a heading for each", mend)
    family, axis = found.family.name, found.family.select(found.index).axis
    patterns = [pattern] if pattern else ["*", f"{family} *", f"{family}*", f"{family}[*]"]
    assert axis is not None
    return axis, [[each.replace("*", str(label)) for each in patterns] for label in found.labels]


def _sheet_with(rows: Rows, names: list[str], header: int | None) -> Sheet:
    # A header of bare labels looks like a row of data.
    for line, name in itertools.product((header, header or 1), names):
        with contextlib.suppress(GridError):
            (sheet := find_sheet(rows, name, line)).find(name, sheet.header)
            return sheet
    return find_sheet(rows, None, header)


def _by_instance(
    sheet: Sheet, axis: Axis, headings: list[list[str]], given: _Arguments, call: t.Call
) -> Data:
    """The timestamps are read once for all columns."""
    known = {folded(text) for each in sheet.headings for text in (each.name, each.text)}
    timelines: _Timelines = {}
    columns = []
    for label, names in zip(axis.labels, headings, strict=True):
        if (name := next((name for name in names if folded(name) in known), None)) is None:
            mend = f"add one headed '{names[0]}', or name fewer instances after 'each'"
            raise error(sheet.header, f"there is no column for {axis.family}[{label}]", mend)
        columns.append(_series(sheet, name, given, call, timelines))
        if columns[-1].dimension != columns[0].dimension:
            message = f"the column '{name}' has another kind of unit than the first"
            raise error(sheet.header, message, "give all columns a unit of one kind, or none")
    return evolve(columns[0], numbers=np.column_stack([each.numbers for each in columns]), instances=axis)


def _series(sheet: Sheet, name: str, given: _Arguments, call: t.Call, timelines: _Timelines) -> Data:
    position = sheet.find(name, given.nodes.get("each", given.nodes.get("column", call)).span)
    measure, time_name = measure_of(sheet, position, name, call, given.scope), given.text("time")
    needs_stamps = [option for option in _FOR_TIMESTAMPS if option in given.nodes]
    named = sheet.find(time_name, given.nodes["time"].span) if time_name else None
    has_times = time_name != "" and named != position
    sheet = with_serial_dates(sheet, position, bool(needs_stamps or time_name)) if has_times else sheet
    times = find_time_columns(sheet, position, named, anywhere=bool(needs_stamps)) if has_times else None
    count, lines = given.scope.model.calendar.periods, sheet.body.lines

    def numbers(rows: Sequence[int]) -> Floats:
        cells = read_cells(sheet, position, rows, given.decimal)
        return _numbers(cells, name, lambda at: sheet.span(rows[at]))

    doubt = ""
    if times is not None:
        may_stand = not (times.is_evident or needs_stamps or time_name)
        try:
            values, extent = _over_time(sheet, times, position, numbers, measure, given, call, timelines)
            if may_stand and len(lines) == count != len(values):
                message = f"the rows run {extent}, which is not the model's {count} periods"
                raise error(sheet.header, message)
            return measured_data(values, measure.unit, f"the column '{name}' {extent}")
        except GridError as err:
            if not may_stand:
                raise
            found = err.diagnostics[0]
            doubt = f"; {found.message}, so the rows are taken as they stand"
            given.warn(found.span or call.span, doubt[2:], 'if that is meant, add time = ""')
    for option in needs_stamps:
        sheet.require_decoded_header()
        mend = "give the table a column with times such as 2016-06-10 14:30"
        raise error(given.nodes[option].span, f"'{option}' needs timestamps, but the table has none", mend)
    values = numbers(range(len(lines)))
    measure.check_against_model(round(given.scope.model.clock[1] * 3600))
    is_counted = time_name is None and periods.check_counter(sheet, position)
    if sheet.empty_lines and not is_counted and len(values) != count:
        span = Span(sheet.body.source, sheet.empty_lines[0])
        raise error(span, f"this row is empty, so '{name}' may lack a value", "fill it in, or remove it")
    return measured_data(
        values,
        measure.unit,
        f"the column '{name}' (lines {lines[0]} to {lines[-1]} of {given.file.text}{doubt})",
    )


def _over_time(
    sheet: Sheet,
    times: TimeColumns,
    position: int,
    numbers: Callable[[Sequence[int]], Floats],
    measure: Measure,
    given: _Arguments,
    call: t.Call,
    timelines: _Timelines,
) -> tuple[Floats, str]:
    """A value for each period that is asked for, and words for the time that they cover."""
    start, end, zone = given.limit("from"), given.limit("to"), given.text("zone")
    calendar = given.scope.model.calendar
    count, hours = calendar.periods, calendar.hours
    own = None if start or end or not calendar.start else calendar.start
    zone = zone or calendar.zone_name or None
    if own:
        start = periods.Limit(f"{own:%Y-%m-%d %H:%M:%S}", call.span)
    period = max(round(min(hours, 1e7) * 3600), 1)
    if not math.isclose(period, hours * 3600, rel_tol=1e-4):
        raise error(
            call.span, f"timestamps cannot be matched to periods of {hours * 3600:g} s", IN_FILE_ORDER
        )
    limit = start or end
    timeline = timelines[call] = (
        timelines.get(call)
        or TimeReader(
            sheet,
            times,
            position,
            DateHints(
                given.text("dates", "dmy", "mdy", "ymd"), bool(limit or zone), limit.year if limit else None
            ),
            given.text("stamps", "start", "end"),
            None if zone is None else find_zone(zone, given.nodes.get("zone", call).span),
            period,
            given.warn,
        ).read()
    )
    if own and not timeline.has_dates:
        start = None
    elif own and own.tzinfo and timeline.is_absolute:
        start = periods.Limit(own.isoformat(), call.span)
    rule = given.text("resample", "mean", "sum")
    stretch = periods.select(sheet, timeline, start, end, count and min(count * period, 10**10))
    step = int(stretch.lengths.min())
    period, values = period if count else step, numbers(stretch.rows.tolist())
    measure.check_against_model(step)
    adds_up = rule == "sum"
    if (stretch.lengths != period).any():
        adds_up = measure.adds_up(rule, values, step, period, is_marked=timeline.is_marked)
    values = stretch.resample(values, period, adds_up, call.span)
    lasts = stretch.end - stretch.start
    changes = timeline.wall(stretch.end) - timeline.wall(stretch.start) != lasts
    extent = f"from {timeline.text(stretch.start)} to {timeline.text(stretch.end)}"
    return values, extent + f" ({periods.duration(lasts)}, as the clocks change)" * changes


def _numbers(cells: Sequence[Cell], name: str, span_of: Callable[[int], Span]) -> Floats:
    for at, cell in enumerate(cells):
        if cell is None:
            raise error(span_of(at), f"the cell for '{name}' is empty", "put a number there")
        if isinstance(cell, str) and is_missing(cell):
            message = f"the cell for '{name}' holds {cell!r}, which is not a number: it is a missing value"
            raise error(span_of(at), message, "put a number there")
        if not isinstance(cell, int | float) or not math.isfinite(cell):
            has_unit = re.fullmatch(r"-?[\d.,]+ ?[^\d\s.,]+|[$€£¥] ?-?[\d.,]+", str(cell)[:40])
            mend = f"put the unit in the header, as in '{name} [kW]'" if has_unit else "put a number there"
            raise error(
                span_of(at), f"the cell for '{name}' holds {str(cell)[:40]!r}, which is not a number", mend
            )
    return np.array(cells, float)


def measured_data(numbers: Floats, unit: Unit | None, name: str) -> Data:
    return Data(numbers * (unit.scale if unit else 1), unit.dimension if unit else PLAIN, unit, name)
