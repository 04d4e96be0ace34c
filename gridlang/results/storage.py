"""Saving a result to a folder, and opening it again."""

import csv
import hashlib
import io
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import orjson

from gridlang.diagnostics import Source, Span, error
from gridlang.files import check_writable, write_atomically
from gridlang.readers.text import read_bytes
from gridlang.results.encoding import FORMAT, decode_result, encode_result
from gridlang.results.records import AXES, Quantity
from gridlang.results.result import ResultRecord

_RESULT, _MANIFEST = "result.json", ".gridlang.json"
_FILES = (_RESULT, "values.csv", "reports.csv", "duals.csv", "pareto.csv")
_LARGEST_RESULT = 8 * 2**30


def check_destination(folder: Path) -> dict[str, list[str]]:
    """Refuse a folder in which saving would destroy a file. Returns the digests of our own files there."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise error(None, f"'{folder}' is a file, and results are saved to a folder", "name a new folder")
    check_writable(folder)
    try:
        written = {
            str(name): list(digests)
            for name, digests in orjson.loads((folder / _MANIFEST).read_bytes()).items()
        }
    except (OSError, ValueError, AttributeError, TypeError):
        written = {}
    for name in _FILES:
        path = folder / name
        if os.path.lexists(path) and not _present(path, written.get(name, ())):
            message = f"'{path}' was not written by gridlang, or has been changed since"
            raise error(None, message, "move it away, or save to another folder")
    return written


def save(result: ResultRecord, folder: Path) -> None:
    before = check_destination(folder)
    stages = result.stages
    pareto = [
        (
            stage.name,
            index,
            index == stage.pareto.picked,
            point.status,
            point.score,
            name,
            value,
            stage.pareto.units[name],
        )
        for stage in stages
        if stage.pareto
        for index, point in enumerate(stage.pareto.points)
        for name, value in point.objectives.items()
    ]
    contents = {
        "values.csv": _tidy({stage.name: stage.values for stage in stages}),
        "reports.csv": _tidy({stage.name: stage.reports for stage in stages}),
        "duals.csv": _tidy({stage.name: result.duals for stage in stages[-1:]}),
        "pareto.csv": csv_text(
            ("stage", "point", "picked", "status", "score", "name", "value", "unit"), pareto
        ),
        _RESULT: encode_result(result),
    }
    # The manifest goes first and keeps the digests of what is there, so a save that is cut off can be repeated.
    manifest = {
        name: [*_present(folder / name, before.get(name, ())), _digest(content)]
        for name, content in contents.items()
    }
    write_atomically(folder / _MANIFEST, orjson.dumps(manifest))
    for name, content in contents.items():
        write_atomically(folder / name, content)


def load_record(path: str | os.PathLike[str]) -> ResultRecord:
    file = Path(path) / _RESULT if Path(path).is_dir() else Path(path)
    place, mend = Span(Source(str(file), "")), "name a folder written by 'gridlang solve --out'"
    raw = read_bytes(file, None, _LARGEST_RESULT)
    try:
        document = orjson.loads(
            raw.decode("utf-16") if raw.startswith(b"\xff\xfe") else raw.removeprefix(b"\xef\xbb\xbf")
        )
        if document["format"] != FORMAT:
            message = f"this result has format {document['format']}, and this gridlang reads format {FORMAT}"
            raise error(place, message, "upgrade gridlang")
        return decode_result(document)
    except (ValueError, KeyError, TypeError, AttributeError) as err:
        raise error(place, f"this is not a whole gridlang result ({err!s:.80})", mend) from None


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    """UTF-8 with the mark that Excel needs in order to read it as such."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in itertools.chain([header], rows))
    return text.getvalue().encode("utf-8-sig")


def _cell(item: object) -> object:
    if isinstance(item, str) and item.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{item}"  # A spreadsheet would run it as a formula.
    return "" if isinstance(item, float) and math.isnan(item) else item


def _tidy(by_stage: Mapping[str, Mapping[str, Quantity]]) -> bytes:
    def rows() -> Iterator[tuple[object, ...]]:
        for stage, quantities in by_stage.items():
            for name, quantity in quantities.items():
                places = itertools.product(*(quantity.coords.get(axis, ("",)) for axis in AXES))
                for place, number in zip(places, quantity.data.ravel().tolist(), strict=True):
                    yield stage, name, *place, number, quantity.unit

    return csv_text(("stage", "name", *AXES, "value", "unit"), rows())


def _present(path: Path, digests: Iterable[str]) -> list[str]:
    """The one of the digests that the file has, if any."""
    try:
        actual = _digest(path.read_bytes()) if path.is_file() else None
    except OSError:
        return []
    return [digest for digest in digests if digest == actual][:1]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
