"""One sheet of an Excel workbook, `.xlsx` or `.xls`, as rows."""

import contextlib
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gridlang.diagnostics import GridError, Source, Span, error, listing, suggest
from gridlang.readers.headings import spelled_as
from gridlang.readers.numerals import Stored, read_numeral
from gridlang.readers.sheet import MOST_ROWS, ROWS_SEARCHED, Rows, check_size
from gridlang.readers.text import MEGABYTE, read_bytes

LARGEST_UNPACKED = 256 * MEGABYTE
LARGEST_PART_BESIDE_SHEETS = 32 * MEGABYTE
"""Sheets are streamed, but styles and shared texts are held in memory at many times their size."""

_DAY_ZERO = datetime(1899, 12, 31)
_SAVE_AGAIN = "save it as an .xlsx workbook without a password, or read a text file with 'csv'"
_OLD_FORMAT = b"\xd0\xcf\x11\xe0"


class _Page(NamedTuple):
    """A sheet in either format. Each call of `rows` starts at the top."""

    title: str
    is_visible: bool
    rows: Callable[[], Iterator[list[str]]]


def read_workbook(path: Path, named_at: Span | None, sheet: str | None = None) -> Rows:
    raw, whole = read_bytes(path, named_at), Span(Source(str(path), ""))
    is_old = raw.startswith(_OLD_FORMAT)
    try:
        # openpyxl warns of the styles and extensions that it skips, none of which holds a value.
        with (
            warnings.catch_warnings(action="ignore"),
            _old_pages(raw) if is_old else _pages(raw, whole) as pages,
        ):
            return _rows(_choose(pages, sheet, named_at or whole), path)
    except ImportError:
        package = "xlrd" if is_old else "openpyxl"
        mend = f"run: pip install {package}" + " defusedxml" * (not is_old)
        raise error(named_at, f"reading this workbook needs the package {package}", mend) from None
    except (GridError, MemoryError):
        raise
    except Exception:  # zipfile, zlib, the XML parser, openpyxl and xlrd each fail in their own way.
        raise error(
            whole, "this is not an .xlsx workbook or an .xls one, or it is damaged", _SAVE_AGAIN
        ) from None


@contextlib.contextmanager
def _pages(raw: bytes, span: Span) -> Iterator[list[_Page]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
        for cells in sheet.rows:
            yield ["" if cell.value is None else _text(cell.value, cell.number_format) for cell in cells]

    file = io.BytesIO(raw)
    _check_unpacked_size(file, span)
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        yield [
            _Page(each.title, each.sheet_state == "visible", partial(rows, each)) for each in book.worksheets
        ]


@contextlib.contextmanager
def _old_pages(raw: bytes) -> Iterator[list[_Page]]:
    import xlrd

    def text(cell: Any) -> str:
        value, form = cell.value, book.format_map.get(book.xf_list[cell.xf_index].format_key)
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = timedelta(value) if 0 <= value <= 1 else xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return _text(value, form.format_str if form else "")

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([text(cell) for cell in cells] for cells in sheet.get_rows())

    # xlrd prints its remarks, unless it is given somewhere else for them.
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    yield [_Page(each.name, each.visibility == 0, partial(rows, each)) for each in book.sheets()]


def _check_unpacked_size(file: io.BytesIO, span: Span) -> None:
    """The stated sizes can be trusted, since zipfile unpacks no more than they say."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    held = [
        part.file_size
        for part in parts
        if part.filename.endswith((".xml", ".rels")) and not part.filename.startswith("xl/worksheets/sheet")
        if "calcChain" not in part.filename and "pivotCache" not in part.filename
    ]
    for size, largest, what in (
        (sum(part.file_size for part in parts), LARGEST_UNPACKED, "this workbook unpacks"),
        (max(held, default=0), LARGEST_PART_BESIDE_SHEETS, "this workbook's texts or styles unpack"),
    ):
        if size > largest:
            message = f"{what} to more than the limit of {largest // MEGABYTE} MB"
            raise error(span, message, "save the sheet that is used as a CSV file")


def _choose(sheets: list[_Page], name: str | None, span: Span) -> _Page:
    by_title = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        title = spelled_as(name, by_title)
        if title not in by_title:
            mend = suggest(name, by_title, f"it has {listing(by_title)}")
            raise error(span, f"the workbook has no sheet '{name}'", mend)
        return by_title[title]
    used = [sheet for sheet in sheets if sheet.is_visible and next(sheet.rows(), None) is not None]
    used = [sheet for sheet in used if _has_numbers(sheet)] or used
    if len(used) > 1:
        message = f"the workbook has several sheets: {listing(sheet.title for sheet in used)}"
        raise error(span, message, f'say which, as in sheet = "{used[0].title}"')
    return (used or sheets)[0]


def _has_numbers(sheet: _Page) -> bool:
    """A sheet of notes has none."""
    return any(
        cell and read_numeral(cell) for row in itertools.islice(sheet.rows(), ROWS_SEARCHED) for cell in row
    )


def _rows(sheet: _Page, path: Path) -> Rows:
    name = f"{path}[{sheet.title}]"
    whole, rows, width, visited = Span(Source(name, "")), list[list[str]](), 0, 0
    nothing: list[str] = []
    for row in itertools.islice(sheet.rows(), MOST_ROWS + 1):
        if not row:
            rows.append(nothing)
            continue
        visited += len(row)
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        check_size(whole, len(rows), width, max(visited, width * len(rows) if row else 0))
    check_size(whole, len(rows), 0, 0)
    # Messages quote rows from this text. Cells are cut short, as one long text may be shared by all.
    text = "\n".join(" | ".join(cell[:30] for cell in row[:20]).replace("\n", " ") for row in rows)
    padded = [row + [""] * (width - len(row)) if row else row for row in rows]
    return Rows(Source(name, text), padded, range(1, len(rows) + 1), None)


def _text(value: object, number_format: str) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_share = "%" in number_format.replace('"%"', "").replace('" %"', "").replace("\\%", "")
        return Stored(f"{value * 100:.15g}%" if is_share else repr(value))
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, timedelta):
        value = _DAY_ZERO + value
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so a filled-down column drifts by milliseconds.
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        if _DAY_ZERO <= value <= _DAY_ZERO + timedelta(days=1):
            return f"{(value - _DAY_ZERO) // timedelta(hours=1):02}:{value:%M:%S}"
    return str(value)
