"""What differs between the solvers behind cvxpy: the names of their options, and their results."""

import copy
import functools
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridlang.arrays import Floats
from gridlang.backend import BackendError, Options
from gridlang.ir import Program

from .gurobi import barrier_bound
from .silence import quiet_scip
from .watch import finite

_SCIP_STEPS = ("_define_data", "_create_variables", "_add_constraints", "_set_params", "_solve")
_FREE = {
    "LP": "HIGHS",
    "MILP": "HIGHS",
    "QP": "CLARABEL",
    "SOCP": "CLARABEL",
    "MIQP": "SCIP",
    "MISOCP": "SCIP",
}

# The key that cvxpy wants the options under, then the names of gap, time limit, threads and seed.
_OPTION_NAMES: dict[str, tuple[str | None, ...]] = {
    "CBC": (None, "allowableFractionGap", "maximumSeconds", "numberThreads", None),
    "CLARABEL": (None, None, "time_limit", "max_threads", None),
    "COPT": (None, "RelGap", "TimeLimit", "Threads", None),
    "CPLEX": ("cplex_params", "mip.tolerances.mipgap", "timelimit", "threads", "randomseed"),
    "GUROBI": (None, "MIPGap", "TimeLimit", "Threads", "Seed"),
    "HIGHS": (None, "mip_rel_gap", "time_limit", "threads", "random_seed"),
    "MOSEK": (
        "mosek_params",
        "MSK_DPAR_MIO_TOL_REL_GAP",
        "MSK_DPAR_OPTIMIZER_MAX_TIME",
        "MSK_IPAR_NUM_THREADS",
        "MSK_IPAR_MIO_SEED",
    ),
    "OSQP": (None, None, "time_limit", None, None),
    "SCIP": (None, "limits/gap", "limits/time", "lp/threads", "randomization/randomseedshift"),
    "SCIPY": ("scipy_options", "mip_rel_gap", "time_limit", None, None),
    "SCS": (None, None, "time_limit_secs", None, None),
}
_DEFAULTS: dict[str, dict[str, object]] = {
    # At their own tolerances these two call a point optimal that has three good digits.
    "OSQP": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000, "polishing": False},
    "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7},
    "SCIP": {"constraints/nonlinear/tightenlpfeastol": False, "misc/usesymmetry": 0},
    "GUROBI": {"BarQCPConvTol": 1e-8},
    # Its presolve panics on some programs with huge limits.
    "CLARABEL": {"presolve_enable": False},
}
_SHORTEST_TIME = 1e-9  # Some solvers read a limit of zero as none.


def choose_solver(program: Program, wanted: str | None) -> str:
    import cvxpy as cp

    if wanted is None:
        return _FREE[program.problem_class]
    solver, installed = wanted.upper(), cp.installed_solvers()
    if solver not in installed:
        known = solver in cp.settings.SOLVERS
        raise BackendError(
            f"the solver {solver} is not installed" if known else f"cvxpy knows no solver '{wanted}'",
            f"{'install it, or ' * known}choose one of {', '.join(installed)}",
        )
    return solver


def prepare(solver: str, program: Program, options: Options, time_left: float) -> dict[str, Any]:
    """Make the solver ready, and return the options under its own names."""
    key, *names = _OPTION_NAMES.get(solver, (None,) * 5)
    if math.isfinite(time_left) and names[1] is None:
        raise BackendError(
            f"gridlang cannot give the solver {solver} a time limit",
            "leave out the time limit, or pass the solver's own option for it",
        )
    values = (
        options.gap if program.has_integers else 1e-6 if solver == "SCIP" else None,
        max(time_left, _SHORTEST_TIME) if math.isfinite(time_left) else None,
        options.threads,
        options.seed % 2**30,
    )
    given = {name: value for name, value in zip(names, values, strict=True) if name and value is not None}
    settings: dict[str, Any] = {**_DEFAULTS.get(solver, {}), **given, **options.settings}
    if solver == "SCIPY":
        settings.setdefault("method", "highs")
    elif solver == "HIGHS":
        import highspy

        highspy.Highs.resetGlobalScheduler(True)  # It refuses to run if `threads` has changed.
    elif solver == "GUROBI":
        import gurobipy

        settings["env"] = gurobipy.Env(params={"OutputFlag": 0})  # The default one prints a banner.
    return settings if key is None else {key: settings}


@contextmanager
def quiet(solver: str, chain: Any) -> Iterator[None]:
    """cvxpy would give SCIP's errors a printer, and that for every thread. So we take its steps without that one."""
    if solver != "SCIP":
        yield
        return
    own = chain.solver = copy.copy(chain.solver)
    if all(hasattr(own, step) for step in _SCIP_STEPS):
        own.solve_via_data = functools.partial(_solve_by_scip, own)
    log, thread = logging.getLogger(type(own).__module__), threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(from_elsewhere)
    try:
        with quiet_scip():
            yield
    finally:
        log.removeFilter(from_elsewhere)


def raise_hidden_error(solver: str, raw: Any) -> None:
    """cvxpy swallows Gurobi's refusal to start, which is how a licence limit shows."""
    if solver == "GUROBI" and raw["model"].Status == 1:
        raw["model"].optimize()


def proved_bound(solver: str, raw: Any) -> float | None:
    if raw is None:
        return None
    match solver:
        case "HIGHS" if raw["info"].valid and raw["info"].mip_node_count >= 0:
            return finite(raw["info"].mip_dual_bound)
        case "SCIP":
            return finite(raw["model"].getDualbound())
        case "GUROBI":
            return finite(getattr(raw["model"], "ObjBound", None))
        case "SCIPY":
            return finite(raw.get("mip_dual_bound"))
    return None


def continuous_bound(solver: str, raw: Any, program: Program, x: Floats) -> float:
    """SCIP closes in on a cone by cuts and Gurobi by a barrier. Both stop at a gap that the user can widen."""
    if solver == "SCIP" and (bound := proved_bound(solver, raw)) is not None:
        return bound + program.offset
    return barrier_bound(raw["model"], program, x) if solver == "GUROBI" else program.value(x)


def reached_gap(solver: str, raw: Any) -> bool:
    """cvxpy gives one status to SCIP's reaching the gap and to its running out of time."""
    return solver == "SCIP" and raw is not None and raw["model"].getStatus() == "gaplimit"


def has_true_duals(solver: str) -> bool:
    """cvxpy loses those of SCIP's rows that have one column."""
    return solver != "SCIP"


def _solve_by_scip(solver: Any, data: Any, _warm_start: bool, verbose: bool, settings: Any, *_: Any) -> Any:
    import pyscipopt

    model, (matrix, limits, cost, cones) = pyscipopt.Model(), solver._define_data(data)
    columns = solver._create_variables(model, data, cost)
    rows = solver._add_constraints(model, columns, matrix, limits, cones)
    solver._set_params(model, verbose, settings, data, cones)
    return solver._solve(model, columns, rows, data, cones)
