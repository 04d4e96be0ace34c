"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import math
import sys
from pathlib import Path

from gridlang.diagnostics import error

_ALWAYS_FITS = 200e6


def require_memory(needed: float, what: str) -> None:
    """`needed` is a low estimate in bytes, so that nothing is refused that would have worked."""
    if needed > _ALWAYS_FITS and needed > (room := _room()):
        message = f"{what} needs at least {needed / 1e9:.1f} GB of memory, and can have {room / 1e9:.1f} GB"
        raise error(None, message, "use fewer periods or scenarios, or a machine with more memory")


def _room() -> float:
    """The least of the machine's memory with its swap, the container's limit and the process's own."""
    limits = [math.inf]
    with contextlib.suppress(OSError, ValueError, KeyError):
        sizes = {
            line.split()[0]: int(line.split()[1]) for line in Path("/proc/meminfo").read_text().splitlines()
        }
        swap = 1024 * sizes["SwapTotal:"]
        limits.append(1024 * sizes["MemTotal:"] + swap)
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) + swap)
    if sys.platform != "win32":
        import resource

        limits += [
            each for each in resource.getrlimit(resource.RLIMIT_AS)[:1] if each != resource.RLIM_INFINITY
        ]
    return min(limits)
