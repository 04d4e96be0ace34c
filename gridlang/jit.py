"""Compiling a kernel with Numba. That takes half a second to import, so only a large task imports this."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba.extending

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F, *helpers: Callable[..., Any]) -> _F:
    """`helpers` are the plain functions that it calls."""
    for helper in helpers:
        numba.extending.register_jitable(error_model="numpy")(helper)
    try:
        return cast(_F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # No folder can be written to.
        return cast(_F, numba.njit(function, nogil=True, error_model="numpy"))
