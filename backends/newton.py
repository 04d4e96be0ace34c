"""The built-in non-linear solver: a local optimum of a smooth program, with nothing to install."""

import time

import numpy as np
from attrs import evolve

from gridlang.backend import BackendError, Capabilities, Options, Solution
from gridlang.ir import Program

from . import outcomes
from .barrier import Barrier
from .clarabel import Clarabel
from .derivatives import with_bounds_as_rows
from .guard import Guarded

_MOST_ITERATIONS = 400
_NUDGES = (0.0, 1e-2, -1e-2, 1.0, -1.0)
_ENDINGS = {
    "infeasible": "the local solver found no feasible point",
    "diverged": "the local solver's iterates grow without limit; the model may be unbounded",
    "undefined": "the local solver met a function or a slope that is undefined at its point",
    "stopped": "the local solver did not converge",
}


class Newton(Guarded):
    name = "newton"
    capabilities = Capabilities(quadratic=True, nonlinear=True)

    def run(self, program: Program, options: Options) -> Solution:
        most = options.settings.get("max_iterations", _MOST_ITERATIONS)
        if options.settings.keys() - {"max_iterations"} or not isinstance(most, int):
            message = f"the backend 'newton' cannot take the options {dict(options.settings)}"
            raise BackendError(message, "its one option is 'max_iterations', a whole number")
        if not program.terms:
            return Clarabel().solve(program, evolve(options, settings={}))
        deadline, reason = time.monotonic() + options.time_limit, ""

        def stopped() -> bool:
            nonlocal reason
            is_late = time.monotonic() >= deadline
            is_asked = not is_late and options.progress and options.progress(None, None)
            reason = outcomes.TIME_LIMIT if is_late else outcomes.ON_REQUEST if is_asked else ""
            return bool(reason)

        start, given = np.nan_to_num(program.start, posinf=0, neginf=0), options.warm_start
        start = start if given is None else np.where(np.isfinite(given), given, start)
        spread, whole = np.random.default_rng(0).uniform(0.5, 1, program.width), with_bounds_as_rows(program)
        for nudge in _NUDGES:
            method = Barrier(whole, start + nudge * spread, given is not None)
            if (ending := method.run(most, stopped)) != "undefined" or method.iterations > 1:
                break
        x = method.x
        x[: program.decisions] = np.clip(x, program.lower, program.upper)[: program.decisions]
        if ending == "diverged" or outcomes.violation(program, x) > outcomes.FEASIBILITY:
            message = reason or _ENDINGS.get(ending, _ENDINGS["infeasible"])
            return Solution("error" if ending == "undefined" else "stopped", message=message)
        if ending != "optimal":
            return Solution("feasible", x, message=reason or _ENDINGS["stopped"])
        return Solution(
            "feasible", x, None, method.row_duals[: len(program.row_lower)], np.empty(0), "a local optimum"
        )
