"""A good integer solution of a convex program, with no proof."""

import functools

import numpy as np

from gridlang.arrays import Floats
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.convex.exchange import Exchange
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.runtime import Run


class Heuristics:
    def __init__(self, program: Program, provenance: Provenance, run: Run) -> None:
        self._program, self._provenance, self._run = program, provenance, run.quiet()
        self._rounding = Rounding(program, run)
        self.solve_relaxed = functools.partial(solve_continuous, run=self._run)
        self._lasting = program.integer & (provenance.operating_points(program.column_tags)[1] < 0)

    @functools.cached_property
    def exchange(self) -> Exchange:
        return Exchange(self._program, self._provenance, self._rounding, self._run)

    def complete(self, x: Floats) -> Solution:
        """The solution whose integers are nearest to those of `x`."""
        return self._rounding.complete(x, self.solve_relaxed)

    def dive(self, relaxed: Floats) -> Solution:
        """Round a little at a time, then exchange. Where no rounding is feasible, exchanges may lead to one."""
        dived = self._rounding.dive(relaxed, self._lasting, self.solve_relaxed)
        start = self._rounding.nearest(relaxed) if dived.x is None else dived.x
        improved = dived if start is None else self.improve(start)
        return min(
            dived, improved, key=lambda each: np.inf if each.x is None else self._program.value(each.x)
        )

    def improve(self, x: Floats, *, thorough: bool = False) -> Solution:
        """Exchange the lasting binaries of `x`, then round the rest. Few binaries are left to branch and bound."""
        exchange = self.exchange
        count = len(exchange.columns)
        if not exchange.applies or (thorough and count <= policy.PROVABLE_INTEGERS):
            return Solution("stopped")
        self._run.log.methods["exchange search"] = None
        found = exchange.improve(x, thorough=thorough)
        if found.x is None:
            return found
        rest = self._program.integer & ~self._lasting
        within = self._program.with_fixed(
            self._lasting & (np.abs(found.x - np.round(found.x)) < 1e-7), found.x
        )
        return (
            self._rounding.complete(found.x, self.solve_relaxed, within)
            if within.has_integers or rest.any()
            else found
        )


def round_and_improve(
    provenance: Provenance, poor: frozenset[bytes], program: Program, start: Floats | None, run: Run
) -> tuple[Solution, frozenset[bytes]]:
    """`start` needs only its lasting integers. `poor` states are skipped, and those found to be poor are returned."""
    heuristics = Heuristics(program, provenance, run)
    if start is not None:
        heuristics.exchange.shun(poor - {(start[heuristics.exchange.columns] > 0.5).tobytes()})
        if (found := heuristics.improve(start)).x is not None:
            return found, heuristics.exchange.poor_states()
        heuristics = Heuristics(program, provenance, run)
    relaxed = heuristics.solve_relaxed(program)
    if relaxed.x is None:
        return relaxed, poor
    return heuristics.dive(relaxed.x), heuristics.exchange.poor_states()
