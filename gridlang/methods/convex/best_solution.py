"""The best solution and the best bound of one convex program. No check has yet said that it is true."""

import math

from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import Solution, Status
from gridlang.gap import relative_gap
from gridlang.ir import Program
from gridlang.methods.runtime import Run


class BestSolution:
    def __init__(self, program: Program, run: Run) -> None:
        self._program, self._run = program, run
        self._found = Solution("stopped")
        self.cost, self.bound = math.inf, -math.inf

    @property
    def x(self) -> Floats | None:
        return self._found.x

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    @property
    def closed(self) -> bool:
        return self.gap <= self._run.gap

    def offer(self, found: Solution) -> bool:
        """Keep a feasible point if it is the best so far."""
        if found.x is None or (cost := self._program.value(found.x)) >= self.cost:
            return False
        self._found, self.cost = found, cost
        self._run.report(self.bound, self.cost)
        return True

    def prove(self, bound: float | None) -> None:
        if bound is not None and bound > self.bound:
            self.bound = bound
        self._run.report(self.bound, self.cost)

    def solution(self) -> Solution:
        bound = min(self.bound, self.cost) if math.isfinite(self.bound) else None
        status: Status = "stopped" if self.x is None else "optimal" if self.closed else "feasible"
        return evolve(self._found, status=status, bound=bound)
