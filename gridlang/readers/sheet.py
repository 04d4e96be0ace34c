"""Find the table among a file's rows: its header, its units and its body."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from attrs import evolve, frozen

from gridlang.diagnostics import Diagnostic, GridError, Source, Span, error, listing, suggest
from gridlang.readers.dates import read_stamp
from gridlang.readers.headings import Heading, folded, plain, split_heading, with_unit_word
from gridlang.readers.numerals import is_missing, read_numeral
from gridlang.readers.text import has_undecoded, unknown_encoding

MOST_ROWS = 2_000_000
MOST_CELLS = 20_000_000
MOST_COLUMNS = 20_000
ROWS_SEARCHED = 200

_BARE_UNIT = re.compile(
    r"(\w{1,4}/|[$€£]/)?[kMG]?(Wh?|VA|var|V|A|ohm|Ω)|p\.?u\.?|[-%h$€£]|m/s", re.IGNORECASE
)
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|mean|合计|总计|平均值?):?", re.IGNORECASE
)
_STATISTIC = re.compile(rf"{_SUMMARY.pattern}|(min|max)(imum)?:?|avg:?|(off-)?peak( \d)?", re.IGNORECASE)
NOTES_NAME = re.compile(
    r"(notes?|comments?|remarks?|descriptions?|memo|info|bemerkung(en)?|kommentare?|notiz(en)?|hinweise?"
    r"|beschreibung|remarques?|commentaires?|notas?|comentarios?|observaciones|备注|说明)[ _]?\d*",
    re.IGNORECASE,
)


@frozen(eq=False)
class Rows:
    """A file's rows as they stand, each with its line. A workbook has no `delimiter`."""

    source: Source
    cells: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str | None

    def only(self, chosen: Sequence[int]) -> "Rows":
        return evolve(self, cells=[self.cells[i] for i in chosen], lines=[self.lines[i] for i in chosen])


@frozen(eq=False)
class Sheet:
    """`body` has a cell under every named heading. `empty_lines` are those left out between its rows."""

    header: Span
    headings: tuple[Heading, ...]
    body: Rows
    empty_lines: tuple[int, ...]
    notes: Rows
    """What stands above the header and below the body."""

    def span(self, row: int) -> Span:
        return Span(self.body.source, self.body.lines[row])

    def texts(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.body.cells]

    def first(self, position: int) -> str:
        return "".join(self.body.cells[0][position : position + 1]).strip()

    def require_decoded_header(self) -> None:
        for heading in self.headings:
            if has_undecoded(heading.text):
                raise unknown_encoding(self.header, heading.text)

    def find(self, name: str, named_at: Span) -> int:
        """The position of the column that `name` means, with or without its unit."""
        found = _matches(name, self.headings)
        if len(found) == 1:
            if has_undecoded(self.headings[found[0]].text):
                raise unknown_encoding(self.header, self.headings[found[0]].text)
            return found[0]
        self.require_decoded_header()
        if found:
            texts = dict.fromkeys(f'"{self.headings[position].text}"' for position in found)
            mend = f"write {' or '.join(texts)}" if len(texts) == len(found) else "rename or remove one"
            raise error(self.header, f"there are {len(found)} columns named '{name}'", mend)
        names = [heading.name for heading in self.headings if heading.name]
        mend = suggest(name, names, f"it has {listing(names)}; if those are not its names, add header = LINE")
        notes = (("the header is here", self.header),)
        raise GridError([Diagnostic(named_at, f"the table has no column '{name}'", mend, notes)])


def check_size(span: Span, rows: int, columns: int, cells: int) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (cells, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise error(span, f"this table has more than {most:,} {what}", "keep only the part that is used")


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def find_sheet(rows: Rows, column: str | None = None, header_line: int | None = None) -> Sheet:
    """`column` is a name that the header should have, which tells it from the titles above it."""
    filled = [index for index, row in enumerate(rows.cells) if "".join(row).strip()]
    if not filled:
        raise error(Span(rows.source), "this table is empty", "start it with a row of column names")
    if header_line is None:
        top = _header(rows, filled[:ROWS_SEARCHED], column)
    elif (top := next((index for index in filled if rows.lines[index] == header_line), -1)) < 0:
        message = f"there is no header on line {header_line}"
        raise error(Span(rows.source), message, "give 'header' the line of the column names")
    header, names = Span(rows.source, rows.lines[top]), rows.cells[top]
    headings = [split_heading(name) for name in (names[0].removeprefix("# "), *names[1:])]

    below = filled[filled.index(top) + 1 :]
    if len(below) > 1 and _holds_units(rows.cells[below[0]], rows.cells[below[1]]):
        units = rows.cells[below.pop(0)]
        headings = [
            _with_unit(heading, unit)
            for heading, unit in zip(headings, [*units, *[""] * len(names)], strict=False)
        ]
    end = _end_of_body(rows, below, names, column is not None)
    notes, below = [*filled[: filled.index(top)][:ROWS_SEARCHED], *below[end:]], below[:end]
    kept = [index for index in below if not _is_comment(rows.cells[index], names)]
    if not kept:
        raise error(header, "this table has a header but no rows", "add a row for each instance or period")
    body = rows.only(kept)
    _check_rows(body, names)
    empty = sorted(set(range(below[0], below[-1])).difference(below))
    return Sheet(header, tuple(headings), body, tuple(rows.lines[index] for index in empty), rows.only(notes))


def _matches(name: str, headings: Sequence[Heading], *, exactly: bool = False) -> list[int]:
    """A unit that is not in closing brackets may be left out too, but only if no name fits as it stands."""
    texts = [heading.text for heading in headings]
    names = [heading.name if heading.is_bracketed else _before_brackets(heading.text) for heading in headings]
    tries = [(plain, texts), (plain, names), (folded, texts), (folded, names)]
    if not exactly:
        tries.append((folded, [with_unit_word(heading).name for heading in headings]))
        tries.append((folded, [re.split(r"[\[(]", text)[0] for text in texts]))
    for key, candidates in tries:
        wanted = key(name)
        if found := [at for at, candidate in enumerate(candidates) if key(candidate) == wanted]:
            return found
    return []


def _before_brackets(text: str) -> str:
    return re.sub(r" ?(\[[^\[\]]*\]|\([^()]*\))$", "", text)


def _is_word(cell: str) -> bool:
    """Dates and times start with a digit and have at most the letters `T` and `Z`."""
    return read_numeral(cell) is None and not re.fullmatch(r"(\d[-\d\s.:/+TZ]*)?", cell.strip())


def _header(rows: Rows, filled: list[int], column: str | None) -> int:
    """The first row as wide as the table. Titles are narrower, or lack the name that is looked for."""
    extents = {index: extent(rows.cells[index]) for index in filled}
    counts = Counter(extents.values())
    usual = max(counts, key=lambda width: (counts[width] * width, width))
    full = [index for index in filled if extents[index] >= usual]
    if column and _is_word(column):
        # The names of a weather file's notes may be wider than its table, and share one with it.
        likely = sorted(full, key=lambda index: extents[index] != usual)
        narrow = [at for at, under in itertools.pairwise(filled) if 1 < extents[at] == extents[under] < usual]
        for exactly, indices in ((True, likely), (False, likely), (False, narrow)):
            for index in indices:
                headings = [split_heading(cell.removeprefix("# ")) for cell in rows.cells[index]]
                if _matches(column, headings, exactly=exactly):
                    return index
    first = next((index for index in full if not rows.cells[index][0].startswith("# ")), full[0])
    if any(map(_is_word, rows.cells[first])):
        return first
    if first == filled[0]:
        mend = f"add a row of column names above it; if these are the names, add header = {rows.lines[first]}"
        raise error(Span(rows.source, rows.lines[first]), "this table has no header", mend)
    return filled[filled.index(first) - 1]


def _holds_units(row: Sequence[str], following: Sequence[str]) -> bool:
    cells = [(plain(cell), under) for cell, under in itertools.zip_longest(row, following, fillvalue="")]
    over_numbers = [cell for cell, under in cells if cell and read_numeral(under)]
    return (
        # Dashes alone may be missing values, unless the row also lacks its label.
        any(cell != "-" or not row[0].strip() for cell in over_numbers)
        and all(not split_heading(cell).name or _BARE_UNIT.fullmatch(cell) for cell in over_numbers)
        and all(_is_word(cell) and not split_heading(cell).unit.isdigit() for cell, _ in cells if cell)
    )


def _with_unit(heading: Heading, cell: str) -> Heading:
    unit = split_heading(f"[{plain(cell).strip('[]()')}]").unit
    return heading._replace(unit=unit, is_bracketed=True) if unit else heading


def _is_lone_text(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell.strip()]
    return len(cells) == 1 and _is_word(cells[0])


def _is_comment(row: Sequence[str], names: Sequence[str]) -> bool:
    """A full row may start with `#` too: `#1` is a label, and `#N/A` a failed formula."""
    if not row[0].startswith("#"):
        return False
    if extent(names) == 1:
        return row[0].startswith("# ")
    return _is_lone_text(row) or (row[0].startswith("# ") and len(row) != len(names))


def _end_of_body(rows: Rows, below: list[int], names: Sequence[str], is_series: bool) -> int:
    """Footnotes are the last rows, which cannot be data. Where there is any doubt, an empty row sets them off."""
    first = next((rows.cells[index] for index in below if not _is_comment(rows.cells[index], names)), names)
    start = next((at for at, cell in enumerate(first) if cell.strip()), 0)
    is_counted = not _is_word(first[start]) if first else False
    is_timed = is_series and (any(map(read_stamp, first)) or folded(names[start]) in ("year", "month"))
    end = len(below)
    for position in reversed(range(1, len(below))):
        row = rows.cells[below[position]]
        label, *others = (cell.strip() for cell in row if cell.strip())
        if not _is_word(label) or read_stamp(label):
            break
        is_prose = is_counted and not is_missing(label) and re.search(r"\w[ :]+\S", label) is not None
        if extent(names) == 1:
            is_sure, may_be = False, is_series and is_prose and not label[0].isdigit()
        elif any(map(read_numeral, others)):
            is_short = (
                len(row) < extent(names)
                and label != first[start].strip()
                and not any(map(read_stamp, others))
            )
            is_sure = is_timed and (is_short or _STATISTIC.fullmatch(label) is not None)
            may_be = (is_counted or ": " in label) and (len(row) != len(names) or (is_timed and is_prose))
        else:
            is_sure = (is_timed or (is_prose and (is_series or ":" in label))) and not others
            may_be = not others or len(row) != len(names) or (is_series and is_counted)
        if not (is_sure or may_be):
            break
        if below[position] - below[position - 1] > 1 or (is_sure and end == position + 1):
            end = position
    return end


def _check_rows(body: Rows, names: Sequence[str]) -> None:
    width = extent(names)
    # A row with nothing to note may stop before a last column of notes.
    least = width - (width > 1 and NOTES_NAME.fullmatch(plain(names[width - 1])) is not None)
    for row, line in zip(body.cells, body.lines, strict=True):
        if len(row) != len(names) and (len(row) < least or extent(row) > width):
            mend = "give it one for each column"
            if len(row) > width and body.delimiter == ",":
                mend += "; a number or a text with a comma in it needs quotes"
            count = f"{len(row)} cell{'s' * (len(row) > 1)}"
            raise error(Span(body.source, line), f"this row has {count}, but the header has {width}", mend)
    label = next(cell for cell in body.cells[-1] if cell.strip()).strip()
    if _SUMMARY.fullmatch(label):
        message = f"the row '{label}' sums up the others, and would be read as one more of them"
        raise error(Span(body.source, body.lines[-1]), message, "remove it")
