"""Ipopt: a local optimum of a smooth non-linear program."""

import importlib.util
import platform
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import outcomes
from .derivatives import with_bounds_as_rows
from .guard import Guarded
from .highs import Highs
from .ipopt_callbacks import UNCONVERGED_FEASIBILITY, Callbacks
from .silence import without_c_stdout
from .watch import Watch

_DEFAULTS: dict[str, object] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "diverging_iterates_tol": 1e13,
    "constr_viol_tol": outcomes.FEASIBILITY / 10,
    "acceptable_constr_viol_tol": outcomes.FEASIBILITY / 10,
}
_SOLVED, _ACCEPTABLE, _INFEASIBLE, _DIVERGING, _INVALID_OPTION, _INVALID_NUMBER = 0, 1, 2, 4, -12, -13
_LIMITS = (-1, -4, -5)
_LIMIT_OPTIONS = {"max_iter", "max_cpu_time", "max_wall_time"}
_CRASHES = -100

_ONE_AT_A_TIME = threading.RLock()
"""MUMPS, Ipopt's linear solver, keeps its state in global variables."""

_PATIENCE = 200
_INFLATED = 1e9
_HAIR = 1e-10  # Ipopt widens it to its `bound_relax_factor`.


class Ipopt(Guarded):
    name = "ipopt"
    capabilities = Capabilities(quadratic=True, nonlinear=True)

    @classmethod
    def available(cls) -> bool:
        return importlib.util.find_spec("cyipopt") is not None

    def run(self, program: Program, options: Options) -> Solution:
        began = time.monotonic()
        try:
            import cyipopt  # noqa: F401
        except ImportError as error:
            mend = f"run: {install_line()}"
            raise BackendError("the backend 'ipopt' needs the package cyipopt", mend) from error

        with _ONE_AT_A_TIME, Watch(options) as watch:
            callbacks = Callbacks(with_bounds_as_rows(program), watch, began + options.time_limit)
            solution = _solution(program, callbacks, *_run_until_sound(callbacks, options))
        if program.terms or solution.status == "optimal" or callbacks.reason:
            return solution
        # Ipopt's giving up proves nothing. With linear rows, the simplex method can.
        verdict = Highs().solve(program, Options(time_limit=outcomes.time_left(options, began)))
        return verdict if verdict.status in ("infeasible", "unbounded") else solution


def install_line() -> str:
    if sys.platform == "darwin":
        return "brew install ipopt pkg-config && pip install cyipopt"
    family = ""
    with suppress(OSError):
        release = platform.freedesktop_os_release()
        family = f"{release['ID']} {release.get('ID_LIKE', '')}"
    if "debian" in family or "ubuntu" in family:
        packages = "build-essential pkg-config python3-dev coinor-libipopt-dev liblapack-dev libblas-dev"
        return f"sudo apt-get install {packages} && pip install cyipopt"
    if "fedora" in family:
        return "sudo dnf install gcc pkgconf python3-devel coin-or-Ipopt-devel && pip install cyipopt"
    return "conda install -c conda-forge cyipopt"


def _run_until_sound(callbacks: Callbacks, options: Options) -> tuple[Floats, dict[str, Any]]:
    """Give each equation a hair's breadth of room if some of them may be redundant.

    Ipopt refuses more equations than variables, and with as many it ignores the objective. With fewer,
    redundant ones make it stall, or inflate the multipliers until any point passes for optimal.
    """
    if 0 < callbacks.equations < callbacks.decisions:
        z, report = _run(callbacks, options, 0.0, {"max_iter": _PATIENCE})
        settled = report["status"] in (_SOLVED, _ACCEPTABLE, _INFEASIBLE, _DIVERGING, _INVALID_NUMBER)
        inflated = report["status"] in (_SOLVED, _ACCEPTABLE) and np.abs(report["mult_g"]).max() > _INFLATED
        users_limit = report["status"] in _LIMITS and _LIMIT_OPTIONS & set(options.settings)
        if callbacks.reason or users_limit or (settled and not inflated):
            return z, report
    return _run(callbacks, options, _HAIR, {})


def _run(
    callbacks: Callbacks, options: Options, room: float, choices: dict[str, object]
) -> tuple[Floats, dict[str, Any]]:
    import cyipopt

    settings = _checked_settings(callbacks, options)
    problem = cyipopt.Problem(problem_obj=callbacks, **callbacks.limits(room))
    for name, value in {**_DEFAULTS, **choices, **settings}.items():
        problem.add_option(name, value)
    z, report = problem.solve(callbacks.start(options.warm_start))
    if report["status"] == _INVALID_OPTION:
        raise BackendError(
            f"Ipopt cannot run with the settings {dict(options.settings)}",
            "check that this build of Ipopt has what they ask for",
        )
    return z, report


def _checked_settings(callbacks: Callbacks, options: Options) -> dict[str, object]:
    """Ipopt prints its complaint about an option, so each is tried on a problem whose output goes nowhere."""
    import cyipopt

    if not options.settings:
        return {}
    with without_c_stdout():
        trial = cyipopt.Problem(problem_obj=callbacks, **callbacks.limits(0.0))
        taken = {
            name: next((form for form in _forms(value) if _set(trial, name, form)), None)
            for name, value in options.settings.items()
        }
        trial.close()
    for name in (name for name, form in taken.items() if form is None):
        raise BackendError(
            f"Ipopt has no option '{name}' that takes {options.settings[name]!r}",
            "see the list of options in Ipopt's manual",
        )
    return taken


def _forms(value: object) -> list[object]:
    """Ipopt tells 1 from 1.0, and has no booleans."""
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    return [value, float(value)] if isinstance(value, int) else [value]


def _set(problem: Any, name: str, value: object) -> bool:
    try:
        problem.add_option(name, value)
    except (TypeError, OverflowError):
        return False
    return True


def _solution(program: Program, callbacks: Callbacks, z: Floats, report: dict[str, Any]) -> Solution:
    status = report["status"]
    said = "Ipopt: " + report["status_msg"].decode().split(". ")[0].rstrip(".")
    converged = status in (_SOLVED, _ACCEPTABLE)
    x = callbacks.point(z)
    if converged and outcomes.violation(program, x) <= outcomes.FEASIBILITY:
        duals = -callbacks.on_all_rows(report["mult_g"])[: len(program.row_lower)]
        local = Solution("feasible", x, None, duals, np.empty(0), "a local optimum")
        if status == _ACCEPTABLE:
            return evolve(local, message="a local optimum, to a reduced tolerance")
        return local if program.terms else evolve(local, status="optimal", bound=program.value(x), message="")
    if status == _DIVERGING:
        return Solution("stopped", message="Ipopt's iterates grow without limit; the model may be unbounded")
    points = [x] if callbacks.best is None else [x, callbacks.point(callbacks.best)]
    if feasible := [x for x in points if outcomes.violation(program, x) <= UNCONVERGED_FEASIBILITY]:
        return Solution("feasible", min(feasible, key=program.value), message=callbacks.reason or said)
    if status == _INVALID_NUMBER:
        return Solution("error", message="Ipopt met a function or a slope that is undefined at its point")
    if status <= _CRASHES:
        return Solution("error", message=said)
    detail = "" if converged else f" ({said.removeprefix('Ipopt: ')})"
    return Solution("stopped", message=callbacks.reason or f"Ipopt found no feasible point{detail}")
