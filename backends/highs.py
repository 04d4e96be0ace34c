"""HiGHS: linear programs with or without integers, and convex quadratic ones without."""

import threading
import time
from typing import Any

import numpy as np

from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import outcomes
from .guard import VERTEX_REACH, Guarded
from .watch import Watch, finite

_scheduler = threading.local()
_REACH_WITH_SQUARES = 100.0
_LIMITS = ("kIterationLimit", "kSolutionLimit", "kMemoryLimit", "kObjectiveBound", "kObjectiveTarget")
# Restarts and strong branching pay only in a long search.
_BRIEF = {"mip_allow_restart": False, "mip_pscost_minreliable": 0}


class Highs(Guarded):
    name = "highs"
    capabilities = Capabilities(integers=True, quadratic=True)

    def reach(self, program: Program) -> float:
        """With squares, HiGHS adds a small one to every column, which pulls large values towards zero."""
        return _REACH_WITH_SQUARES if program.quadratic.any() else VERTEX_REACH

    def run(self, program: Program, options: Options) -> Solution:
        import highspy

        began = time.monotonic()
        if program.has_integers and program.quadratic.any():
            raise BackendError(
                "HiGHS takes no squares together with integer decisions", "use '--backend scip'"
            )
        highs = highspy.Highs()
        _configure(highs, options)
        if _load(highs, program) == highspy.HighsStatus.kError:
            return Solution("error", message="HiGHS rejected the model: a coefficient is too large")
        if options.warm_start is not None and program.has_integers:
            given = np.flatnonzero(np.isfinite(options.warm_start))
            if len(given):
                start = np.clip(options.warm_start, program.lower, program.upper)
                highs.setSolution(len(given), given.astype(np.int32), start[given])
        with Watch(options) as watch:
            _run(highs, program, watch)
        if highs.getModelStatus().name in ("kUnboundedOrInfeasible", "kUnbounded"):
            return outcomes.infeasible_or_unbounded(self, program, options, began)
        return _solution(highs, program, watch)


def _configure(highs: Any, options: Options) -> None:
    import highspy

    settings = {
        "output_flag": False,
        "mip_rel_gap": float(options.gap),
        "time_limit": max(float(options.time_limit), 0.0),
        "threads": options.threads,
        "random_seed": options.seed % 2**31,
        **({**_BRIEF, "mip_max_nodes": min(options.node_limit, 2**30)} if options.node_limit else {}),
        **options.settings,
    }
    for name, value in settings.items():
        known, kind = highs.getOptionType(name)
        if known != highspy.HighsStatus.kOk:
            raise BackendError(f"HiGHS has no option '{name}'", "see the list of options in HiGHS's manual")
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if highs.setOptionValue(name, text) == highspy.HighsStatus.kError:
            raise BackendError(
                f"HiGHS does not take {value!r} for '{name}'",
                f"give a value of type {kind.name[1:].lower()} within the range in HiGHS's manual",
            )


def _load(highs: Any, program: Program) -> Any:
    import highspy

    rows, squared = program.rows, program.quadratic != 0
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return highs.passModel(
        program.width,
        rows.shape[0],
        rows.nnz,
        int(squared.sum()),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.HessianFormat.kTriangular),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        rows.indptr,
        rows.indices,
        rows.data,
        np.concatenate([[0], np.cumsum(squared)]),
        np.flatnonzero(squared),
        2 * program.quadratic[squared],
        program.integer & program.has_integers,
    )


def _run(highs: Any, program: Program, watch: Watch) -> None:
    import highspy

    integers = program.has_integers

    def poll(_kind: int, _message: str, state: Any, answer: Any, _data: object) -> None:
        figures = (state.mip_dual_bound, state.mip_primal_bound) if integers else ()
        if watch.should_stop(*figures):
            answer.user_interrupt = True

    highs.setCallback(poll, None)
    for name, kind in highspy.cb.HighsCallbackType.__members__.items():
        if name.endswith("Interrupt") and ("Mip" in name) == integers:
            highs.startCallback(kind)

    # Each calling thread has one pool of workers, and HiGHS refuses to run with another size.
    threads = highs.getOptionValue("threads")[1]
    if getattr(_scheduler, "threads", None) != threads:
        highs.resetGlobalScheduler(True)
        _scheduler.threads = threads
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
        highs.resetGlobalScheduler(True)  # Another user of highspy resized the pool.
        highs.run()


def _solution(highs: Any, program: Program, watch: Watch) -> Solution:
    import highspy

    status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(found.col_value) if feasible else None
    # Where no search has begun, the bound is still its default of zero.
    searched = program.has_integers and info.valid and info.mip_node_count >= 0
    bound = finite(info.mip_dual_bound) if searched else None
    match status.name:
        case "kOptimal" if x is not None:
            if program.has_integers:
                return Solution("optimal", x, bound)
            duals = np.array(found.row_dual) if found.dual_valid else None
            return Solution("optimal", x, program.value(x), duals, np.empty(0))
        case "kInfeasible":
            return Solution("infeasible")
        case "kTimeLimit":
            return outcomes.cut_short(x, bound, watch.reason or outcomes.TIME_LIMIT)
    message = f"HiGHS: {highs.modelStatusToString(status).lower()}"
    if watch.reason or status.name in _LIMITS or x is not None:
        return outcomes.cut_short(x, bound, watch.reason or message)
    return Solution("error", message=message)
