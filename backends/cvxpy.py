"""Any solver that cvxpy has installed."""

import time
from typing import Any

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats, Ints
from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import cvxpy_solvers, outcomes
from .guard import INTERIOR_REACH, VERTEX_REACH, Guarded
from .silence import without_warnings


@frozen(eq=False)
class CvxpyModel:
    """The variable `x` holds the program's columns in order."""

    problem: Any
    x: Any
    row_groups: tuple[tuple[Any, Ints, float], ...]
    """Each constraint with its rows, and the sign that turns its dual into ours."""
    cone_groups: tuple[tuple[Any, Ints], ...]
    """Each constraint with its entries, a cone in each column."""


def to_cvxpy(program: Program) -> CvxpyModel:
    import cvxpy as cp

    outcomes.require_fit(Cvxpy(), program)
    integers = np.flatnonzero(program.integer & program.has_integers)
    bounds = [program.lower, program.upper]
    x = cp.Variable(program.width, name="x", bounds=bounds, integer=(integers,) if len(integers) else False)
    # cvxpy keeps a constant from the solver, whose gap and bound would then be those of another objective.
    one = cp.Variable(name="one", bounds=[1, 1]) if len(integers) and program.offset else 1
    objective = program.cost @ x + program.offset * one
    if len(squared := np.flatnonzero(program.quadratic)):
        objective += cp.sum_squares(cp.multiply(np.sqrt(program.quadratic[squared]), x[squared]))

    lower, upper, row_groups = program.row_lower, program.row_upper, []
    if len(rows := np.flatnonzero(lower == upper)):
        row_groups.append((program.rows[rows] @ x == upper[rows], rows, -1.0))
    if len(rows := np.flatnonzero(np.isfinite(upper) & (lower != upper))):
        row_groups.append((program.rows[rows] @ x <= upper[rows], rows, -1.0))
    if len(rows := np.flatnonzero(np.isfinite(lower) & (lower != upper))):
        row_groups.append((program.rows[rows] @ x >= lower[rows], rows, 1.0))

    cones, cone_groups = program.cones, []
    unrotation = cones.unrotation()
    matrix, constant = unrotation @ cones.matrix, unrotation @ cones.constant
    for size in np.unique(cones.sizes).tolist():
        entries = cones.starts[cones.sizes == size] + np.arange(size)[:, None]
        heads, tails = entries[0], entries[1:].ravel(order="F")
        tail = cp.reshape(matrix[tails] @ x + constant[tails], entries[1:].shape, order="F")
        cone_groups.append((cp.SOC(matrix[heads] @ x + constant[heads], tail), entries))

    constraints = [group[0] for group in (*row_groups, *cone_groups)]
    return CvxpyModel(
        cp.Problem(cp.Minimize(objective), constraints), x, tuple(row_groups), tuple(cone_groups)
    )


class Cvxpy(Guarded):
    name = "cvxpy"
    capabilities = Capabilities(integers=True, cones=True, quadratic=True)

    def reach(self, program: Program) -> float:
        return VERTEX_REACH if program.has_integers else INTERIOR_REACH

    def proves_bound(self, program: Program, options: Options) -> bool:
        """The duals of Gurobi's cones are too rough to judge by."""
        return (options.solver or "").upper() == "GUROBI" and len(program.cones) > 0

    @without_warnings()
    def run(self, program: Program, options: Options) -> Solution:
        began = time.monotonic()
        solver = cvxpy_solvers.choose_solver(program, options.solver)
        model = to_cvxpy(program)
        try:
            status, raw = _run(model, program, solver, options, began)
        except KeyboardInterrupt:
            return Solution("stopped", message="interrupted")
        if status in ("infeasible_or_unbounded", "unbounded"):
            return outcomes.infeasible_or_unbounded(self, program, options, began)
        if status == "infeasible":
            return Solution("infeasible")

        x = None if model.x.value is None else np.array(model.x.value, float)
        solved = status == "optimal" or cvxpy_solvers.reached_gap(solver, raw)
        if x is not None and solved and not program.has_integers:
            duals = _duals(model, program) if cvxpy_solvers.has_true_duals(solver) else (None, None)
            return Solution("optimal", x, cvxpy_solvers.continuous_bound(solver, raw, program, x), *duals)
        bound = cvxpy_solvers.proved_bound(solver, raw) if program.has_integers else None
        if x is not None and solved:
            return Solution("optimal", x, bound)
        if x is not None and not _is_feasible(program, x):
            x = None
        if not outcomes.time_left(options, began):
            return outcomes.cut_short(x, bound, outcomes.TIME_LIMIT)
        message = f"{solver} through cvxpy: {status.replace('_', ' ')}"
        if x is None and status != "user_limit":
            return Solution("error", message=message)
        return outcomes.cut_short(x, bound, message)


def _run(model: CvxpyModel, program: Program, solver: str, options: Options, began: float) -> tuple[str, Any]:
    """cvxpy's status and the solver's own result. Taking the steps one by one tells misuse from failure."""
    import cvxpy as cp

    problem = model.problem
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    except cp.SolverError as error:
        raise BackendError(
            f"the solver {solver} cannot take this model, which is of class {program.problem_class}",
            "leave out '--solver', and a free one that can is picked",
        ) from error
    try:
        settings = cvxpy_solvers.prepare(solver, program, options, outcomes.time_left(options, began))
        with cvxpy_solvers.quiet(solver, chain):
            raw = chain.solve_via_data(problem, data, solver_opts=settings)
        cvxpy_solvers.raise_hidden_error(solver, raw)
    except BackendError:
        raise
    except Exception as error:  # Each solver has its own classes.
        if "licen" in str(error).lower():
            raise BackendError(
                f"{solver} has no licence for this model of {program.width} variables: {error}",
                "use '--backend auto', which picks a free solver",
            ) from error
        if options.settings and not isinstance(error, cp.SolverError):
            raise BackendError(
                f"{solver} does not take the settings {dict(options.settings)}: {error}",
                "see the solver's manual for the names and values",
            ) from error
        return f"failed ({error})", None
    try:
        problem.unpack_results(raw, chain, inverse)
    except (cp.SolverError, ValueError):
        return "failed", raw
    return problem.status, raw


def _is_feasible(program: Program, x: Floats) -> bool:
    fraction = np.abs(x - np.round(x))[program.integer].max(initial=0)
    return bool(max(outcomes.violation(program, x), fraction) <= 10 * outcomes.FEASIBILITY)


def _duals(model: CvxpyModel, program: Program) -> tuple[Floats | None, Floats | None]:
    row_duals, cone_duals = np.zeros(len(program.row_lower)), np.zeros(len(program.cones.constant))
    if any(dual.value is None for each in model.problem.constraints for dual in each.dual_variables):
        return None, None
    for constraint, rows, sign in model.row_groups:
        row_duals[rows] += sign * np.ravel(constraint.dual_value)
    for constraint, entries in model.cone_groups:
        heads, tails = constraint.dual_value
        cone_duals[entries[0]], cone_duals[entries[1:]] = (
            np.ravel(heads),
            np.reshape(tails, entries[1:].shape),
        )
    return row_duals, program.cones.unrotation() @ cone_duals
