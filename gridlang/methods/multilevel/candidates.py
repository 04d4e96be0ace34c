"""A level's decisions as points of the unit cube, in which the searches move."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gridlang.arrays import Bools, Floats, Ints
from gridlang.diagnostics import GridError, error
from gridlang.ir import Affine, Batch, Problem, Program
from gridlang.metaheuristics.beetles import ldbas
from gridlang.metaheuristics.swarm import particle_swarm
from gridlang.methods.convex.rounding import Rounding
from gridlang.methods.multilevel.bilevel import Level
from gridlang.methods.multiobjective.goals import Method
from gridlang.methods.runtime import Run
from gridlang.passes import CONIC, NONLINEAR, Lowered, NotConvexError, lower

MOST_ENUMERATED = 100_000
_ENUMERATED_AT_ONCE = 64
_MOST_REPAIRS, _repairs = 20_000, dict[bytes, Floats]()
"""An inner search makes much the same proposals in each scenario and for each outer candidate."""
SEARCH_NAMES = {"swarm": "particle swarm", "ldbas": "LDBAS", "enumerate": "enumeration"}


def candidates_of(problem: Problem, level: Level, run: Run) -> "Candidates":
    columns = problem.columns
    if not len(level.columns):
        span = level.search.span if level.search else None
        raise error(span, "there is nothing to search", "add 'decide ...' to the stage")
    own = open_columns(problem, level)
    found = Candidates(own, columns.lower[own], columns.upper[own], columns.integer[own])
    if columns.integer[own].any():
        lowered = lowered_anyhow(problem)
        found.keep_logic(
            lowered.program, lowered.in_program(Affine.of_columns(own[columns.integer[own]])).columns, run
        )
    return found


def open_columns(problem: Problem, level: Level) -> Ints:
    """The level's decisions that are not fixed."""
    columns = problem.columns
    own = level.columns[columns.lower[level.columns] < columns.upper[level.columns]]
    for column in own[~np.isfinite(columns.upper - columns.lower)[own]][:1]:
        element = problem.provenance.element(int(columns.tags[column]))
        message = f"a search needs a finite range for '{element.name}'"
        raise GridError([element.origin.diagnostic(message, "give it both limits")])
    return own


def lowered_anyhow(problem: Problem) -> Lowered:
    try:
        return lower(problem, CONIC)
    except NotConvexError:
        return lower(problem, NONLINEAR)


class Candidates:
    def __init__(self, columns: Ints, lower: Floats, upper: Floats, integer: Bools) -> None:
        self.columns, self._lower, self._upper, self._integer = columns, lower, upper, integer
        self._rounding: Rounding | None = None

    def keep_logic(self, program: Program, places: Ints, run: Run) -> None:
        """Move the integers to the nearest that keep the rows about integers alone, so a topology is always radial."""
        self._width, self._places, rounding = program.width, places, Rounding(program, run)
        self._rounding = rounding if rounding.restricts(places) else None
        logic, columns = rounding.restricted(np.isin(np.arange(program.width), places))
        parts = (*Batch.of_one(logic).arrays, logic.rows.indices, logic.rows.indptr, logic.integer)
        parts += (np.searchsorted(columns, places), rounding.matters[places], np.array(run.options.seed))
        self._digest = hashlib.blake2b(b"".join(each.tobytes() for each in parts), digest_size=16).digest()

    def propose(
        self,
        method: Method,
        evaluate: Callable[[list[Floats | None]], Floats],
        starts: list[Floats],
        weights: Floats,
        seed: int,
    ) -> Iterator[object]:
        """Yields after each iteration. `evaluate` gets None for a proposal that no repair made admissible."""
        if method.name == "enumerate" or not len(self.columns):
            if self.count > MOST_ENUMERATED:
                many = "endlessly many" if self.count == math.inf else f"{self.count:.3g}"
                message = f"there are {many} candidates, and 'enumerate' takes at most {MOST_ENUMERATED:,}"
                raise error(method.span, message, "let the decisions move in a few steps, or use 'swarm'")
            pending = self.every()
            return map(
                evaluate,
                iter(lambda: list[Floats | None](itertools.islice(pending, _ENUMERATED_AT_ONCE)), []),
            )
        search, size = (particle_swarm, "particles") if method.name == "swarm" else (ldbas, "beetles")
        return search(
            lambda points: evaluate([self.from_cube(point) for point in points]),
            np.array([self.to_cube(start) for start in starts]).reshape(-1, len(self.columns)),
            np.random.default_rng(seed),
            population=int(method.number(size, 15)),
            iterations=int(method.number("iterations", 15)),
            weights=weights,
        )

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
            if (key := self._digest + wishes[self._integer].tobytes()) not in _repairs:
                x = np.full(self._width, np.nan)
                x[self._places] = wishes[self._integer]
                if (nearest := self._rounding.nearest(x)) is None:
                    return None
                if len(_repairs) >= _MOST_REPAIRS:
                    _repairs.clear()
                _repairs[key] = nearest[self._places]
            whole = _repairs[key]
        values[self._integer] = whole
        return np.asarray(np.clip(values, self._lower, self._upper) + 0.0)
