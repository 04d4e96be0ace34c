"""Gurobi: linear, quadratic and conic programs, with or without integers."""

import importlib.util
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridlang.arrays import Floats, add_at, sparse
from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import outcomes
from .guard import Guarded
from .quadrics import CONSTANT, Quadrics, as_quadrics
from .term_equations import term_equations
from .watch import Watch, finite

_FREE_SOLVER = "'--backend auto', which picks a free solver"
_APEX = 1e-4


class Gurobi(Guarded):
    name = "gurobi"
    capabilities = Capabilities(integers=True, cones=True, quadratic=True, exclusive=True, global_search=True)

    @classmethod
    def available(cls) -> bool:
        return importlib.util.find_spec("gurobipy") is not None

    def proves_bound(self, program: Program, options: Options) -> bool:
        """The duals of cones are too rough to judge by, so `barrier_bound` stands in."""
        return len(program.cones) > 0

    def run(self, program: Program, options: Options) -> Solution:
        began = time.monotonic()
        gurobipy = _package(program)
        quadrics = as_quadrics(program)
        try:
            with (
                _licensed(quadrics.program),
                _environment() as environment,
                gurobipy.Model(env=environment) as model,
            ):
                _configure(model, program, options)
                x = _load(model, quadrics)
                if options.warm_start is not None and (program.has_integers or program.terms):
                    start = np.clip(options.warm_start, program.lower, program.upper)
                    x[: program.width].Start = np.where(np.isfinite(start), start, gurobipy.GRB.UNDEFINED)
                with Watch(options) as watch:
                    _run(model, watch)
                if model.Status not in (gurobipy.GRB.INF_OR_UNBD, gurobipy.GRB.UNBOUNDED):
                    return _solution(model, program, quadrics, watch.reason)
        except gurobipy.GurobiError as error:
            return Solution("error", message=f"Gurobi: {error.message}")
        return outcomes.infeasible_or_unbounded(self, program, options, began)


def to_gurobi(
    program: Program, column_names: Sequence[str] | None = None, row_names: Sequence[str] | None = None
) -> Any:
    """A `gurobipy.Model` whose first variables and rows are the program's. Helpers of cones come after.

    `row_names` may go on with a name for each cone.
    """
    outcomes.require_fit(Gurobi(), program)
    gurobipy, quadrics = _package(program), as_quadrics(program)
    with _licensed(quadrics.program):
        model = gurobipy.Model(env=_environment())
        _load(model, quadrics)
    count = len(program.row_lower)
    if column_names is not None:
        model.setAttr("VarName", model.getVars()[: program.width], list(column_names))
    if row_names is not None:
        owners = _sides(program)[0].tolist()
        suffixes = [""] * count + [".lower"] * (len(owners) - count)
        constraints, helpers = model.getConstrs(), int(quadrics.helped.sum())
        del constraints[count : count + helpers]
        model.setAttr(
            "ConstrName", constraints, [row_names[i] + end for i, end in zip(owners, suffixes, strict=True)]
        )
        for cone, name in zip(model.getQConstrs(), row_names[count:], strict=False):
            cone.QCName = name
    model.update()
    return model


def _package(program: Program) -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise BackendError(
            f"the backend 'gurobi' needs the package gurobipy (this model has {_size(program)})",
            f"run 'pip install gurobipy', or use {_FREE_SOLVER}",
        ) from error
    return gurobipy


def _size(program: Program) -> str:
    cones = f" and {len(program.cones)} cones" if len(program.cones) else ""
    return f"{program.width} variables, {len(program.row_lower)} rows{cones}"


@contextmanager
def _licensed(program: Program) -> Iterator[None]:
    from gurobipy import GRB, GurobiError

    try:
        yield
    except GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise BackendError(
                f"this model has {_size(program)}, too many for Gurobi's restricted licence "
                "(2000 variables and rows, or 200 variables with cones or squares)",
                f"use {_FREE_SOLVER}, or install a full licence",
            ) from error
        if error.errno == GRB.Error.NO_LICENSE:
            raise BackendError(
                f"Gurobi has no valid licence for this model of {_size(program)}: {error.message}",
                f"use {_FREE_SOLVER}",
            ) from error
        raise


def _environment() -> Any:
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


def _configure(model: Any, program: Program, options: Options) -> None:
    from gurobipy import GurobiError

    settings = {
        "MIPGap": options.gap,
        "TimeLimit": max(options.time_limit, 0),
        "Threads": min(options.threads, 1024),
        "Seed": options.seed % 2_000_000_000,
        "QCPDual": int(not outcomes.is_search(program)),
        # At the default, the duals of cones are often beyond reach.
        "BarQCPConvTol": 1e-8,
        **({"Aggregate": 0} if program.terms else {}),
        **({"NodeLimit": options.node_limit} if options.node_limit else {}),
        **options.settings,
    }
    known = {name.lower(): name for name in dir(model.Params)}
    for name, value in settings.items():
        if (proper := known.get(name.lower().replace("_", ""))) is None:
            raise BackendError(f"Gurobi has no parameter '{name}'", "names look like 'MIPFocus'")
        try:
            model.setParam(proper, value)
        except (GurobiError, TypeError, ValueError) as error:
            mend = f"give a value like the default, {model.getParamInfo(proper)[-1]!r}"
            raise BackendError(f"Gurobi does not take {value!r} for '{name}'", mend) from error


def _sides(program: Program) -> tuple[Any, Any, Floats]:
    """The row, sense and limit of each constraint. A range takes two, since Gurobi's own adds a variable."""
    lower, upper = program.row_lower, program.row_upper
    only_lower = np.isfinite(lower) & np.isinf(upper)
    ranges = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower != upper))
    senses = np.where(lower == upper, "=", np.where(only_lower, ">", "<"))
    return (
        np.concatenate([np.arange(len(lower)), ranges]),
        np.concatenate([senses, np.full(len(ranges), ">")]),
        np.concatenate([np.where(only_lower, lower, upper), lower[ranges]]),
    )


def _load(model: Any, quadrics: Quadrics) -> Any:
    from gurobipy import GRB, NLExpr, QuadExpr, nlfunc

    program = quadrics.program
    kinds = np.where(program.integer & program.has_integers, "I", "C")
    x = model.addMVar(program.width, program.lower, program.upper, vtype=kinds)
    squares = sparse.diags_array(program.quadratic, format="csr") if program.quadratic.any() else None
    model.setMObjective(squares, program.cost, program.offset, x, x, x)
    owners, senses, limits = _sides(program)
    if len(owners):
        model.addMConstr(program.rows[owners], x, senses, limits)
    variables = x.tolist()
    for products in quadrics.products():
        body = QuadExpr()
        for weight, *factors in products:
            if factors[0] == CONSTANT:
                body.addConstant(weight)
            else:
                body.addTerms(weight, *(variables[j] for j in factors if j != CONSTANT))
        model.addQConstr(body, "<", 0.0)
    for sense, body in term_equations(program, variables, nlfunc):
        if isinstance(body, NLExpr):
            model.addGenConstrNL(model.addVar(0, 0), body)
        else:
            model.addConstr(body == 0 if sense == "==" else body <= 0)
    for pair in program.exclusive.tolist():
        model.addSOS(GRB.SOS_TYPE1, [variables[j] for j in pair])
    model.update()
    return x


def _run(model: Any, watch: Watch) -> None:
    from gurobipy import GRB

    reclaimed = False

    def poll(_model: object, where: int) -> None:
        nonlocal reclaimed
        if not reclaimed:
            watch.reclaim()  # Gurobi's handler prints.
            reclaimed = True
        if where == GRB.Callback.MIP:
            watch.should_stop(model.cbGet(GRB.Callback.MIP_OBJBND), model.cbGet(GRB.Callback.MIP_OBJBST))
        elif where in (GRB.Callback.SIMPLEX, GRB.Callback.BARRIER):
            watch.should_stop()
        if watch.reason:
            model.terminate()

    model.optimize(poll)


def _solution(model: Any, program: Program, quadrics: Quadrics, reason: str) -> Solution:
    from gurobipy import GRB, GurobiError

    if model.Status == GRB.INFEASIBLE:
        return Solution("infeasible")
    x = np.array(model.getAttr("X")[: program.width]) if model.SolCount else None
    bound = finite(getattr(model, "ObjBound", None)) if outcomes.is_search(program) else None
    if model.Status == GRB.OPTIMAL and x is not None:
        if outcomes.is_search(program):
            return Solution("optimal", x, bound)
        bound = barrier_bound(model, program, x)
        try:
            return Solution("optimal", x, bound, *_duals(model, program, quadrics, x))
        except (GurobiError, AttributeError):
            return Solution("optimal", x, bound, message="Gurobi could not compute the duals")
    if (
        x is not None
        and not outcomes.is_search(program)
        and outcomes.violation(program, x) > outcomes.FEASIBILITY
    ):
        x = None
    if model.Status == GRB.TIME_LIMIT:
        return outcomes.cut_short(x, bound, reason or outcomes.TIME_LIMIT)
    if model.Status == GRB.INTERRUPTED:
        return outcomes.cut_short(x, bound, reason or "interrupted")
    names = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}
    message = f"Gurobi: {names[model.Status].lower().replace('_', ' ')}"
    if x is None and model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
        return Solution("error", message=message)
    return outcomes.cut_short(x, bound, message)


def barrier_bound(model: Any, program: Program, x: Floats) -> float:
    """With cones, Gurobi gives no bound, but stops once the relative gap is within a tolerance."""
    value, tolerance = program.value(x), model.Params.BarQCPConvTol if len(program.cones) else 0
    return float(value - tolerance * max(1, abs(value - program.offset)))


def _duals(model: Any, program: Program, quadrics: Quadrics, x: Floats) -> tuple[Floats, Floats]:
    """A cone's dual is the multiplier of its quadratic row times that row's gradient in the entries."""
    cones, loaded = program.cones, quadrics.program
    duals = add_at(
        _sides(loaded)[0], np.array(model.getAttr("Pi", model.getConstrs())), len(loaded.row_lower)
    )
    row_duals, helper_duals = np.split(duals, [len(program.row_lower)])
    if not len(cones):
        return row_duals, np.empty(0)
    u, first = cones.matrix @ x + cones.constant, cones.starts
    second, gradient = first + cones.rotated, 2 * u
    gradient[first] = gradient[second] = 0
    gradient[first] -= u[second]
    gradient[second] -= u[first]
    cone_duals = np.array(model.getAttr("QCPi", model.getQConstrs()))[cones.owners] * gradient
    cone_duals[quadrics.helped] = helper_duals

    # At a cone's apex that gradient vanishes, and the dual is whatever the columns' balance lacks.
    at_apex = (np.maximum(u[first], u[second]) < _APEX)[cones.owners]
    entries = np.flatnonzero(at_apex & ~quadrics.helped & (quadrics.columns != CONSTANT))
    columns, chosen = np.unique(quadrics.columns[entries], return_index=True)
    slope = (
        program.cost + 2 * program.quadratic * x - program.rows.T @ row_duals - cones.matrix.T @ cone_duals
    )
    cone_duals[entries[chosen]] += slope[columns] / quadrics.weights[entries[chosen]]
    return row_duals, cone_duals
