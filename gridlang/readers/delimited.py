"""Split a CSV or TSV file into rows."""

import csv
import io
import itertools
import re
from collections import Counter

from gridlang.diagnostics import Source, Span, error
from gridlang.readers.numerals import read_numeral
from gridlang.readers.sheet import ROWS_SEARCHED, Rows, check_size, extent

# The comma is last, because it also stands inside the numbers and texts of files that use another.
_DELIMITERS = ";\t|\uff0c,"
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE_LENGTH = 200_000
_NO_DELIMITER = "\x1f"
_JSON_COMMENT = re.compile(r"^#[^{\n]*+\{.*", re.MULTILINE)
_OMIE = re.compile(r"MARGINALP[DI]BC(?:PT)?;")
_OMIE_HEADER = "Year;Month;Day;Period (CET/CEST);MarginalPT [EUR/MWh];MarginalES [EUR/MWh];"
"""The Iberian market's price files start with their own name in place of a header."""


def read_delimited(source: Source, delimiter: str | None = None) -> Rows:
    text = source.text
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if title := _OMIE.match(text):
        text = _OMIE_HEADER + text[title.end() :]
    if text.startswith("#"):
        text = _JSON_COMMENT.sub(lambda comment: comment[0].replace('"', "'"), text)
    delimiter = delimiter or _detect(text[:_SAMPLE_LENGTH])
    split_at = delimiter or _NO_DELIMITER
    count = text.count("\n")
    check_size(Span(source), count, 0, count + text.count(split_at))
    if '"' in text and split_at != " ":
        # Strict quoting finds an unclosed quote, but it would also refuse a space after a closing one.
        text = re.sub(rf'"(?<!{re.escape(split_at)}")(?<!\n") ++(?={re.escape(split_at)}|\n|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=split_at, skipinitialspace=True, strict=True)
    cells, lines = [], [1]
    try:
        for row in reader:
            cells.append(row)
            lines.append(reader.line_num + 1)
    except csv.Error as err:
        message = "a quote in this row is not closed at the end of its cell"
        mend = 'close it, and write a quote inside a cell as ""'
        if "limit" in str(err):
            message, mend = "a cell in this row is too long", "look for a quote that is not closed"
        raise error(Span(source, lines[-1]), message, mend) from None
    check_size(Span(source), 0, max(map(len, cells), default=0), 0)
    return Rows(source, cells, lines[:-1], delimiter)


def _detect(sample: str) -> str:
    """The delimiter that gives most rows the same width, or none for a lone column."""
    lines = list(itertools.islice((line for line in sample.split("\n") if line.strip()), ROWS_SEARCHED))
    lines = [line for line in lines if not line.startswith("# ")] or lines
    # Notes may have a delimiter of their own, so rows that start with a number, and their header, go first.
    numbered = [at for at, line in enumerate(lines) if re.match(r'"?[0-9]', line)]
    table = [lines[at] for at in (numbered[0] - 1, *numbered) if at >= 0] if len(numbered) > 1 else []
    for chosen in (table, lines):
        agreeing = {each: _agreeing_rows(chosen, each) for each in _DELIMITERS if each in sample}
        best = max(agreeing, key=agreeing.__getitem__, default="")
        if best and agreeing[best] >= (max(len(table), 1) if chosen is table else 2 if len(lines) > 2 else 1):
            return best
    return ""


def _agreeing_rows(lines: list[str], delimiter: str) -> int:
    if delimiter == "\t":
        lines = [line for line in lines if not re.search("[,;]\t", line)]
    if delimiter == "," and all(read_numeral(line) for line in lines if "," in line):
        return 0
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    # A tab at the end of a line is stray space; any other delimiter there ends an empty cell.
    widths = Counter(map(extent if delimiter == "\t" else len, rows))
    return max((count for width, count in widths.items() if width > 1), default=0)
