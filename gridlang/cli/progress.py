"""Progress on standard error: a live bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from gridlang.methods.runtime import Progress
from gridlang.results import figure

_QUIET_SECONDS, _LOG_SECONDS = 1.0, 10.0


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    """A thread draws it, so it moves while a solver is busy. A short run shows nothing."""
    latest, done, began = [Progress("reading")], threading.Event(), time.monotonic()

    def listen(progress: Progress) -> None:
        if progress.task != latest[0].task or progress.bound is not None or progress.objective is not None:
            latest[0] = progress

    def log() -> None:
        while not done.wait(_LOG_SECONDS):
            print(f"{time.monotonic() - began:.0f} s: {_words(latest[0])}", file=sys.stderr, flush=True)

    def draw() -> None:
        if done.wait(_QUIET_SECONDS):
            return
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False))
        with progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=None)
            while not done.wait(0.1):
                bar.update(task, description=f"{time.monotonic() - began:.0f} s  {_words(latest[0])}")

    thread = threading.Thread(target=draw if sys.stderr.isatty() else log, daemon=True)
    thread.start()
    try:
        yield listen
    finally:
        done.set()
        thread.join()


def _words(progress: Progress) -> str:
    figures = {"bound": progress.bound, "best": progress.objective}
    parts = [
        progress.task,
        *(f"{name} {figure(value)}" for name, value in figures.items() if value is not None),
    ]
    if progress.gap is not None:
        parts.append(f"gap {100 * progress.gap:.2f} %")
    if (left := progress.seconds_left) is not None:
        parts.append(f"about {left:.0f} s left" if left < 120 else f"about {left / 60:.0f} min left")
    return ", ".join(parts)
