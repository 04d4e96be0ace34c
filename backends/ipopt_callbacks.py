"""A program in the form that cyipopt calls."""

import time

import numpy as np

from gridlang.arrays import Floats, Ints
from gridlang.ir import Program

from . import outcomes
from .derivatives import Derivatives
from .watch import Watch

UNCONVERGED_FEASIBILITY = 5e-8
"""Stricter than for an optimum: the cheapest of many iterates tends to be one that spends the tolerance."""

_NUDGES = (0.0, 1e-2, -1e-2, 1.0, -1.0, 10.0, -10.0)


class Callbacks:
    """The problem as cyipopt asks for it: without fixed columns, and without rows that hold no decision.

    Ipopt needs a variable and a Hessian entry. Failing that it gets an idle `v` at the cost `v^2 / 2`.
    """

    def __init__(self, program: Program, watch: Watch, deadline: float) -> None:
        self.derivatives = derivatives = Derivatives(program)
        self.reason = ""
        self.best: Floats | None = None
        self._program, self._watch, self._deadline = program, watch, deadline
        self._best_value, self._iterate = np.inf, np.empty(0)
        rows, columns = derivatives.jacobian_places
        self._rows, rows = np.unique(rows, return_inverse=True)
        self._jacobian_places = rows, columns
        self.decisions = len(derivatives.free)
        self.equations = int((program.row_lower == program.row_upper)[self._rows].sum())
        self._idle = int(not len(derivatives.hessian_places[0]))

    def limits(self, room: float) -> dict[str, object]:
        """Each equation becomes a range of the relative width `room`."""
        program, free = self._program, self.derivatives.free
        lower, upper = program.row_lower[self._rows], program.row_upper[self._rows]
        margin = np.where(lower == upper, room / 2 * np.maximum(1, np.abs(upper)), 0)
        return {
            "n": self.decisions + self._idle,
            "m": len(self._rows),
            "lb": np.concatenate([program.lower[free], np.full(self._idle, -np.inf)]),
            "ub": np.concatenate([program.upper[free], np.full(self._idle, np.inf)]),
            "cl": lower - margin,
            "cu": upper + margin,
        }

    def start(self, warm_start: Floats | None) -> Floats:
        """The given start, moved if need be to where every function and slope is defined."""
        program, derivatives, free = self._program, self.derivatives, self.derivatives.free
        start = np.nan_to_num(program.start, posinf=0, neginf=0)
        start = start if warm_start is None else np.where(np.isfinite(warm_start), warm_start, start)
        spread = np.random.default_rng(0).uniform(0.5, 1, len(free))
        lower, upper = program.lower[free], program.upper[free]
        for nudge in (*_NUDGES, 0.0):
            margin = np.minimum(abs(nudge), (upper - lower) / 4)
            z = np.clip(start[free] + nudge * spread, lower + margin, upper - margin)
            if all(
                np.isfinite(each(z)).all()
                for each in (derivatives.point, derivatives.gradient, derivatives.jacobian)
            ):
                break
        return np.concatenate([z, np.zeros(self._idle)])

    def point(self, z: Floats) -> Floats:
        return self.derivatives.point(z[: self.decisions])

    def on_all_rows(self, multipliers: Floats) -> Floats:
        spread = np.zeros(len(self._program.row_lower))
        spread[self._rows] = multipliers
        return spread

    def objective(self, z: Floats) -> float:
        value = self.derivatives.objective(z[: self.decisions]) + (z[self.decisions :] ** 2).sum() / 2
        return float(_defined(value))

    def gradient(self, z: Floats) -> Floats:
        self._iterate = z
        return _defined(np.concatenate([self.derivatives.gradient(z[: self.decisions]), z[self.decisions :]]))

    def constraints(self, z: Floats) -> Floats:
        return _defined(self.derivatives.rows(z[: self.decisions])[self._rows])

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, z: Floats) -> Floats:
        return _defined(self.derivatives.jacobian(z[: self.decisions]))

    def hessianstructure(self) -> tuple[Ints, ...]:
        idle = self.decisions + np.arange(self._idle)
        return tuple(np.concatenate([index, idle]) for index in self.derivatives.hessian_places)

    def hessian(self, z: Floats, multipliers: Floats, factor: float) -> Floats:
        values = self.derivatives.hessian(z[: self.decisions], self.on_all_rows(multipliers), factor)
        return _defined(np.concatenate([values, np.full(self._idle, factor)]))

    def intermediate(self, restoring: int, _iteration: int, value: float, broken: float, *_: object) -> bool:
        """Keep the best feasible iterate, and tell Ipopt whether to go on."""
        if (
            not restoring
            and broken <= UNCONVERGED_FEASIBILITY / 2
            and value < self._best_value
            and len(self._iterate)
        ):
            self.best, self._best_value = self._iterate, value
        if self._watch.should_stop(None, self._best_value):
            self.reason = self._watch.reason
        elif time.monotonic() >= self._deadline:
            self.reason = outcomes.TIME_LIMIT
        return not self.reason


def _defined(values: Floats) -> Floats:
    """Make Ipopt shorten a step that left a function's domain."""
    if not np.isfinite(values).all():
        from cyipopt import CyIpoptEvaluationError

        raise CyIpoptEvaluationError
    return values
