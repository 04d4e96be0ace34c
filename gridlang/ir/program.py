"""What a solver is given: the scaled problem in matrix form."""

from __future__ import annotations

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse, ranges, sparse
from gridlang.ir import functions


@frozen(eq=False)
class Cones:
    """Consecutive runs `u` of `matrix @ x + constant`, with the given sizes.

    A plain cone is `norm(u[1:]) <= u[0]`. A rotated one is `sum(u[2:]^2) <= u[0] * u[1]` with both factors
    non-negative.
    """

    matrix: Sparse
    constant: Floats
    sizes: Ints
    rotated: Bools
    tags: Ints

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def owners(self) -> Ints:
        """The cone of each entry."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def tails(self) -> Bools:
        """Which entries are squared."""
        return np.arange(len(self.constant)) > (self.starts + self.rotated)[self.owners]

    def entries(self, index: Array) -> Ints:
        return ranges(self.starts[index], self.sizes[index])

    def take(self, index: Array) -> Cones:
        entries = self.entries(index)
        return Cones(
            self.matrix[entries],
            self.constant[entries],
            self.sizes[index],
            self.rotated[index],
            self.tags[index],
        )

    def with_more(
        self, matrix: Sparse, constant: Floats, sizes: Ints, rotated: Bools | bool, tags: Ints
    ) -> Cones:
        return Cones(
            sparse.vstack([self.matrix, matrix], format="csr"),
            np.append(self.constant, constant),
            np.append(self.sizes, sizes),
            np.append(self.rotated, np.broadcast_to(rotated, len(sizes))),
            np.append(self.tags, tags),
        )

    def unrotation(self) -> Sparse:
        """The symmetric map `(a, b, u) -> ((a + b) / 2, (a - b) / 2, u)`, which makes every cone a plain one."""
        rows, columns, weights = self.unrotation_entries()
        return sparse.csr_array((weights, (rows, columns)), (len(self.constant),) * 2)

    def unrotation_entries(self) -> tuple[Ints, Ints, Floats]:
        a, every = self.starts[self.rotated], np.arange(len(self.constant))
        diagonal = np.ones(len(every))
        diagonal[a], diagonal[a + 1] = 0.5, -0.5
        weights = np.append(diagonal, np.full(2 * len(a), 0.5))
        return np.concatenate([every, a, a + 1]), np.concatenate([every, a + 1, a]), weights


@frozen(eq=False)
class SmoothTerm:
    """`x[columns] = gain * function(matrix @ x + constant)`, with all first arguments first."""

    function: str
    parameter: Floats
    columns: Ints
    matrix: Sparse
    constant: Floats
    gain: Floats

    def inputs(self, x: Floats) -> Floats:
        """By argument and element."""
        return np.asarray(self.matrix @ x + self.constant).reshape(-1, len(self.columns))

    def part(self, columns: Array, place: Ints, rest: Floats) -> SmoothTerm:
        """The elements whose columns have a `place` among the chosen `columns`. The others count as `rest`."""
        kept = place[self.columns] >= 0
        arguments = np.flatnonzero(np.resize(kept, len(self.constant)))
        matrix, own = self.matrix[arguments], place[self.columns[kept]]
        constant = self.constant[arguments] + matrix @ rest
        return evolve(self, columns=own, matrix=matrix[:, columns], constant=constant, gain=self.gain[kept])


@frozen(eq=False)
class Program:
    """Minimise `offset + cost @ x + quadratic @ x**2` within the bounds, rows and cones.

    The columns that `terms` define come last. They are no decisions, and only a non-linear backend meets them.
    """

    cost: Floats
    quadratic: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    start: Floats
    column_tags: Ints
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    row_tags: Ints
    cones: Cones
    terms: tuple[SmoothTerm, ...] = ()
    exclusive: Ints = field(factory=lambda: np.empty((0, 2), np.int64))
    """Pairs of columns of which at least one is zero."""
    _scale: Floats | None = None

    @property
    def scale(self) -> Floats:
        """What 1 in each column stands for, where that is known."""
        return (
            self._scale if self._scale is not None and len(self._scale) == self.width else np.ones(self.width)
        )

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def decisions(self) -> int:
        return self.width - sum(len(term.columns) for term in self.terms)

    @property
    def has_integers(self) -> bool:
        return bool((self.integer & (self.lower < self.upper)).any())

    @property
    def needs_branching(self) -> bool:
        return self.has_integers or len(self.exclusive) > 0

    @property
    def problem_class(self) -> str:
        return class_name(
            self.has_integers, bool(self.terms), bool(len(self.cones)), bool(self.quadratic.any())
        )

    def value(self, x: Floats) -> float:
        return float(self.offset + self.cost @ x + self.quadratic @ x**2)

    def completed(self, x: Floats) -> Floats:
        """With the defined columns at their values."""
        x = x.copy()
        for term in self.terms:
            x[term.columns] = term.gain * functions.value(term.function, term.inputs(x), term.parameter)
        return x

    def continuous(self) -> Program:
        """The relaxation that needs no branching: with neither integers nor exclusive pairs."""
        return evolve(self, integer=np.zeros(self.width, bool), exclusive=self.exclusive[:0])

    def with_ranges(self, columns: Ints | Bools, lower: Floats, upper: Floats) -> Program:
        lows, highs = self.lower.copy(), self.upper.copy()
        lows[columns], highs[columns] = lower, upper
        return evolve(self, lower=lows, upper=highs)

    def with_fixed(self, chosen: Bools, x: Floats) -> Program:
        values = np.where(self.integer, np.round(x), x)
        return evolve(
            self,
            lower=np.where(chosen, values, self.lower),
            upper=np.where(chosen, values, self.upper),
            integer=self.integer & ~chosen,
        )

    def on_branch(self, x: Floats) -> Program:
        """The continuous program with the integers of `x`, and with the smaller of each exclusive pair at zero."""
        x, held, pairs = x.copy(), self.integer.copy(), self.exclusive
        zeros = pairs[np.arange(len(pairs)), np.abs(x[pairs]).argmin(axis=1)]
        x[zeros], held[zeros] = 0, True
        return self.with_fixed(held, x).continuous()

    def with_columns(self, cost: Floats, lower: Array | float, upper: Array | float, tags: Ints) -> Program:
        """More continuous columns, after the present ones."""

        def widen(matrix: Sparse) -> Sparse:
            shape = (matrix.shape[0], self.width + len(cost))
            return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)

        def extend(old: Array, new: Array | float) -> Array:
            return np.concatenate([old, np.broadcast_to(new, len(cost)).astype(old.dtype)])

        return evolve(
            self,
            cost=extend(self.cost, cost),
            quadratic=extend(self.quadratic, 0),
            lower=extend(self.lower, lower),
            upper=extend(self.upper, upper),
            integer=extend(self.integer, False),
            start=extend(self.start, 0),
            column_tags=extend(self.column_tags, tags),
            scale=extend(self.scale, 1),
            rows=widen(self.rows),
            cones=evolve(self.cones, matrix=widen(self.cones.matrix)),
            terms=tuple(evolve(term, matrix=widen(term.matrix)) for term in self.terms),
        )

    def with_rows(self, rows: Sparse, lower: Array | float, upper: Array | float, tags: Ints) -> Program:
        return evolve(
            self,
            rows=sparse.vstack([self.rows, rows], format="csr"),
            row_lower=np.concatenate([self.row_lower, np.broadcast_to(lower, len(tags))]),
            row_upper=np.concatenate([self.row_upper, np.broadcast_to(upper, len(tags))]),
            row_tags=np.concatenate([self.row_tags, tags]),
        )

    def part(self, columns: Array, rows: Array, cones: Array, rest: Floats | None = None) -> Program:
        """Some of the columns, rows and cones. The other columns count as `rest`, or as zero."""
        matrix, chosen = self.rows[rows], self.cones.take(cones)
        offset, place = 0.0, np.full(self.width, -1)
        place[columns] = np.arange(len(place[columns]))
        outside = np.zeros(self.width) if rest is None else np.where(place < 0, rest, 0)
        if rest is not None:
            offset, chosen = (
                self.value(outside),
                evolve(chosen, constant=chosen.constant + chosen.matrix @ outside),
            )
        shift, pairs = matrix @ outside, place[self.exclusive]
        # A column whose partner stays outside, and is not zero there, must be zero.
        zero = np.isin(np.arange(len(place[columns])), pairs[outside[self.exclusive][:, ::-1] != 0])
        terms = (term.part(columns, place, outside) for term in self.terms)
        return Program(
            self.cost[columns],
            self.quadratic[columns],
            offset,
            np.where(zero, np.maximum(self.lower[columns], 0), self.lower[columns]),
            np.where(zero, np.minimum(self.upper[columns], 0), self.upper[columns]),
            self.integer[columns],
            self.start[columns],
            self.column_tags[columns],
            matrix[:, columns],
            self.row_lower[rows] - shift,
            self.row_upper[rows] - shift,
            self.row_tags[rows],
            evolve(chosen, matrix=chosen.matrix[:, columns]),
            tuple(term for term in terms if len(term.columns)),
            pairs[(pairs >= 0).all(axis=1)],
            self.scale[columns],
        )


def class_name(integers: bool, smooth: bool, cones: bool, squares: bool) -> str:
    """One of LP, QP, SOCP and NLP, with MI in front if there are integers."""
    return "MI" * integers + ("NLP" if smooth else "SOCP" if cones else "QP" if squares else "LP")
