"""The cell magic `%%grid`, for Jupyter and IPython."""

import keyword
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from gridlang.cli import options as o
from gridlang.diagnostics import GridError, error

_FOR_ALL = ("name", "settings", "params", "pf", "check", "quiet")
_OPTIONS_OF = {"pf": ("scenarios", "jobs", "cluster"), "check": ("formulation",)}


class CellError(GridError):
    """It stops the cells that follow, as any error does."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback."""
        return str(self).split("\n")


@click.command("%%grid", context_settings={"show_default": True})
@click.argument("name", required=False, help="A variable to hold the result.")
@o.settings
@click.option("--params", metavar="VARIABLE", help="Replace params with those of this Python dict.")
@click.option("--pf", is_flag=True, help="Run an AC power flow, with no optimisation.")
@click.option("--check", is_flag=True, help="Find the errors, or give the size and class, without solving.")
@click.option("--quiet", is_flag=True, help="Show nothing but errors and warnings.")
@click.option("--scenarios", metavar="NAME", help="Solve the last stage, or run the power flow, on this set.")
@o.solving
def _line(**given: Any) -> None:
    """Solve the model in this cell, and show the result. Its files are looked for in the working folder."""


def register(shell: Any) -> None:
    from IPython.core.magic import MAGIC_NO_VAR_EXPAND_ATTR

    def grid(line: str, cell: str) -> object:
        try:
            return _run(line, cell, shell.user_ns)
        except GridError as err:
            raise CellError(err.diagnostics) from None

    grid.__doc__ = _line.get_help(click.Context(_line, info_name=_line.name))
    # IPython would evaluate what stands after a `$` or in braces, but `$` is a currency.
    setattr(grid, MAGIC_NO_VAR_EXPAND_ATTR, True)
    shell.register_magic_function(grid, "cell", "grid")


def _run(line: str, cell: str, variables: dict[str, Any]) -> object:
    from gridlang.api.model import Model
    from gridlang.readers.text import source_from_text
    from gridlang.semantics.sources import from_source

    if (given := _options(line)) is None:
        return None
    params = {**_named_params(given["params"], variables), **o.pairs("--set", given["settings"])}
    # With the line of `%%grid`, errors count lines as the notebook does.
    model = Model(from_source(source_from_text("<cell>", f"\n{cell}"), Path.cwd(), params))
    options = {name: value for name, value in given.items() if name not in _FOR_ALL}
    result: Any
    if given["check"]:
        result = model.check(**options)
        o.warn(warning for size in result for warning in size.warnings)
    else:
        result = model.power_flow(**options) if given["pf"] else model.solve(**options)
        o.warn(result.warnings)
    if given["name"]:
        variables[given["name"]] = result
    return None if given["quiet"] else result


def _options(line: str) -> dict[str, Any] | None:
    """Those that apply to what the cell is to do. None once `--help` is answered."""
    try:
        context = _line.make_context(_line.name, shlex.split(line))
    except click.exceptions.Exit:
        return None
    except (click.ClickException, ValueError) as err:
        reason = err.format_message() if isinstance(err, click.ClickException) else str(err)
        raise error(None, f"cannot read the options: {reason}", "'%%grid?' lists them") from None
    given = context.params
    if (name := given["name"]) and (not name.isidentifier() or keyword.iskeyword(name)):
        raise error(None, f"'{name}' cannot be a Python variable", "put a value that has spaces in quotes")
    modes = [mode for mode in _OPTIONS_OF if given[mode]]
    if not modes:
        return given
    wanted = (*_FOR_ALL, *_OPTIONS_OF[modes[0]])
    stray = [
        each
        for each in given
        if each not in wanted and context.get_parameter_source(each) != ParameterSource.DEFAULT
    ]
    for each in (*modes[1:], *stray):
        raise error(
            None, f"'--{each.replace('_', '-')}' does not go with '--{modes[0]}'", "remove one of them"
        )
    return {each: given[each] for each in wanted}


def _named_params(name: str | None, variables: Mapping[str, object]) -> Mapping[str, object]:
    found = {} if name is None else variables.get(name)
    if not isinstance(found, Mapping) or not all(isinstance(key, str) for key in found):
        mend = f"""define it first, as in {name} = {{"price": "0.2 USD/kWh"}}"""
        raise error(None, f"'{name}' is not a Python dict of params by name", mend)
    return found
