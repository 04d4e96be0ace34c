"""Compiling a kernel with Numba. That takes half a second to import, so only a large task imports this."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    try:
        return cast(_F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # No folder can be written to.
        return cast(_F, numba.njit(function, nogil=True, error_model="numpy"))
