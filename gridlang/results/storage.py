"""Saving a result to a folder or a netCDF file, and opening it again."""

import contextlib
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import orjson

from gridlang.diagnostics import Source, Span, error
from gridlang.files import check_writable, drafted, write_atomically
from gridlang.readers.text import read_bytes
from gridlang.results import netcdf
from gridlang.results.encoding import FORMAT, decode, json_pieces
from gridlang.results.result import FlowRecord, Record, ResultRecord
from gridlang.results.selection import without_bulk
from gridlang.results.tidy import csv_text, tidy

_RESULT, _BULK, _MANIFEST = "result.json", "values.nc", ".gridlang.json"
_FILES = (_RESULT, "values.csv", "reports.csv", "duals.csv", "pareto.csv")
_LARGEST_RESULT = 8 * 2**30


def check_destination(path: Path, names: Iterable[str] = _FILES) -> dict[str, list[str]]:
    """Refuse a place in which saving would destroy a file. Returns the digests of our own files in a folder."""
    if _is_one_file(path):
        check_writable(path.parent)
        if os.path.lexists(path) and not (netcdf.is_netcdf(path) and netcdf.is_result(path)):
            raise error(None, f"'{path}' was not written by gridlang", "move it away, or name another file")
        return {}
    if os.path.exists(path) and not os.path.isdir(path):
        raise error(None, f"'{path}' is a file, and results are saved to a folder", "name a new folder")
    check_writable(path)
    try:
        written = {
            str(name): list(digests)
            for name, digests in orjson.loads((path / _MANIFEST).read_bytes()).items()
        }
    except (OSError, ValueError, AttributeError, TypeError):
        written = {}
    for name in names:
        if os.path.lexists(path / name) and not _present(path / name, written.get(name, ())):
            message = f"'{path / name}' was not written by gridlang, or has been changed since"
            raise error(None, message, "move it away, or save to another folder")
    return written


def save(record: Record, path: Path) -> None:
    brief, omitted = without_bulk(record)
    before = check_destination(path, (*_FILES, *[_BULK] * bool(omitted)))
    if _is_one_file(path):
        with drafted(path) as draft:
            netcdf.write(record, draft)
        return
    with contextlib.ExitStack() as stack:
        drafts = {}
        for name, pieces in {_RESULT: json_pieces(record), **_tables(brief)}.items():
            drafts[name] = stack.enter_context(drafted(path / name))
            with drafts[name].open("wb") as file:
                file.writelines(pieces)
        if omitted:
            drafts[_BULK] = stack.enter_context(drafted(path / _BULK))
            netcdf.write(record, drafts[_BULK])
        # The manifest goes first and keeps the digests of what is there, so a save that is cut off can be repeated.
        manifest = {name: _present(path / name, digests) for name, digests in before.items()}
        manifest |= {name: [*manifest.get(name, ()), _digest(draft)] for name, draft in drafts.items()}
        write_atomically(path / _MANIFEST, orjson.dumps({name: own for name, own in manifest.items() if own}))
    if manifest.get(_BULK) and not omitted:
        with contextlib.suppress(OSError):
            (path / _BULK).unlink()


def _tables(record: Record) -> dict[str, Iterable[bytes]]:
    stages = record.stages if isinstance(record, ResultRecord) else ()
    pareto = [
        (stage.name, index, index == front.picked, point.status, point.score, name, value, front.units[name])
        for stage in stages
        if (front := stage.pareto)
        for index, point in enumerate(front.points)
        for name, value in point.objectives.items()
    ]
    duals = {stage.name: record.duals for stage in stages[-1:] if isinstance(record, ResultRecord)}
    values = (
        {"": record.values}
        if isinstance(record, FlowRecord)
        else {stage.name: stage.values for stage in stages}
    )
    reports = {stage.name: stage.reports for stage in stages} or {"": record.reports}
    return {
        "values.csv": tidy(values, record.timestamps),
        "reports.csv": tidy(reports, record.timestamps),
        "duals.csv": tidy(duals, record.timestamps),
        "pareto.csv": [
            csv_text(("stage", "point", "picked", "status", "score", "name", "value", "unit"), pareto)
        ],
    }


def load_record(path: str | os.PathLike[str]) -> Record:
    file = Path(path) / _RESULT if Path(path).is_dir() else Path(path)
    place, mend = Span(Source(str(file), "")), "name a folder or a file written by 'gridlang solve --out'"
    try:
        if netcdf.is_netcdf(file):
            document, stored = netcdf.read(file)
        else:
            raw, stored = read_bytes(file, None, _LARGEST_RESULT), None
            text = raw.decode("utf-16") if raw.startswith(b"\xff\xfe") else raw.removeprefix(b"\xef\xbb\xbf")
            document = orjson.loads(text)
        if document["format"] != FORMAT:
            message = f"this result has format {document['format']}, and this gridlang reads format {FORMAT}"
            raise error(place, message, "upgrade gridlang")
        if document.get("omitted") and (Path(path) / _BULK).is_file():
            return load_record(Path(path) / _BULK)
        return decode(document, stored)
    except (ValueError, KeyError, TypeError, AttributeError) as err:
        raise error(place, f"this is not a whole gridlang result ({err!s:.80})", mend) from None


def load_solved(path: str | os.PathLike[str]) -> ResultRecord:
    if not isinstance(record := load_record(path), ResultRecord):
        raise error(
            None,
            f"'{path}' holds a power flow, and not the result of a solve",
            "name what 'gridlang solve' saved",
        )
    return record


def _is_one_file(path: Path) -> bool:
    return path.suffix.lower() == ".nc" and not os.path.isdir(path)


def _present(path: Path, digests: Iterable[str]) -> list[str]:
    """The one of the digests that the file has, if any."""
    try:
        actual = _digest(path) if path.is_file() else None
    except OSError:
        return []
    return [digest for digest in digests if digest == actual][:1]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
