"""Arrays that are kept in memory while they are few, and else in a temporary file."""

import tempfile
import threading
import weakref
from typing import IO, Any

import numpy as np

from gridlang.arrays import Floats
from gridlang.diagnostics import error

_MOST_BYTES = 100_000_000


class Spool:
    """An array that is stored again keeps its shape."""

    def __init__(self, held: dict[int, Floats] | None = None) -> None:
        self._held, self._written = dict(held or {}), dict[int, tuple[int, tuple[int, ...]]]()
        self._bytes, self._lock = 0, threading.Lock()
        self._file: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, ({key: self[key] for key in (*self._held, *self._written)},)

    def __contains__(self, key: int) -> bool:
        return key in self._held or key in self._written

    def __getitem__(self, key: int) -> Floats:
        if key in self._held:
            return self._held[key]
        (position, shape), file = self._written[key], self._file
        assert file is not None
        with self._lock:
            file.seek(position)
            return np.fromfile(file, count=int(np.prod(shape))).reshape(shape)

    def __setitem__(self, key: int, numbers: Floats) -> None:
        with self._lock:
            self._bytes += numbers.nbytes * (key not in self)
            if key in self._held or (key not in self._written and self._bytes <= _MOST_BYTES):
                self._held[key] = numbers
            else:
                self._write(key, numbers)

    def _write(self, key: int, numbers: Floats) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            position = self._file.seek(self._written[key][0]) if key in self else self._file.seek(0, 2)
            np.ascontiguousarray(numbers, float).tofile(self._file)
        except OSError as err:
            message = f"cannot keep the solution in '{tempfile.gettempdir()}': {err.strerror or 'no room'}"
            raise error(None, message, "make room there, or name another folder in TMPDIR") from None
        self._written[key] = position, numbers.shape
