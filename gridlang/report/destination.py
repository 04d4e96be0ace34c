"""Where a report may be written."""

import os
from pathlib import Path

from gridlang.diagnostics import error
from gridlang.files import check_writable

_SUFFIXES = (".html", ".htm")


def check_destination(path: Path) -> None:
    """Refuse a place that cannot be written, and any file that is not a web page: it may be a model or data."""
    if path.suffix.lower() not in _SUFFIXES:
        raise error(
            None, f"a report is a web page, and '{path}' is not named like one", "end the name in .html"
        )
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise error(None, f"'{path}' is a folder, and a report is one file", "name another place")
        if target.is_file():
            with target.open("rb") as file:
                start = file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip().lower()
            if start and not start.startswith((b"<!doctype html", b"<html")):
                raise error(None, f"'{path}' holds something other than a web page", "name another file")
        check_writable(target.parent)
    except (OSError, ValueError) as err:
        cause = getattr(err, "strerror", err)
        raise error(None, f"cannot write '{path}': {cause}", "name another place") from None
