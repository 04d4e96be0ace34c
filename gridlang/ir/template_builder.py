"""Building a template. It follows `ProblemBuilder`, and treats data as that treats constants."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints, join
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.builder import NO_PARAMETER, ProblemBuilder
from gridlang.ir.problem import Atom, Problem
from gridlang.ir.provenance import Origin
from gridlang.ir.template import LOWER, START, TIME, UPPER, Given, Link, Template


class TemplateBuilder(ProblemBuilder):
    """Data have no known range, so what is built holds for any. `observed` names the data for which it does not."""

    def __init__(self, probabilities: Floats) -> None:
        super().__init__()
        self.probabilities, self.periods = probabilities, 1
        self.conditions: list[Affine] = []
        self.observed: set[str] = set()
        self._given, self._derived, self._links = list[Given](), list[Atom](), list[Link]()
        self._is_data, self._ends = np.zeros(0, bool), np.zeros((3, 0), np.int64)
        self._ranged: set[Atom] = set()
        self._tag = int(self.tags(Origin("data", None))[0])

    def template(self, problem: Problem | None = None) -> Template:
        self._grow()
        return Template(
            problem or self.build(Affine.of_constant(0), self._tag),
            (len(self.probabilities), self.periods),
            self.probabilities,
            tuple(self._given),
            tuple(self._derived),
            tuple(self._links),
            self._ends,
            Affine.stack(self.conditions),
        )

    def known(self, affine: Affine) -> Bools:
        self._grow()
        return affine.all_terms(self._is_data[affine.columns])

    def give(self, numbers: Floats, name: str = "", *, may_count: bool = True) -> Affine:
        """Data by scenario, period and entry. Without a name, an entry that never varies is a constant.

        Only those that `may_count` something are taken for integers where they are whole.
        """
        varies = (numbers != numbers[:1, :1]).any(axis=(0, 1)) | bool(name)
        constant = np.where(varies, 0, numbers[0, 0])
        if not varies.any():
            return Affine.of_constant(constant)
        numbers = numbers if varies.all() else numbers[:, :, varies]
        columns = self._add_data(int(varies.sum()))
        is_whole, is_binary = (each & may_count for each in kinds_of(numbers))
        own = self.columns
        own.integer[columns], own.lower[columns[is_binary]], own.upper[columns[is_binary]] = is_whole, 0, 1
        self._given.append(Given(columns, numbers, name))
        return Affine(np.flatnonzero(varies), columns, np.ones(len(columns)), constant)

    def observe(self, affine: Affine, shape: tuple[int, int]) -> Floats:
        """The numbers of a function of the data, for a choice that is made while compiling."""
        self.observed |= self.names_in(affine)
        return self.template().numbers(affine, shape)

    def names_in(self, affine: Affine) -> set[str]:
        needed = self.template().needed_by(affine)
        return {each.name for each in self._given if each.name and needed[each.columns].any()}

    def apply(
        self,
        function: str,
        arguments: Affine,
        arity: int,
        tags: Callable[[], Ints],
        parameter: Floats = NO_PARAMETER,
    ) -> Affine:
        arguments = arguments.merged()
        varies = (arguments.term_counts() > 0).reshape(arity, -1)
        of_data = np.asarray(self.known(arguments).reshape(arity, -1).all(axis=0) & varies.any(axis=0))
        if function == "product":
            of_data &= (varies | np.isinf(arguments.constant).reshape(arity, -1)).all(axis=0)
        if not of_data.any():
            return super().apply(function, arguments, arity, tags, parameter)
        others, own = (arguments.take(np.tile(mask, arity)) for mask in (~of_data, of_data))
        rest = super().apply(function, others, arity, lambda: tags()[~of_data], parameter)
        return _joined(of_data, self.derive(function, own, arity, parameter), rest)

    def derive(
        self, function: str, arguments: Affine, arity: int, parameter: Floats = NO_PARAMETER
    ) -> Affine:
        """Data that follow from other data. Instances that share a profile share one column."""
        arguments, count = arguments.merged(), len(arguments) // arity
        first, which = arguments.distinct(arity)
        arguments = arguments.take((np.arange(arity)[:, None] * count + first).ravel())
        columns = self._add_data(len(first))
        atom, own = Atom(function, columns, arguments, parameter), self.columns
        if function in functions.SMOOTH or function in ("abs", "max", "norm", "step"):
            own.lower[columns], own.upper[columns] = atom.interval(own.lower, own.upper)
        own.integer[columns] = function in ("step", "floor", "ceil", "round")
        self._derived.append(atom)
        return Affine.of_columns(columns[which])

    def excess(self, left: Affine, right: Affine, tolerance: float) -> Affine:
        difference = super().excess(left, right, tolerance)
        of_data = self.known(left) & self.known(right) & (left.term_counts() + right.term_counts() > 0)
        if not of_data.any():
            return difference
        sides = Affine.stack([left.take(of_data), right.take(of_data)])
        return _joined(
            of_data, self.derive("excess", sides, 2, np.array([tolerance])), difference.take(~of_data)
        )

    def end(self, affine: Affine, side: int) -> Affine:
        affine, own = affine.merged(), self.columns
        self._range(affine.columns)
        own, sides = self.columns, (affine.weights < 0) ^ bool(side)
        source = np.where(
            self._is_data[affine.columns], affine.columns, self._ends[sides * 1, affine.columns]
        )
        fixed = affine.with_terms(source < 0).interval(own.lower, own.upper)[side]
        return Affine(affine.rows, source, affine.weights, fixed).with_terms(source >= 0).merged()

    def add_variables(self, tags: Ints, ends: list[Affine], *, integer: bool) -> Ints:
        """`ends` are the lower limits, the upper limits and the starts, as data."""
        ends = [
            self._whole(end, side) if integer and side != START else end.merged()
            for side, end in enumerate(ends)
        ]
        sources = [self._as_columns(end) for end in ends]
        start = np.where(np.isfinite(ends[START].constant), ends[START].constant, 0)
        lower, upper = (self.interval(ends[side])[side] for side in (LOWER, UPPER))
        columns = self.add_columns(tags, lower, np.maximum(lower, upper), integer=integer, start=start)
        self._grow()
        self._ends[:, columns] = sources
        return columns

    def link(self, like: Link, shape: tuple[int, int], tags: Callable[[], Ints]) -> Affine:
        """`like` with columns for the arguments that hold decisions. `shape` is that of the arguments."""
        arguments, gain = (
            like.arguments.merged(),
            self.periods if (like.function, like.axis) == ("sum", TIME) else 1,
        )
        known, varies = self.known(arguments), arguments.term_counts() > 0
        found, count = Affine.of_constant(np.where(varies, 0, arguments.constant * gain)), len(arguments)
        if (of_data := known & varies).any():
            numbers = like.value(self.observe(arguments.take(of_data), shape), self.probabilities)
            found += self.give(numbers).scatter(np.flatnonzero(of_data), count)
        if not known.all():
            arguments, own = arguments.take(~known), self.columns
            low, high = self.interval(arguments)
            is_whole = own.integer[arguments.columns].all() and not (arguments.weights % 1).any()
            keeps_whole = like.function in ("shift", "at", "max") and not (arguments.constant % 1).any()
            columns = self.add_columns(
                tags()[~known], low * gain, high * gain, integer=bool(is_whole and keeps_whole)
            )
            self._links.append(evolve(like, columns=columns, arguments=arguments))
            found += Affine.of_columns(columns).scatter(np.flatnonzero(~known), count)
        return found

    def has_varying_links(self, affine: Affine) -> bool:
        """Whether the limits of this function rest on data at other operating points, which `end` cannot follow."""
        needed = self.template().needed_by(affine)
        reached = [link.arguments for link in self._links if needed[link.columns].any()]
        return any(not self.end(each, side).is_constant for each in reached for side in (LOWER, UPPER))

    def _whole(self, end: Affine, side: int) -> Affine:
        name, end = ("ceil", "floor")[side], end.merged()
        varies = end.term_counts() > 0
        fixed = Affine.of_constant(functions.rounded(name, end.constant[~varies]))
        return _joined(varies, self.derive(name, end.take(varies), 1), fixed) if varies.any() else fixed

    def _as_columns(self, data: Affine) -> Ints:
        """A column for each entry that varies, and -1 for the others."""
        columns, varies = np.full(len(data), -1), data.term_counts() > 0
        if varies.any():
            columns[varies] = self.derive("copy", data.take(varies), 1).columns
        return columns

    def _range(self, columns: Ints) -> None:
        """Give the atoms among these columns the limits that follow from the data."""
        self._grow()
        for atom in [atom for atom in self.atoms if atom not in self._ranged]:
            if atom not in self._ranged and np.isin(atom.columns, columns).any():
                self._ranged.add(atom)
                both = Affine.stack([self.end(atom.arguments, side) for side in (LOWER, UPPER)])
                for side, word in enumerate(() if both.is_constant else ("lowest", "highest")):
                    made = self.derive(f"{word} of {atom.function}", both, 2 * atom.arity, atom.parameter)
                    self._ends[side, atom.columns] = made.columns

    def _add_data(self, count: int) -> Ints:
        columns = self.add_columns(np.full(count, self._tag))
        self._grow()
        self._is_data[columns] = True
        return columns

    def _grow(self) -> None:
        if more := self._count - len(self._is_data):
            self._is_data = np.append(self._is_data, np.zeros(more, bool))
            self._ends = np.hstack([self._ends, np.full((3, more), -1)])


def kinds_of(numbers: Floats) -> tuple[Bools, Bools]:
    """For each entry, whether it is always whole, and whether it is always 0 or 1."""
    return (numbers == np.floor(numbers)).all(axis=(0, 1)), ((numbers == 0) | (numbers == 1)).all(axis=(0, 1))


def _joined(chosen: Bools, own: Affine, others: Affine) -> Affine:
    places = join([np.flatnonzero(chosen), np.flatnonzero(~chosen)], np.int64)
    return Affine.stack([own, others]).scatter(places, len(chosen))
