"""Progress reports and Ctrl-C while a solver runs."""

from __future__ import annotations

import signal
import threading
import time
from typing import Any

from gridlang.backend import Options

from .outcomes import ON_REQUEST

_REPORT_INTERVAL = 0.1
_SOLVER_INFINITY = 1e20


def finite(value: float | None) -> float | None:
    """None for a solver's stand-in for infinity."""
    return float(value) if value is not None and abs(value) < _SOLVER_INFINITY else None


class Watch:
    """Tells a solver's callback when to stop.

    No exception may cross the solver's C code. So within the `with` block Ctrl-C only sets a flag, and an
    error in `progress` waits for the end of the block.
    """

    def __init__(self, options: Options) -> None:
        self.reason = ""
        self._progress = options.progress
        self._next_report = 0.0
        self._incumbent: float | None = None
        self._error: BaseException | None = None
        self._previous_handler: Any = None

    def __enter__(self) -> Watch:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGINT) not in (None, signal.SIG_IGN):
            self._previous_handler = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if self._previous_handler is not None:
            signal.signal(signal.SIGINT, self._previous_handler)
        if self._error is not None:
            raise self._error

    def reclaim(self) -> None:
        """Take Ctrl-C back from a solver that has installed its own handler."""
        if self._previous_handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._interrupt)

    def _interrupt(self, *_: object) -> None:
        self.reason = "interrupted"

    def should_stop(self, bound: float | None = None, incumbent: float | None = None) -> bool:
        """Report each new incumbent at once, and otherwise a few times a second."""
        if self._progress is None or self.reason:
            return bool(self.reason)
        now, incumbent = time.monotonic(), finite(incumbent)
        if now >= self._next_report or incumbent != self._incumbent:
            self._next_report, self._incumbent = now + _REPORT_INTERVAL, incumbent
            try:
                if self._progress(finite(bound), incumbent):
                    self.reason = self.reason or ON_REQUEST
            except KeyboardInterrupt:
                self._interrupt()
            except BaseException as error:
                self.reason, self._error = "stopped by an error", error
        return bool(self.reason)
