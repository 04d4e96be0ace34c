"""What every backend needs in order to name an outcome truthfully."""

import time

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, add_at
from gridlang.backend import Backend, BackendError, Options, Solution
from gridlang.ir import Program

FEASIBILITY = 1e-6
TIME_LIMIT, ON_REQUEST = "time limit reached", "stopped on request"
HALTS = (TIME_LIMIT, "interrupted", ON_REQUEST)
"""The reasons after which no further solve may start."""


def require_fit(backend: Backend, program: Program) -> None:
    if what := backend.capabilities._lacks(program):
        other = "ipopt" if program.terms else "auto"
        raise BackendError(f"the backend '{backend.name}' takes no {what}", f"use '--backend {other}'")


def is_search(program: Program) -> bool:
    """Whether a solver with a global search has to branch."""
    return program.needs_branching or bool(program.terms)


def violation(program: Program, x: Floats) -> float:
    """By how much `x` breaks its worst bound, row or cone, relative to the size of that limit."""
    cones = program.cones
    parts = [
        _excess(x, program.lower, program.upper),
        _excess(program.rows @ x, program.row_lower, program.row_upper),
        np.abs(x[program.exclusive]).min(axis=1),
    ]
    if len(cones):
        u = cones.unrotation() @ (cones.matrix @ x + cones.constant)
        heads = u[cones.starts]
        u[cones.starts] = 0
        parts.append(_excess(np.sqrt(add_at(cones.owners, u**2, len(cones))), np.zeros(len(cones)), heads))
    worst = np.concatenate(parts).max(initial=0)
    return float(np.inf if np.isnan(worst) else worst)


def _excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    nearest = np.minimum(np.maximum(values, lower), upper)
    with np.errstate(invalid="ignore"):
        return np.abs(values - nearest) / np.maximum(1, np.abs(nearest))


def without_solver(program: Program) -> Solution | None:
    """The answer to what solvers reject as malformed: limits that cross, empty rows, or no columns."""
    for lower, upper in ((program.lower, program.upper), (program.row_lower, program.row_upper)):
        if ((lower > upper + FEASIBILITY) | (lower == np.inf) | (upper == -np.inf)).any():
            return Solution("infeasible")
    least, most = np.ceil(program.lower - FEASIBILITY), np.floor(program.upper + FEASIBILITY)
    if (least > most)[program.integer].any():
        return Solution("infeasible")
    empty = np.diff(program.rows.indptr) == 0
    if (program.row_lower[empty] > FEASIBILITY).any() or (program.row_upper[empty] < -FEASIBILITY).any():
        return Solution("infeasible")
    matrices = (program.rows.data, program.cones.matrix.data, program.cones.constant)
    limits = (program.lower, program.upper, program.row_lower, program.row_upper)
    coefficients = np.concatenate([program.cost, program.quadratic, [program.offset], *matrices])
    if not np.isfinite(coefficients).all() or np.isnan(np.concatenate(limits)).any():
        return Solution("error", message="the model holds a coefficient that is not a finite number")
    if program.width:
        return None
    x = np.empty(0)
    if violation(program, x) > FEASIBILITY:
        return Solution("infeasible")
    duals = np.zeros(len(program.row_lower)), np.zeros(len(program.cones.constant))
    return Solution("optimal", x, program.offset, *duals)


def uncrossed(program: Program) -> Program:
    """Limits that cross by no more than rounding are made to meet. Solvers differ on what they are."""
    if (program.lower <= program.upper).all() and (program.row_lower <= program.row_upper).all():
        return program
    return evolve(
        program,
        lower=np.minimum(program.lower, program.upper),
        row_lower=np.minimum(program.row_lower, program.row_upper),
    )


def cut_short(x: Floats | None, bound: float | None, reason: str) -> Solution:
    return Solution("stopped" if x is None else "feasible", x, bound, message=reason)


def infeasible_or_unbounded(backend: Backend, program: Program, options: Options, began: float) -> Solution:
    """Decide a solver's "one or the other": without an objective, nothing is unbounded."""
    if not (program.cost.any() or program.quadratic.any()):
        return Solution("infeasible")
    found = backend.solve(
        without_cost(program), evolve(options, time_limit=time_left(options, began), progress=None)
    )
    return Solution("unbounded") if found.x is not None else Solution(found.status, message=found.message)


def without_cost(program: Program) -> Program:
    nothing = np.zeros(program.width)
    return evolve(program, cost=nothing, quadratic=nothing, offset=0.0)


def time_left(options: Options, began: float) -> float:
    """`began` is a reading of `time.monotonic`."""
    return max(0.0, options.time_limit - (time.monotonic() - began))
