"""The arguments that several commands share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gridlang.diagnostics import error

if TYPE_CHECKING:
    from gridlang.api.model import Model

PATH = click.Path(path_type=Path, readable=False)
"""Unchecked here, since our own errors say more."""

model = click.argument(
    "model", type=PATH, help="A .grid file, a MATPOWER .m case, a pandapower .json or an OpenDSS .dss."
)
by_phase = click.option("--by-phase", is_flag=True, help="Model each phase of the network.")
settings = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Replace a param's value."
)
formulation = click.option(
    "--formulation", metavar="NAME", help="socp, lindistflow, ac, or one of the model's own."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
keep = click.option(
    "--keep", multiple=True, metavar="NAMES", help="Print and save only these values, such as 'bus.v,pv'."
)
out = click.option(
    "--out", type=PATH, metavar="DIR | FILE.nc", help="Save the result, as JSON and CSV or as netCDF."
)
report = click.option("--report", type=PATH, metavar="FILE.html", help="Write the result as a web page.")
jobs = click.option("--jobs", type=int, help="How many cores to use. All by default.")
cluster = click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler to work on.")

_SOLVING = (
    click.option(
        "--backend",
        default="auto",
        metavar="NAME",
        help="auto, cvxpy, gurobi, ipopt, clarabel, highs or scip.",
    ),
    click.option("--solver", metavar="NAME", help="The solver that cvxpy is to call."),
    formulation,
    click.option("--gap", default=1e-3, help="The relative gap within which a solution counts as optimal."),
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="Stop then, with the best checked solution."
    ),
    click.option("--seed", default=0, help="For sampling and searches."),
    click.option("--judge", metavar="NAME", help="Then hold the plan, and try it on this set of scenarios."),
    jobs,
    cluster,
)


def solving(command: Callable[..., None]) -> Callable[..., None]:
    """The options that go to `Model.solve` under their own names."""
    for option in reversed(_SOLVING):
        command = option(command)
    return command


def pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise error(None, f"'{flag} {text}' lacks a name or a value", f"write '{flag} NAME=VALUE'")
        found[name.strip()] = value.strip()
    return found


def solver_settings(texts: Iterable[str]) -> dict[str, object]:
    def typed(text: str) -> object:
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                pass
        return {"true": True, "false": False}.get(text.lower(), text)

    return {name: typed(value) for name, value in pairs("--solver-option", texts).items()}


def open_model(path: Path, settings: Iterable[str], by_phase: bool) -> Model:
    """Unlike `gridlang.load`, this leaves the checks to the command, which compiles the model anyway."""
    from gridlang.api.model import Model, read

    return Model(read(path, pairs("--set", settings), by_phase))


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(warning, file=sys.stderr)


def print_json(pieces: Iterable[bytes]) -> None:
    """JSON is UTF-8 whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(pieces)
    sys.stdout.buffer.write(b"\n")
