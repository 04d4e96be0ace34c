"""Cells of text under `name [unit]` headers become values, from a file or from a table inside a model."""

import re
from collections.abc import Iterable, Sequence

from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.readers.headings import Heading, plain, split_heading
from gridlang.readers.numerals import Numeral, Stored, read_numeral
from gridlang.readers.sheet import ROWS_SEARCHED, Sheet
from gridlang.readers.table import Cell, Column, Table
from gridlang.readers.text import has_undecoded, unknown_encoding

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_REAL = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|[+-]?inf", re.IGNORECASE)
_MARKS = {".": "point", ",": "comma"}


def table_from_cells(
    rows: Sequence[Sequence[tuple[str, Span]]], *, blanks_are_defaults: bool = False
) -> Table:
    """A table inside a model, where numbers have the language's one form."""
    header, body = rows[0], [row or [("", rows[0][0][1])] for row in rows[1:]]
    errors = [
        Diagnostic(
            row[0][1],
            f"this row has {len(row)} cells, but the header has {len(header)}",
            "give it one for each column",
        )
        for row in body
        if len(row) != len(header)
    ]
    if errors:
        raise GridError(errors[:20])
    columns: dict[str, Column] = {}
    for position, (text, span) in enumerate(header):
        heading = split_heading(text)
        _require_new(heading, columns, span)
        columns[heading.name] = Column(
            [parse_cell(row[position][0]) for row in body],
            heading.unit,
            span,
            [row[position][1] for row in body],
            blanks_are_defaults,
        )
    return Table(columns, [row[0][1] for row in body])


def table_from_sheet(sheet: Sheet, decimal: str | None = None) -> Table:
    sheet.require_decoded_header()
    rows = range(len(sheet.body.cells))
    columns: dict[str, Column] = {}
    for position, heading in enumerate(sheet.headings):
        cells = read_cells(sheet, position, rows, decimal)
        if heading.name:
            _require_new(heading, columns, sheet.header)
            columns[heading.name] = Column(cells, heading.unit, sheet.header, blanks_are_defaults=False)
        elif position and any(cells) and not any(isinstance(cell, int | float) for cell in cells):
            columns[f"column {position + 1}"] = Column(cells, "", sheet.header, blanks_are_defaults=False)
        # pandas and R write row numbers first, under no name.
        elif any(cell is not None for cell in cells) and (position or not _counts_rows(cells)):
            raise error(sheet.header, f"column {position + 1} has values but no name", "name it or remove it")
    return Table(columns, [sheet.span(row) for row in rows])


def read_cells(sheet: Sheet, position: int, rows: Iterable[int], decimal: str | None = None) -> list[Cell]:
    """Some rows of a column. The whole column, and then the rest of the table, tell the decimal mark."""
    texts, unit = sheet.texts(position), sheet.headings[position].unit
    numerals = {
        text: read_numeral(text) for text in dict.fromkeys(t for t in texts if not isinstance(t, Stored))
    }
    mark = decimal or _decimal_mark(sheet, texts, numerals)

    def value(text: str, row: int) -> Cell:
        numeral = numerals[text] if not isinstance(text, Stored) else read_numeral(text)
        if numeral is None:
            if has_undecoded(text):
                raise unknown_encoding(sheet.span(row), text)
            return parse_cell(" ".join(text.split()) if plain(text) else "")
        number = numeral.with_comma if mark == "," else numeral.with_point
        if number is None:
            message = f"'{plain(text)}' is not a number with a decimal {_MARKS[mark or '.']}"
            raise error(sheet.span(row), message, "use one decimal mark throughout")
        if mark is None and numeral.with_comma != number:
            raise error(
                sheet.span(row),
                f"'{plain(text)}' is {number} with a decimal point, "
                f"but {numeral.with_comma} with a decimal comma",
                'add decimal = "." or decimal = ","',
            )
        if numeral.percent and unit not in ("", "%", "pu"):
            raise error(sheet.span(row), f"'{plain(text)}' is not in {unit}", "remove the '%'")
        return float(f"{number / 100:.15g}") if numeral.percent and unit != "%" else number

    # Profiles repeat their values, so each distinct text is converted once.
    known: dict[tuple[str, type], Cell] = {}
    cells = []
    for row in rows:
        key = (texts[row], type(texts[row]))
        if key not in known:
            known[key] = value(texts[row], row)
        cells.append(known[key])
    return cells


def parse_cell(text: str) -> Cell:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    return {"true": True, "false": False, "": None}.get(text.lower(), text)


def _decimal_mark(sheet: Sheet, texts: list[str], numerals: dict[str, Numeral | None]) -> str | None:
    """None if nothing tells whether `1.234` or `1,234` is above a thousand."""
    numbers = {text: numeral for text, numeral in numerals.items() if numeral}
    proofs = {numeral.mark: text for text, numeral in reversed(numbers.items()) if numeral.mark}
    if len(proofs) == 2:
        first, second = sorted(map(texts.index, proofs.values()))
        message = f"'{plain(texts[second])}' and '{plain(texts[first])}' have different decimal marks"
        notes = (("the other is here", sheet.span(first)),)
        raise GridError([Diagnostic(sheet.span(second), message, "use one of them throughout", notes)])
    doubtful = [text for text, numeral in numbers.items() if numeral.with_point != numeral.with_comma]
    if proofs or not doubtful:
        return next(iter(proofs), ".")
    only_points = not any("," in text for text in doubtful)
    if only_points and sheet.body.delimiter == ",":
        return "."
    # In a lone column, `1.025` is plain enough, unless it stands among numbers such as 987.
    if only_points and not sheet.body.delimiter and len(sheet.headings) == 1:
        return (
            None if any(abs(n.with_point or 0) >= 100 and "." not in t for t, n in numbers.items()) else "."
        )
    elsewhere = (read_numeral(cell) for row in sheet.body.cells[:ROWS_SEARCHED] for cell in row)
    marks = {numeral.mark for numeral in elsewhere if numeral and numeral.mark}
    return marks.pop() if len(marks) == 1 else None


def _counts_rows(cells: Sequence[Cell]) -> bool:
    return any(list(cells) == list(range(first, first + len(cells))) for first in (0, 1))


def _require_new(heading: Heading, columns: dict[str, Column], span: Span) -> None:
    if heading.name in columns:
        raise error(span, f"there are two columns named '{heading.name}'", "rename or remove one")
