"""A problem that is compiled for one operating point, and holds for all of them.

What varies by period or scenario is a column of data. Arrays of values are by column and operating point, and
operating points are numbered by scenario, then period.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, are_close, join
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.problem import Atom, Columns, Problem

SCENARIO, TIME = 0, 1
LOWER, UPPER, START = 0, 1, 2
_NUMBERS_AT_ONCE = 1 << 22


@frozen(eq=False)
class Given:
    """Columns of data, with `numbers` by scenario, period and column. One that has a `name` can be replaced.

    For the value of a sum, `terms` is the least size of what was added up, against which a row's miss is judged.
    """

    columns: Ints
    numbers: Floats
    name: str = ""
    terms: Floats | float = 0.0


@frozen(eq=False)
class Link:
    """Columns that stand for a function of their arguments along an axis, and so tie operating points together.

    `shift` rolls by `parameter` and keeps the axis. `at`, `sum`, `max`, `cvar` and `quantile` remove it. Over
    scenarios, `sum` is the expectation. For `at` and `max`, the parameter is the first position that counts.
    A `max` may have the position at which it stops before that.
    """

    function: str
    axis: int
    columns: Ints
    arguments: Affine
    parameter: Floats

    @property
    def stop(self) -> int | None:
        return int(self.parameter[0]) if self.function == "max" and len(self.parameter) > 1 else None

    def value(self, u: Floats, probabilities: Floats) -> Floats:
        """For arguments by scenario, period and column."""
        first, u = int(self.parameter[-1]), np.moveaxis(u, self.axis, 0)
        if self.function == "shift":
            return np.moveaxis(np.roll(u, first, 0), 0, self.axis)
        if self.function == "sum":
            found = np.tensordot(probabilities, u, 1) if self.axis == SCENARIO else u.sum(axis=0)
        elif self.function in ("at", "max"):
            found = u[first] if self.function == "at" else u[first : self.stop].max(axis=0)
        else:
            found = functions.value(self.function, u, self.parameter)
        return np.expand_dims(found, self.axis)


@frozen(eq=False)
class Template:
    """`derived` are the atoms of data alone. `ends` holds the data columns, or -1, that give each column its
    lower limit, its upper limit and its start. The data must keep all `conditions` over zero.

    A `flat` template has lost its axes: each of its operating points counts as a scenario.
    """

    problem: Problem
    shape: tuple[int, int]
    probabilities: Floats
    given: tuple[Given, ...]
    derived: tuple[Atom, ...]
    links: tuple[Link, ...]
    ends: Ints
    conditions: Affine
    flat: bool = False

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def width(self) -> int:
        return len(self.problem.columns)

    @property
    def integers(self) -> int:
        """At all operating points."""
        tags = self.problem.columns.tags[self.problem.columns.integer & self.variables]
        return int(np.where(self.axes(tags), self.shape, 1).prod(axis=1).sum())

    @functools.cached_property
    def is_data(self) -> Bools:
        columns = [each.columns for each in self.given] + [each.columns for each in self.derived]
        return self._mask(join(columns, np.int64))

    @functools.cached_property
    def terms(self) -> Floats:
        """Those of the `given`, by column."""
        terms = np.zeros(self.width)
        for given in self.given:
            terms[given.columns] = given.terms
        return terms

    @functools.cached_property
    def variables(self) -> Bools:
        return self.problem.variables & ~self.is_data & ~self.is_link

    @functools.cached_property
    def is_link(self) -> Bools:
        return self._mask(join([link.columns for link in self.links], np.int64))

    @functools.cached_property
    def steps(self) -> list[Atom | Link]:
        """The atoms and links of decisions, each after those that it is made from."""
        steps: list[Atom | Link] = [*self.problem.atoms, *self.links]
        return sorted(steps, key=lambda step: step.columns[0])

    def axes(self, tags: Ints) -> Bools:
        """For each tag, whether it is by scenario and whether it is by period."""
        return np.column_stack(self.problem.provenance.operating_points(tags)) >= 0

    def reached_from(self, sources: Bools) -> Bools:
        """These columns, and the atoms and links that are made from them."""
        reached = sources.copy()
        for step in self.steps:
            untouched = step.arguments.all_terms(~reached[step.arguments.columns])
            reached[step.columns] |= ~untouched.reshape(-1, len(step.columns)).all(axis=0)
        return reached

    def needed_by(self, *functions: Affine, through_links: bool = True) -> Bools:
        """The columns that these are made from."""
        needed = self._mask(join([each.columns for each in functions], np.int64))
        for step in (*reversed(self.steps), *reversed(self.derived)):
            if (own := needed[step.columns]).any() and (through_links or isinstance(step, Atom)):
                needed[step.arguments.columns[own[step.arguments.rows % len(own)]]] = True
        return needed

    def data(self, points: Ints | None = None, needed: Bools | None = None) -> Floats:
        """Values with the data filled in. Other columns are zero."""
        scenario, period = np.divmod(np.arange(self.count) if points is None else points, self.shape[1])
        x = np.zeros((self.width, len(period)))
        for given in self.given:
            if needed is None or needed[given.columns].any():
                numbers = given.numbers
                x[given.columns] = numbers[scenario % len(numbers), period % numbers.shape[1]].T
        with np.errstate(all="ignore"):
            for atom in self.derived:
                if needed is None or needed[atom.columns].any():
                    x[atom.columns] = _derive(atom, atom.by_argument(atom.arguments.at(x)))
        return x

    def start(self) -> Floats:
        """Values with the data, and with each variable at its start."""
        x = self.data()
        lower, upper, start = (self.end(x, side, self.variables) for side in (LOWER, UPPER, START))
        x[self.variables] = np.clip(np.where(np.isfinite(start), start, 0), lower, upper)
        return x

    def end(self, x: Floats, side: int, columns: Bools | Ints) -> Floats:
        """A limit or the start of these columns, at the operating points whose data `x` holds."""
        own, source = self.problem.columns, self.ends[side, columns]
        fixed = (own.lower, own.upper, own.start)[side][columns, None]
        return np.where(source[:, None] < 0, fixed, x[source]) if (source >= 0).any() else fixed

    def end_as_data(self, side: int, columns: Ints) -> Affine:
        own, source = self.problem.columns, self.ends[side, columns]
        rows, fixed = np.flatnonzero(source >= 0), (own.lower, own.upper, own.start)[side][columns]
        return Affine(rows, source[rows], np.ones(len(rows)), np.where(source < 0, fixed, 0))

    def pieces(self, affine: Affine, shape: tuple[int, int]) -> Iterator[Floats]:
        """A function of the data at the first scenarios and periods, some operating points at a time."""
        points = (np.arange(shape[0])[:, None] * self.shape[1] + np.arange(shape[1])).ravel()
        needed, step = self.needed_by(affine), max(_NUMBERS_AT_ONCE // max(self.width, len(affine), 1), 1)
        for first in range(0, len(points), step):
            with np.errstate(invalid="ignore"):
                yield affine.at(self.data(points[first : first + step], needed))

    def numbers(self, affine: Affine, shape: tuple[int, int]) -> Floats:
        """The same by scenario, period and entry."""
        if affine.is_constant:
            return np.broadcast_to(affine.constant, (*shape, len(affine)))
        return np.vstack([piece.T for piece in self.pieces(affine, shape)]).reshape(*shape, -1)

    def part(self, scenarios: slice | Ints, periods: slice = slice(None)) -> Template:
        """Some of the operating points. Links over an axis that is cut lose their meaning."""

        def cut(numbers: Floats) -> Floats:
            numbers = numbers[scenarios] if len(numbers) > 1 else numbers
            return numbers[:, periods] if numbers.shape[1] > 1 else numbers

        probabilities = self.probabilities[scenarios]
        return evolve(
            self,
            shape=(len(probabilities), len(range(self.shape[1])[periods])),
            probabilities=probabilities,
            given=tuple(evolve(each, numbers=cut(each.numbers)) for each in self.given),
        )

    def flattened(self, points: Ints) -> Template:
        scenario, period = np.divmod(points, self.shape[1])

        def flat(numbers: Floats) -> Floats:
            return np.asarray(numbers[scenario % len(numbers), period % numbers.shape[1], None])

        given = tuple(evolve(each, numbers=flat(each.numbers)) for each in self.given)
        probabilities = self.probabilities[scenario] / self.shape[1]
        return evolve(self, shape=(len(points), 1), probabilities=probabilities, given=given, flat=True)

    def with_problem(self, problem: Problem) -> Template:
        """It has the same columns, and perhaps more."""
        more = np.full((3, len(problem.columns) - self.width), -1)
        return evolve(self, problem=problem, ends=np.hstack([self.ends, more]))

    def with_numbers(self, numbers: Mapping[str, Floats]) -> Template:
        given = (evolve(each, numbers=numbers.get(each.name, each.numbers)) for each in self.given)
        return evolve(self, given=tuple(given))

    def ranges(self) -> Columns | None:
        """The columns, with the widest limits that the data give them. None if the data are unfit."""
        own, data = self.problem.columns, np.flatnonzero(self.is_data)
        bounded = np.flatnonzero((self.ends >= 0).any(axis=0) & self.variables)
        poles = [a.columns for a in self.derived if a.function == "power" and a.parameter[0] < 0]
        divisors = [a.arguments for a in self.derived if a.function == "power" and a.parameter[0] < 0]
        parts = (Affine.of_columns(data), *(self.end_as_data(side, bounded) for side in (LOWER, UPPER)))
        parts += (self.conditions, *divisors)
        cuts = np.cumsum([len(part) for part in parts[:4]])
        low, high = np.full(len(data), np.inf), np.full(len(data), -np.inf)
        for piece in self.pieces(Affine.stack(parts), self.shape):
            values, lower, upper, conditions, divisor = np.split(piece, cuts)
            empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
            if empty.any() and not (are_close(lower, upper, 1e-9, 1e-12) & np.isfinite(lower))[empty].all():
                return None
            if not (conditions > 0).all() or (poles and not divisor.all()):
                return None
            low, high = np.minimum(low, values.min(axis=1)), np.maximum(high, values.max(axis=1))
        if np.isnan(low).any():
            return None
        lower, upper, start = own.lower.copy(), own.upper.copy(), own.start.copy()
        lower[data], upper[data] = low, high
        start[data] = self.data(np.zeros(1, np.int64))[data, 0]
        for side, limits in enumerate((lower, upper, start)):
            taken = np.flatnonzero((self.ends[side] >= 0) & self.variables)
            limits[taken] = limits[self.ends[side, taken]]
        return evolve(own, lower=lower, upper=upper, start=start)

    def _mask(self, columns: Ints) -> Bools:
        mask = np.zeros(self.width, bool)
        mask[columns] = True
        return mask


def _derive(atom: Atom, u: Floats) -> Floats:
    """Beside the IR's own functions, there are those that only data can have."""
    name, _, inner = atom.function.partition(" of ")
    if inner:
        low, high = u.reshape(2, -1, u[0].size)
        return functions.interval(inner, low, high, atom.parameter)[name == "highest"].reshape(u[0].shape)
    match name:
        case "copy":
            return np.asarray(u[0])
        case "excess":
            return np.where(
                are_close(u[0], u[1], atom.parameter[0], atom.parameter[0] * 1e-3), 0, u[0] - u[1]
            )
        case "product":
            return np.where((u == 0).any(axis=0), 0, u[0] * u[1])
        case "floor" | "ceil" | "round":
            return functions.rounded(name, u[0])
    return functions.value(name, u, atom.parameter)
