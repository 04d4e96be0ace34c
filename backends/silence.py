"""Hide what solvers print and have no switch for.

The process's own descriptors are never redirected, as that would also hide what other threads write.
"""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

_LOCK = threading.RLock()
_scip_solves = 0
_GOOD, _BAD = 0, 1


class _OnThisThread:
    """Stands in a warning filter for the pattern of the message."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, _message: str) -> bool:
        return threading.get_ident() == self._thread


@contextmanager
def without_warnings() -> Iterator[None]:
    """For this thread only. `warnings.catch_warnings` acts on all, and two of them at once never end."""
    filters: Any = warnings.filters
    own = ("ignore", _OnThisThread(), Warning, None, 0)
    filters.insert(0, own)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(own)


@contextmanager
def quiet_scip() -> Iterator[None]:
    """`hideOutput` leaves SCIP's errors, which have a printer of their own, and SoPlex's lines on `std::cerr`."""
    global _scip_solves
    with _LOCK:
        _scip_solves += 1
        with suppress(
            AttributeError
        ):  # Windows does not look for a name in the libraries that one depends on.
            _scip().SCIPmessageSetErrorPrinting(None, None)
        _set_cerr()(_BAD)
    try:
        yield
    finally:
        with _LOCK:
            _scip_solves -= 1
            if not _scip_solves:
                _set_cerr()(_GOOD)
                with suppress(AttributeError):
                    _scip().SCIPmessageSetErrorPrintingDefault()


@contextmanager
def without_c_stdout() -> Iterator[None]:
    """C code that takes `stdout` within this block gets the null device. Python does not write through it."""
    with _LOCK:
        if (streams := _c_streams()) is None:
            yield
            return
        stdout, nowhere = streams
        saved, stdout.value = stdout.value, nowhere
        try:
            yield
        finally:
            stdout.value = saved


@cache
def _c_streams() -> tuple[ctypes.c_void_p, int] | None:
    """The variable `stdout`, and a stream to the null device. None where the C library has no such variable."""
    if sys.platform != "darwin" and "CS_GNU_LIBC_VERSION" not in getattr(os, "confstr_names", {}):
        return None
    library = ctypes.CDLL(None)
    library.fopen.restype = ctypes.c_void_p
    stdout = ctypes.c_void_p.in_dll(library, "__stdoutp" if sys.platform == "darwin" else "stdout")
    return stdout, library.fopen(os.devnull.encode(), b"w")


@cache
def _scip() -> Any:
    from pyscipopt import scip

    return ctypes.CDLL(scip.__file__)


@cache
def _set_cerr() -> Callable[[int], object]:
    """`std::cerr.clear(state)` in GNU's C++ library. A stream in a bad state writes nothing."""
    try:
        stream = ctypes.c_void_p.in_dll(_scip(), "_ZSt4cerr")
        clear = _scip()._ZNSt9basic_iosIcSt11char_traitsIcEE5clearESt12_Ios_Iostate
    except (AttributeError, ValueError):
        return lambda _: None
    if not stream.value:
        return lambda _: None
    # The state is in a virtual base, whose offset stands three words before the table of virtual functions.
    offset = ctypes.c_ssize_t.from_address(stream.value - 3 * ctypes.sizeof(ctypes.c_void_p)).value
    clear.restype = None
    return lambda state: clear(ctypes.c_void_p(ctypes.addressof(stream) + offset), state)
