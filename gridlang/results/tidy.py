"""Tables as CSV text that a spreadsheet opens safely."""

import codecs
import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from gridlang.results.records import AXES, Quantity, numbers_of

_ROWS_AT_ONCE = 100_000


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    """UTF-8 with the mark that Excel needs in order to read it as such."""
    return codecs.BOM_UTF8 + _lines(itertools.chain([header], rows)).encode()


def tidy(by_stage: Mapping[str, Mapping[str, Quantity]], timestamps: Sequence[str] = ()) -> Iterator[bytes]:
    """One number a row. With timestamps, those stand in a column after the period."""
    instance, time, scenario = AXES
    yield csv_text(
        ("stage", "name", instance, time, *["timestamp"] * bool(timestamps), scenario, "value", "unit"), ()
    )
    for stage, quantities in by_stage.items():
        for (name, each), numbers in zip(quantities.items(), numbers_of([*quantities.values()]), strict=True):
            first, last, flat = _lines([(stage, name, "")])[:-2], _lines([("", each.unit)]), numbers.ravel()
            cells = [[_lines([(label, "")])[:-2] for label in each.coords.get(axis, ("",))] for axis in AXES]
            if timestamps:
                stamps = timestamps if time in each.dims else [""]
                cells[1] = [f"{period}{stamp}," for period, stamp in zip(cells[1], stamps, strict=True)]
            places = itertools.product(*cells)
            for start in range(0, len(flat), _ROWS_AT_ONCE):
                rows = zip(flat[start : start + _ROWS_AT_ONCE].tolist(), places, strict=False)
                yield "".join(
                    [f"{first}{a}{b}{c}{x if x == x else ''}{last}" for x, (a, b, c) in rows]
                ).encode()


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(item: object) -> object:
    if isinstance(item, str) and item.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{item}"  # A spreadsheet would run it as a formula.
    return "" if isinstance(item, float) and math.isnan(item) else item
