"""Hide what a solver's C code prints and has no switch for."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress

_ONE_AT_A_TIME = threading.RLock()
"""A second thread would save the first one's null device as the stream to put back."""


@contextmanager
def silenced() -> Iterator[None]:
    """For short calls only: this hides the output of every thread, a progress bar included."""
    _flush_c_streams()
    with _ONE_AT_A_TIME, open(os.devnull, "w") as nowhere, ExitStack() as restore:
        for descriptor in (1, 2):
            with suppress(OSError):  # The stream may be closed.
                saved = os.dup(descriptor)
                restore.callback(os.close, saved)
                restore.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere.fileno(), descriptor)
        restore.callback(_flush_c_streams)
        # Once cvxpy has used SCIP, its messages go through Python's own stream.
        restore.enter_context(redirect_stderr(nowhere))
        yield


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
