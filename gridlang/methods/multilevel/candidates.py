"""A level's decisions as points of the unit cube, in which the searches move."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError, error
from gridlang.ir import Affine, Problem
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.runtime import Run
from gridlang.passes import CONIC, NONLINEAR, NotConvexError, lower


class Candidates:
    """Integers are moved to the nearest that keep the rows about integers alone, so a topology is always radial."""

    def __init__(self, problem: Problem, level: Level, run: Run) -> None:
        columns = problem.columns
        if not len(level.columns):
            span = level.search.span if level.search else None
            raise error(span, "there is nothing to search", "add 'decide ...' to the stage")
        self.columns = level.columns[columns.lower[level.columns] < columns.upper[level.columns]]
        self._lower, self._upper = columns.lower[self.columns], columns.upper[self.columns]
        self._integer = columns.integer[self.columns]
        for column in self.columns[~np.isfinite(self._upper - self._lower)][:1]:
            element = problem.provenance.element(int(columns.tags[column]))
            message = f"a search needs a finite range for '{element.name}'"
            raise GridError([element.origin.diagnostic(message, "give it both limits")])
        self._rounding: Rounding | None = None
        if self._integer.any():
            try:
                lowered = lower(problem, CONIC)
            except NotConvexError:
                lowered = lower(problem, NONLINEAR)
            self._width = lowered.program.width
            self._places = lowered.in_program(Affine.of_columns(self.columns[self._integer])).columns
            rounding = Rounding(lowered.program, run)
            self._rounding = rounding if rounding.restricts(self._places) else None

    @property
    def count(self) -> float:
        return math.prod((self._upper - self._lower + 1).tolist()) if self._integer.all() else math.inf

    def every(self) -> Iterator[Floats]:
        ranges = (range(int(low), int(high) + 1) for low, high in zip(self._lower, self._upper, strict=True))
        return (np.array(values, float) for values in itertools.product(*ranges))

    def to_cube(self, point: Floats) -> Floats:
        shares = (point[self.columns] - self._lower + self._integer / 2) / (
            self._upper - self._lower + self._integer
        )
        return np.asarray(np.clip(shares, 0, 1))

    def from_cube(self, point: Floats) -> Floats | None:
        """Each value of an integer has an equal share of its axis."""
        values = self._lower - self._integer / 2 + point * (self._upper - self._lower + self._integer)
        whole = np.round(values[self._integer])
        if self._rounding:
            # A binary's whole axis expresses a preference, which is what orders the lines of a spanning tree.
            wishes = np.where(self._upper - self._lower == 1, self._lower + point, values)
            x = np.full(self._width, np.nan)
            x[self._places] = wishes[self._integer]
            nearest = self._rounding.nearest(x)
            if nearest is None:
                return None
            whole = nearest[self._places]
        values[self._integer] = whole
        return np.asarray(np.clip(values, self._lower, self._upper) + 0.0)
