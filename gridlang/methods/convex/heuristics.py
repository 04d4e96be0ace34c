"""A good integer solution of a convex program, with no proof."""

import functools

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.backend import Solution
from gridlang.ir import Program, Provenance
from gridlang.methods import policy
from gridlang.methods.blocks.coarse import coarsened
from gridlang.methods.blocks.continuous import solve_node
from gridlang.methods.convex.best_solution import BestSolution
from gridlang.methods.convex.exchange import Exchange
from gridlang.methods.convex.rounding import Rounding, lasting_integers
from gridlang.methods.convex.stepping import step_integers
from gridlang.methods.runtime import Run


class Heuristics:
    def __init__(self, program: Program, provenance: Provenance, run: Run) -> None:
        self._program, self._provenance, self._run = program, provenance, run.quiet()
        self._rounding = Rounding(program, run)
        self.solve_relaxed = functools.partial(solve_node, run=self._run)
        self._lasting = lasting_integers(program, provenance)

    @functools.cached_property
    def exchange(self) -> Exchange:
        return Exchange(self._program, self._provenance, self._rounding, self._run)

    def complete(self, x: Floats) -> Solution:
        """The solution whose integers are nearest to those of `x`."""
        return self._rounding.complete(x, self.solve_relaxed)

    def as_built(self) -> Solution:
        """The solution whose integers are nearest to their start values."""
        program = self._program
        return self.complete(
            np.where(self._provenance.is_private(program.column_tags), np.nan, program.start)
        )

    def dive(self, relaxed: Floats) -> Solution:
        """Round a little at a time, then exchange. Where no rounding is feasible, exchanges may lead to one."""
        dived = self._rounding.dive(relaxed, self._lasting, self.solve_relaxed)
        start = self._rounding.nearest(relaxed) if dived.x is None else dived.x
        improved = dived if start is None else self.improve(start)
        return min(
            dived, improved, key=lambda each: np.inf if each.x is None else self._program.value(each.x)
        )

    def improve(self, x: Floats, *, thorough: bool = False, limit: int | None = None) -> Solution:
        """Exchange the lasting binaries of `x`, then round the rest. Unless there is a `limit` on the
        states to try, a thorough search of few binaries is left to branch and bound.
        """
        exchange = self.exchange
        count = len(exchange.columns)
        if not len(exchange.movable) or (thorough and limit is None and count <= policy.PROVABLE_INTEGERS):
            return Solution("stopped")
        self._run.log.methods["exchange search"] = None
        found = exchange.improve(x, thorough=thorough, limit=limit)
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

    def step(self, best: BestSolution) -> None:
        """Move the integers that no exchange moves."""
        program, exchange = self._program, self.exchange
        movable = self._rounding.matters & ~self._provenance.is_private(program.column_tags)
        # The binaries that spell out an integer come after it, and carry its tag.
        movable &= np.isin(np.arange(program.width), np.unique(program.column_tags, return_index=True)[1])
        if best.x is not None:
            held = np.isin(np.arange(program.width), exchange.movable)
            within = program.with_fixed(held, best.x)
            step_integers(within, movable & ~held, self._rounding, self.solve_relaxed, best, self._run)


def round_and_improve(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    """`start` needs only its lasting integers. Those are chosen on merged periods, if that suits all periods."""
    lasting = lasting_integers(program, provenance)
    if lasting.any() and (coarse := coarsened(program, provenance, policy.FEW_PERIODS)):
        chosen = _rounded(provenance, coarse.program, None if start is None else coarse.of(start), run)
        if chosen.x is not None:
            found = _rounded(provenance, program.with_fixed(lasting, chosen.x[coarse.groups]), None, run)
            if found.x is not None:
                return evolve(found, bound=chosen.bound)
    return _rounded(provenance, program, start, run)


def _rounded(provenance: Provenance, program: Program, start: Floats | None, run: Run) -> Solution:
    """With the bound of the relaxation, if that had to be solved."""
    heuristics = Heuristics(program, provenance, run)
    if start is not None and (found := heuristics.improve(start)).x is not None:
        return evolve(found, bound=None)
    relaxed = heuristics.solve_relaxed(program)
    if relaxed.x is None or not program.has_integers:
        return relaxed
    found = heuristics.dive(relaxed.x)
    return evolve(found, status="stopped" if found.x is None else "feasible", bound=relaxed.bound)
