"""Settings for a process of our own, which a library must not make for its caller."""

import atexit
import contextlib
import gc
import importlib.util
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
"""Parameters of glibc's `mallopt`."""


def tune() -> None:
    # The solvers and our own workers use the cores. Threads in BLAS would only compete with them.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make many objects and no garbage, and at the end nothing is worth collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def prepare_to_solve() -> None:
    # Compiling makes and drops many arrays. Each would otherwise be mapped and faulted in anew.
    _call_glibc("mallopt", _MMAP_THRESHOLD, 32 << 20)
    _call_glibc("mallopt", _TRIM_THRESHOLD, 256 << 20)
    # Otherwise every thread keeps freed memory of its own.
    _call_glibc("mallopt", _ARENA_MAX, 2)
    # SciPy imports all of NumPy, these slow parts included, and uses neither.
    for name in ("numpy.f2py", "numpy.testing"):
        _import_on_first_use(name)


def return_freed_memory() -> None:
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    import ctypes

    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            getattr(ctypes.CDLL(None), function)(*arguments)


def _import_on_first_use(name: str) -> None:
    spec = None if name in sys.modules else importlib.util.find_spec(name)
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        package, _, attribute = name.rpartition(".")
        setattr(sys.modules[package], attribute, module)
