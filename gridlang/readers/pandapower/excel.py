"""A net that `pandapower.to_excel` saved: a sheet for each table, with the index in its first column."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridlang.diagnostics import GridError, Source, Span, error
from gridlang.readers.pandapower.net import Frame, Net
from gridlang.readers.sheet import check_size
from gridlang.readers.text import read_bytes
from gridlang.readers.workbook import read_workbook

_SAVE_AGAIN = "save the network again with pandapower.to_excel"
_UNUSED = re.compile(r"res_.*|.*_(profiles|std_types|geodata)|dtypes")
_NUMPY_NUMBER = re.compile(r"np\.\w+\(([^()]*)\)")
_WORDS = {"inf": float("inf"), "-inf": -float("inf"), "": None}


def net_from_excel(path: Path, named_at: Span | None) -> Net:
    span = Span(Source(str(path), ""))
    # This refuses what is no workbook, is too large when unpacked, or holds no network.
    read_workbook(path, named_at, "bus")
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            file = io.BytesIO(read_bytes(path, named_at))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with contextlib.closing(book):
                frames = {s.title: _frame(s, span) for s in book.worksheets if not _UNUSED.fullmatch(s.title)}
    except (GridError, MemoryError):
        raise
    except Exception:  # zipfile, zlib, the XML parser and openpyxl each fail in their own way.
        raise error(span, "this workbook is damaged", _SAVE_AGAIN) from None
    if "bus" not in frames or "parameters" not in frames:
        message = "this is not a pandapower network: it needs the sheets 'bus' and 'parameters'"
        raise error(span, message, _SAVE_AGAIN)
    settings = _first_row(frames.pop("parameters"))
    settings["user_pf_options"] = _first_row(frames.pop("user_pf_options", ([], [], [])))

    def decoder(frame: Frame) -> Callable[[], Frame]:
        return lambda: frame

    return Net(span, settings, {name: decoder(frame) for name, frame in frames.items()})


def _frame(sheet: Any, span: Span) -> Frame:
    sheet.reset_dimensions()
    rows, cells = list[tuple[Any, ...]](), 0
    for count, row in enumerate(sheet.values, 1):
        cells += max(len(row), len(rows[0]) if rows else 0)
        check_size(span, count, len(row), cells)
        if any(cell is not None for cell in row):
            rows.append(row)
    columns = list(rows[0][1:]) if rows else []
    padding = (None,) * len(columns)
    data = [list(map(_cell, columns, (*row[1:], *padding))) for row in rows[1:]]
    return columns, [row[0] for row in rows[1:]], data


def _cell(column: object, value: object) -> object:
    """What a cell cannot hold, pandas writes as text."""
    if not isinstance(value, str):
        return value
    if column == "points":
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(_NUMPY_NUMBER.sub(r"\1", value).replace("(", "[").replace(")", "]"))
    return _WORDS.get(value, value)


def _first_row(frame: Frame) -> dict[str, object]:
    columns, _, rows = frame
    return {str(name): cell for row in rows[:1] for name, cell in zip(columns, row, strict=True)}
