"""A language for optimising power distribution grids, with answers confirmed by AC power flow.

The names in `__all__`, and `gridlang.backend` for authors of backends, are public. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridlang.api.model import Model, load, loads
    from gridlang.api.result import Result, load_result
    from gridlang.diagnostics import GridError

__all__ = ["GridError", "Model", "Result", "load", "load_result", "loads"]

_HOMES = {"GridError": "diagnostics", "Result": "api.result", "load_result": "api.result"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command loads only what it needs."""
    if name not in __all__:
        raise AttributeError(f"module 'gridlang' has no attribute '{name}'")
    return getattr(importlib.import_module(f"gridlang.{_HOMES.get(name, 'api.model')}"), name)


def load_ipython_extension(shell: Any) -> None:
    """IPython calls this for `%load_ext gridlang`, which adds the cell magic `%%grid`."""
    importlib.import_module("gridlang.notebook").register(shell)


def __dir__() -> list[str]:
    return __all__
