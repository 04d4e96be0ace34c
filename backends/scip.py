"""SCIP: linear, quadratic and conic programs, with or without integers."""

import time
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import outcomes
from .guard import Guarded
from .quadrics import Quadrics, as_quadrics
from .silence import quiet_scip
from .term_equations import term_equations
from .watch import Watch, finite

_DEFAULTS: dict[str, object] = {
    # SCIP's own handler prints.
    "misc/catchctrlc": False,
    # SoPlex prints when it is asked for more digits than it has.
    "constraints/nonlinear/tightenlpfeastol": False,
    # The search for symmetry can run for ever on cones, heeding no time limit.
    "misc/usesymmetry": 0,
}
# The work that SCIP spends on products of variables is lost on these.
_FOR_CONVEX = {
    "propagating/obbt/freq": -1,
    "heuristics/mpec/freq": -1,
    "nlhdlr/bilinear/enabled": False,
    "separating/rlt/freq": -1,
}
# Where impedances are tiny, putting one variable in place of another makes SCIP call a feasible model infeasible.
_FOR_TERMS = {"presolving/donotaggr": True, "presolving/donotmultaggr": True, "heuristics/mpec/freq": -1}
# The linear programs are large and degenerate, so each one spent on a cut or a trial branch is dear.
_FOR_INTEGERS_IN_CONES = {
    "separating/aggregation/freq": -1,
    "branching/relpscost/maxreliable": 1,
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 10,
    "separating/gomory/freq": -1,
    "lp/pricing": "d",
}
_STATIONARITY = 1e-5


class Scip(Guarded):
    name = "scip"
    capabilities = Capabilities(
        integers=True,
        cones=True,
        quadratic=True,
        exclusive=True,
        global_search=True,
        outer_approximation=True,
    )

    def proves_bound(self, program: Program, options: Options) -> bool:
        return True

    @quiet_scip()
    def run(self, program: Program, options: Options) -> Solution:
        import pyscipopt

        began = time.monotonic()
        model = pyscipopt.Model()
        model.hideOutput()
        _configure(model, program, options)
        quadrics = as_quadrics(program, help_all=not outcomes.is_search(program))
        try:
            with Watch(options) as watch:
                variables, rows = _load(model, quadrics)
                if options.warm_start is not None and (program.has_integers or program.terms):
                    _suggest(model, variables, program, options.warm_start)
                left = outcomes.time_left(options, began)
                model.setParam("limits/time", min(left, model.getParam("limits/time")))
                failure = _run(model, watch)
            if model.getStatus() in ("inforunbd", "unbounded"):
                return outcomes.infeasible_or_unbounded(self, program, options, began)
            solution = _solution(model, variables[: program.width], watch.reason, failure)
            if solution.status != "optimal" or outcomes.is_search(program):
                return solution
            return _with_duals(solution, program, _row_duals(model, variables, rows, quadrics.program))
        finally:
            model.freeProb()


def _configure(model: Any, program: Program, options: Options) -> None:
    from pyscipopt import SCIP_PARAMSETTING

    if not outcomes.is_search(program):
        # The duals are those of the last linear program, so its rows must stay the program's own.
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.disablePropagation()
    elif len(program.cones) and not program.terms:
        model.setParams({**_FOR_INTEGERS_IN_CONES, "nlp/disable": options.warm_start is not None})
    model.setParams(
        {
            **_DEFAULTS,
            **(_FOR_TERMS if program.terms else _FOR_CONVEX),
            "limits/gap": min(options.gap, model.infinity())
            if outcomes.is_search(program)
            else outcomes.FEASIBILITY,
            "lp/threads": min(options.threads, 64),
            "randomization/randomseedshift": options.seed % 2**30,
        }
    )
    if options.node_limit:
        model.setParam("limits/nodes", options.node_limit)
    if not options.interior:
        model.setParam("nlp/disable", True)
    known = model.getParams() if options.settings else {}
    for name, value in options.settings.items():
        if name not in known:
            raise BackendError(f"SCIP has no parameter '{name}'", "names look like 'limits/nodes'")
        try:
            model.setParam(name, value)
        except (ValueError, TypeError, OverflowError) as error:
            mend = f"give a value like the present one, {known[name]!r}"
            raise BackendError(f"SCIP does not take {value!r} for '{name}'", mend) from error


def _load(model: Any, quadrics: Quadrics) -> tuple[list[Any], list[Any]]:
    """Expressions are made straight from their terms, which is several times faster than adding them up."""
    import pyscipopt
    from pyscipopt.scip import Expr, ExprCons, Term

    program, infinity = quadrics.program, model.infinity()

    def limits(values: Floats) -> list[float]:
        return list(np.clip(values, -infinity, infinity).tolist())

    binary = (program.lower >= 0) & (program.upper <= 1)
    kinds = np.where(program.integer & program.has_integers, np.where(binary, "B", "I"), "C").tolist()
    variables = [
        model.addVar("", kind, low, high, cost)
        for kind, low, high, cost in zip(
            kinds, limits(program.lower), limits(program.upper), program.cost.tolist(), strict=True
        )
    ]
    model.addObjoffset(program.offset)

    matrix = program.rows.copy()
    matrix.sum_duplicates()
    terms = [Term(variable) for variable in variables]
    keys, weights, ends = (
        [terms[j] for j in matrix.indices.tolist()],
        matrix.data.tolist(),
        matrix.indptr.tolist(),
    )
    rows = [
        model.addCons(ExprCons(Expr(dict(zip(keys[a:b], weights[a:b], strict=True))), low, high))
        for a, b, low, high in zip(
            ends, ends[1:], limits(program.row_lower), limits(program.row_upper), strict=False
        )
    ]

    for products in quadrics.products():
        body: dict[Any, float] = {}
        for weight, *factors in products:
            term = Term(*(variables[j] for j in factors if j >= 0))
            body[term] = body.get(term, 0.0) + weight
        model.addCons(ExprCons(Expr(body), rhs=0.0))

    for sense, body in term_equations(program, variables, pyscipopt):
        model.addCons(body == 0 if sense == "==" else body <= 0)

    for pair in program.exclusive.tolist():
        model.addConsSOS1([variables[j] for j in pair])

    # SCIP's objective is linear. One limit for each square gives tighter cuts than one for their sum.
    for j in np.flatnonzero(program.quadratic).tolist():
        square = model.addVar("", "C", 0.0, None, float(program.quadratic[j]))
        model.addCons(ExprCons(Expr({Term(variables[j], variables[j]): 1.0, Term(square): -1.0}), rhs=0.0))
        variables.append(square)
    return variables, rows


def _suggest(model: Any, variables: list[Any], program: Program, start: Floats) -> None:
    """Give a feasible start as it is, and otherwise its integers for SCIP to complete."""
    start = np.clip(np.where(program.integer, np.round(start), start), program.lower, program.upper)
    if outcomes.violation(program, start) <= outcomes.FEASIBILITY:
        cones = program.cones
        entries = (cones.matrix @ start + cones.constant)[as_quadrics(program).helped]
        values = np.concatenate([start, entries, start[program.quadratic != 0] ** 2])
        whole = model.createSol()
        for variable, value in zip(variables, values.tolist(), strict=True):
            model.setSolVal(whole, variable, value)
        if model.checkSol(whole, printreason=False, original=True):
            model.addSol(whole)
            return
        model.freeSol(whole)
    given = np.flatnonzero(program.integer & np.isfinite(start)).tolist()
    if given:
        partial = model.createPartialSol()
        for j in given:
            model.setSolVal(partial, variables[j], float(start[j]))
        model.addSol(partial)
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)


def _run(model: Any, watch: Watch) -> str:
    """Solve, and return SCIP's complaint if it gave up."""
    from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE, Eventhdlr

    events = ("PRESOLVEROUND", "FIRSTLPSOLVED", "LPSOLVED", "NODEFOCUSED", "BESTSOLFOUND", "ROWADDEDLP")

    class Poll(Eventhdlr):  # type: ignore[misc]
        def eventinit(self) -> None:
            for event in events:
                model.catchEvent(getattr(SCIP_EVENTTYPE, event), self)

        def eventexec(self, _event: object) -> None:
            stage = model.getStage()
            if stage in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING):
                best = model.getSolObjVal(model.getBestSol()) if model.getNSols() else None
                if watch.should_stop(model.getDualbound(), best):
                    model.interruptSolve()

    model.includeEventhdlr(Poll(), "watch", "reports progress and stops on request")
    try:
        model.optimizeNogil()
    except Exception as error:  # pyscipopt raises the base class.
        return str(error)
    return ""


def _solution(model: Any, variables: list[Any], reason: str, failure: str) -> Solution:
    status, x = model.getStatus(), None
    if model.getNSols():
        best = model.getBestSol()
        x = np.array([model.getSolVal(best, variable) for variable in variables])
    if failure:
        return Solution("error" if x is None else "feasible", x, message=failure)
    if status == "infeasible":
        return Solution("infeasible")
    bound = finite(model.getDualbound())
    if x is not None and status in ("optimal", "gaplimit"):
        return Solution("optimal", x, bound)
    return outcomes.cut_short(
        x, bound, reason or (outcomes.TIME_LIMIT if status == "timelimit" else f"SCIP stopped: {status}")
    )


def _row_duals(model: Any, variables: list[Any], rows: list[Any], loaded: Program) -> Floats:
    """The duals of the last linear outer approximation."""
    duals, matrix = np.array([model.getDualsolLinear(row) for row in rows], float), loaded.rows
    # SCIP makes a bound of a row with one column, so its dual is in that column's reduced cost.
    explained = set()
    for i in np.flatnonzero(np.diff(matrix.indptr) == 1).tolist():
        column, weight = matrix.indices[matrix.indptr[i]], matrix.data[matrix.indptr[i]]
        if weight and not duals[i] and column not in explained:
            dual = model.getVarRedcost(model.getTransformedVar(variables[column])) / weight
            limit = loaded.row_lower[i] if dual > 0 else loaded.row_upper[i]
            if abs(weight * model.getVal(variables[column]) - limit) <= outcomes.FEASIBILITY:
                duals[i] = dual
                explained.add(column)
    return duals


def _with_duals(solution: Solution, program: Program, duals: Floats) -> Solution:
    """Keep the duals only if they fit the point. Those of the cones belong to their helpers' rows."""
    x = solution.x
    assert x is not None
    row_duals, cone_duals = np.split(duals, [len(program.row_lower)])
    gradient = program.cost + 2 * program.quadratic * x
    slope = gradient - program.rows.T @ row_duals - program.cones.matrix.T @ cone_duals
    room = np.where(slope > 0, x - program.lower, program.upper - x) > outcomes.FEASIBILITY
    # A square's slope is that of its last tangent, which is only as near as the root of the tolerance.
    allowed = _STATIONARITY * max(1, np.abs(gradient).max()) + 4e-3 * program.quadratic
    if (np.abs(slope) > allowed)[room].any():
        return solution
    return evolve(solution, row_duals=row_duals, cone_duals=cone_duals)
