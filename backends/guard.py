"""What stands between a solver's word and a backend's answer.

A solver drops tiny numbers, reads huge ones as infinite, and measures its errors against the largest number in
sight. A user's options can make it stop anywhere and still say "optimal". So far limits are left out, and an answer
that such numbers or options may have caused is tried again in other units, or claims less.
"""

import time
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridlang.backend import Backend, Options, Solution
from gridlang.ir import Program

from . import evidence, far_limits, outcomes, rescaling

INTERIOR_REACH, VERTEX_REACH = 1e4, 1e8
"""The largest values at which a method is accurate. Programs come scaled, so that most are near 1."""

_MISS, _MISS_WITH_SETTINGS, _GAP_NOISE = 1e-4, 1e-3, 1e-5
_CUT_OFFS = ("objective_bound", "cutoff")
_POLISHES = 3
_OUT_OF_RANGE = "the model's numbers are too far apart for the solver; look for a huge or tiny value"


class Guarded(Backend):
    """A bundled backend. It implements `run`, and callers use `solve`."""

    @abstractmethod
    def run(self, program: Program, options: Options) -> Solution:
        """The solver's own answer to a well-formed program that has columns."""

    def reach(self, program: Program) -> float:
        return VERTEX_REACH

    def proves_bound(self, program: Program, options: Options) -> bool:
        """Whether the bound of a continuous program is the solver's own at any tolerance, and not just its value."""
        return False

    def solve(self, program: Program, options: Options) -> Solution:
        outcomes.require_fit(self, program)
        with np.errstate(all="ignore"):
            if (known := outcomes.without_solver(program)) is not None:
                return known
            program = outcomes.uncrossed(program)
            if program.terms:
                return self.run(program, options)
            if (even := rescaling.evened(program)) is None:
                return self.held_to_options(program, _Trial(self, program, options).answer(), options)
            found = _Trial(self, even.program, even.options(options)).answer()
            found = even.restore(self.held_to_options(even.program, found, options))
            return (
                found if found.x is None else evolve(found, x=np.clip(found.x, program.lower, program.upper))
            )

    def held_to_options(self, program: Program, found: Solution, options: Options) -> Solution:
        """Claim no more than is so at `options.gap`, whatever the user's settings told the solver to accept."""
        settings = {name.lower(): value for name, value in options.settings.items()}
        given = [settings[name] for name in _CUT_OFFS if name in settings]
        cut_off = min((float(str(value)) for value in given), default=np.inf)
        if found.status == "infeasible" and cut_off < np.inf:
            return Solution(
                "stopped", message="no solution is better than the cut-off in the solver's options"
            )
        if found.bound is not None and program.needs_branching:
            found = evolve(found, bound=min(found.bound, cut_off))
        if found.x is None or not (settings or program.needs_branching):
            return found
        if settings and evidence.miss(program, found.x) > _MISS_WITH_SETTINGS:
            return Solution(
                "error", message="with these options, the solver's point breaks the model's limits"
            )
        if found.status != "optimal" or found.bound is None:
            return found
        value, bound = program.value(found.x), found.bound
        noise = _GAP_NOISE * max(1, abs(value))
        if found.row_duals is not None and not self.proves_bound(program, options):
            shown = evidence.dual_bound(program, found)
            bound = -np.inf if shown is None else shown if shown < bound - noise else bound
        if value - bound <= options.gap * abs(value) + noise:
            return evolve(found, bound=bound)
        message = "the solver stopped at a wider gap than was asked for"
        return Solution("feasible", found.x, bound if np.isfinite(bound) else None, message=message)


class _Trial:
    """The solves of one program, which share its time limit. An ordinary program takes one."""

    def __init__(self, backend: Guarded, program: Program, options: Options) -> None:
        self._backend, self._program, self._options = backend, program, options
        self._began, self._reach = time.monotonic(), backend.reach(program)
        self._halt: Solution | None = None

    def answer(self) -> Solution:
        program, near = self._program, far_limits.dropped(self._program, self._reach)
        found = self._run(near)
        if found.x is not None and self._is_accurate(found):
            cheaper = evidence.overlooked_costs(program.cost, program.lower, program.upper, found.x)
            doubtful = found.status == "optimal" and (cheaper or evidence.overlooked_entries(program))
            return self._improved(found, cheaper=bool(cheaper)) if doubtful else found
        if found.status == "stopped":
            return found
        if found.status == "infeasible":
            return self._infeasible(found, near)
        if found.status == "error" and near is program and evidence.largest_number(program) <= self._reach:
            return found
        return self._with_far_limits(found, near)

    def _with_far_limits(self, found: Solution, near: Program) -> Solution:
        """Either they matter, or the values are too large for the solver's tolerances."""
        program, known = self._program, [found]
        if found.status == "unbounded":
            inner = far_limits.pulled_in(program, self._reach)
            found = found if near is program else self._run(inner)
            if found.status == "unbounded" and not evidence.has_tiny_entries(inner, evidence.TINY**0.5):
                return found
            known = [found if found.x is None else Solution("feasible", found.x, message=_OUT_OF_RANGE)]

        def attempts() -> Iterator[Solution]:
            if near is program or self._holds(known[0]):
                yield known[0]
            if near is not program:
                yield self._run(program)
            yield self._rescaled(rescaling.balanced(program))

        for last in attempts():
            other = self._polished(last)
            if other.status == "optimal" and not self._is_beaten(other, known):
                return other
            known.append(other)
        if last.status == found.status == "unbounded":
            return last
        if last.status == "infeasible" and not any(map(self._holds, known)):
            return self._infeasible(last, program)
        return self._best_of(known)

    def _run(self, program: Program, scaled: rescaling.Rescaled | None = None) -> Solution:
        if self._halt:
            return self._halt
        if not evidence.is_readable(program):
            return Solution("error", message=_OUT_OF_RANGE)
        options = evolve(self._options, time_limit=outcomes.time_left(self._options, self._began))
        found = self._backend.run(program, scaled.options(options) if scaled else options)
        if found.status in ("stopped", "feasible") and found.message in outcomes.HALTS:
            self._halt = Solution("stopped", message=found.message)
        return found

    def _rescaled(self, scaled: rescaling.Rescaled, *, near: bool = False) -> Solution:
        program = far_limits.dropped(scaled.program, self._reach) if near else scaled.program
        return scaled.restore(self._run(program, scaled))

    def _holds(self, found: Solution, tolerance: float = _MISS) -> bool:
        return found.x is not None and evidence.miss(self._program, found.x) <= tolerance

    def _is_accurate(self, found: Solution) -> bool:
        """Among values near 1, a solver's own tolerances are the judge."""
        assert found.x is not None
        largest = np.abs(found.x).max()
        return bool(largest <= self._reach and (largest <= 100 or self._holds(found)))

    def _polished(self, found: Solution) -> Solution:
        """Solve again in the units of the point, until it stays. One that keeps growing is no optimum."""
        if found.x is None or found.status != "optimal":
            return found
        value = self._program.value
        for _ in range(_POLISHES):
            assert found.x is not None
            scaled = rescaling.around(self._program, found.x)
            again = self._rescaled(scaled, near=True)
            if again.x is None or again.status != "optimal":
                break
            moved = np.abs(again.x / scaled.sizes)[~self._program.integer].max(initial=0)
            # Where many points are optimal, the point may move and the cost stay.
            level = abs(value(again.x) - value(found.x)) <= _GAP_NOISE * max(1, abs(value(again.x)))
            stays = moved <= (self._reach if level else 2)
            if stays and self._holds(again) and not self._is_beaten(again, [found]):
                return again
            found = again
        return Solution("feasible", found.x, message=_OUT_OF_RANGE)

    def _is_beaten(self, found: Solution, others: list[Solution]) -> bool:
        """Whether a true point costs less than its bound."""
        if found.bound is None:
            return False
        least = found.bound - 10 * _GAP_NOISE * max(1, abs(found.bound))
        return any(
            other.x is not None
            and self._program.value(other.x) < least
            and self._holds(other, outcomes.FEASIBILITY)
            for other in others
        )

    def _improved(self, found: Solution, *, cheaper: bool) -> Solution:
        """Look again at costs or entries that the solver overlooks, in units in which they count."""
        program = self._program
        assert found.x is not None
        ends = np.where(program.cost > 0, program.lower, program.upper)
        ends = np.where(evidence.is_tiny(program.cost), ends, found.x)
        is_known = cheaper and np.isfinite(ends).all()
        scaled = rescaling.around(program, ends) if is_known else rescaling.balanced(program)
        other = self._rescaled(scaled)
        if other.status == "unbounded" and not evidence.has_tiny_entries(scaled.program):
            return other if far_limits.dropped(scaled.program, self._reach) is scaled.program else found
        return self._polished(other) if self._is_beaten(found, [other]) else found

    def _infeasible(self, found: Solution, near: Program) -> Solution:
        """It stands unless other units show a point.

        An interior-point method also mistakes a large cost or a distant solution for none. There the verdict must
        come again with no cost, in the units of the columns' least values.
        """
        is_large = self._reach < VERTEX_REACH and evidence.largest_number(near) > 100 * self._reach
        if not is_large and not evidence.has_tiny_entries(near):
            return found
        other = self._polished(self._rescaled(rescaling.balanced(near)))
        if self._holds(other, outcomes.FEASIBILITY / 10):
            return other
        if not is_large:
            return found
        last = self._rescaled(
            rescaling.around(outcomes.without_cost(near), np.clip(0, near.lower, near.upper))
        )
        if last.x is None:
            return found if "infeasible" in (other.status, last.status) else last
        last = self._polished(Solution("optimal", last.x))
        return last if last.status == "optimal" else self._best_of([other, last])

    def _best_of(self, known: list[Solution]) -> Solution:
        """With no verdict to trust, the best true point. Only a solve that was cut short keeps its bound."""
        if points := [each for each in known if self._holds(each)]:
            best = min(points, key=lambda each: self._program.value(np.asarray(each.x)))
            return best if best.status == "feasible" else Solution("feasible", best.x, message=_OUT_OF_RANGE)
        failures = (each for each in known if each.status in ("stopped", "error"))
        return self._halt or next(failures, Solution("error", message=_OUT_OF_RANGE))
