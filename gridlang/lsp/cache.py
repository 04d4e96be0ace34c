"""What was read from the disk, kept until its file changes."""

import itertools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TypeVar, cast

from attrs import define, field

_T = TypeVar("_T")
_MOST_NEIGHBOURS = 1000


def stamp(path: Path) -> Hashable:
    """It differs once the file has changed, and is None if there is no file."""
    own = _stamp(path)
    if own is None or path.suffix.lower() != ".dss":
        return own
    # An OpenDSS script runs others, and only its engine knows which.
    walk = (Path(folder, name) for folder, _, names in os.walk(path.parent) for name in names)
    scripts = (each for each in itertools.islice(walk, _MOST_NEIGHBOURS) if each.suffix.lower() == ".dss")
    return own, frozenset(map(_stamp, scripts))


def _stamp(path: Path) -> Hashable:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


@define
class _Entry:
    version: Hashable
    lock: threading.Lock = field(factory=threading.Lock)
    found: list[object] = field(factory=list)


class Cache:
    """It holds the `size` latest keys. Threads that ask for the same one wait for a single answer."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()

    def get(self, key: Hashable, version: Hashable, compute: Callable[[], _T]) -> _T:
        with self._lock:
            entry = self._entries.pop(key, None)
            self._entries[key] = entry = entry if entry and entry.version == version else _Entry(version)
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
        with entry.lock:
            entry.found = entry.found or [compute()]
            return cast(_T, entry.found[0])
