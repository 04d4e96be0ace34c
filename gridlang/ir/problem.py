"""The IR: affine constraints over columns, some of which stand for a function of earlier ones."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, beside, join
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.provenance import Provenance

TOLERANCE = 1e-6
"""How far a value may pass a limit and still count as within it, relative to its typical size."""
FAR = 1e3
"""Beyond this many times its typical size, a limit only stands for none."""
_LEAST_SIZE = 1e-2
"""Terms that are nearly zero hold only a solver's noise, so a row counts as this share of its typical size."""
_ROUNDING, _HARMLESS, _BROKEN = 1e-9, 1e-7, 1e-4


@frozen(eq=False)
class Columns:
    """For a column that an atom defines, the bounds are proved and not imposed."""

    lower: Floats
    upper: Floats
    integer: Bools
    scale: Floats
    start: Floats
    tags: Ints

    def __len__(self) -> int:
        return len(self.lower)


@frozen(eq=False)
class Atom:
    """`x[columns] = function(arguments)`, element by element. All first arguments come first."""

    function: str
    columns: Ints
    arguments: Affine
    parameter: Floats

    @property
    def arity(self) -> int:
        return len(self.arguments) // len(self.columns)

    def by_argument(self, flat: Array) -> Array:
        return flat.reshape(len(flat) // len(self.columns), len(self.columns), *flat.shape[1:])

    def argument(self, position: int) -> Affine:
        return self.arguments.take(np.arange(len(self.arguments)) // len(self.columns) == position)

    def take(self, keep: Bools) -> Atom:
        return evolve(
            self, columns=self.columns[keep], arguments=self.arguments.take(np.tile(keep, self.arity))
        )

    def interval(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The range of its values, given those of all columns."""
        low, high = map(self.by_argument, self.arguments.interval(lower, upper))
        with np.errstate(all="ignore"):
            return functions.interval(self.function, low, high, self.parameter)

    def inputs(self, x: Floats, scale: Floats) -> Floats:
        """The arguments at `x`, allowing for a solver's noise at a threshold or the edge of a domain."""
        u = self.by_argument(self.arguments.at(x))
        if self.function == "step":
            return u - TOLERANCE * beside(self.arguments.magnitude(scale), x)
        if self.function == "power" and self.parameter[0] % 1:
            return np.where(u > -TOLERANCE * beside(self.arguments.magnitude(scale), x), np.maximum(u, 0), u)
        return u

    def slopes(self, x: Floats, scale: Floats) -> Floats:
        """By each entry of the arguments."""
        with np.errstate(all="ignore"):
            return functions.gradient(self.function, self.inputs(x, scale), self.parameter).ravel()

    def tangent(self, x: Floats, scale: Floats) -> Affine:
        """Of its values, at the complete point `x`."""
        slopes, count = np.nan_to_num(self.slopes(x, scale), posinf=1e6, neginf=-1e6), len(self.columns)
        change = (self.arguments - self.arguments.at(x)) * slopes
        return change.scatter(np.arange(len(change)) % count, count) + x[self.columns]


@frozen(eq=False)
class Constraint:
    """`body == 0` or `body <= 0`, wherever the 0-1 function `when` is 1.

    A `relaxed` equation may be weakened by a convex solver. A `lazy` constraint waits until it is broken.
    """

    body: Affine
    equality: bool
    tags: Ints
    when: Affine | None = None
    relaxed: bool = False
    lazy: bool = False

    @property
    def parts(self) -> tuple[Affine, ...]:
        """The body, and the condition if there is one."""
        return (self.body,) if self.when is None else (self.body, self.when)

    def take(self, keep: Bools) -> Constraint:
        when = None if self.when is None else self.when.take(keep)
        return evolve(self, body=self.body.take(keep), tags=self.tags[keep], when=when)

    def violation(self, x: Floats, scale: Floats) -> Floats:
        """By how much each row is broken, relative to its typical size."""
        return self._excess(self.body.at(x), x) / self.body.magnitude(scale)

    def miss(self, x: Floats, integer: Bools, least: Floats) -> Floats:
        """By how much each row is broken, relative to its own terms at `x`. See `Problem.least_sizes`.

        Beside continuous terms, those of integers join the constant, so that a big-M adds nothing to the size.
        Where no row comes near the tolerance of a check, the figures are only upper limits.
        """
        body = self.body
        value, floor = body.at(x), beside(np.maximum(body.absolute().at(least), 1e-100), x)
        excess = self._excess(value, x)
        with np.errstate(over="ignore"):
            if (excess <= _HARMLESS * floor).all():
                return excess / floor
            whole = integer[body.columns]
            steps = body.with_terms(whole := whole & ~body.all_terms(whole)[body.rows])
            floor = floor + _ROUNDING * steps.absolute().at(np.abs(x))
            # The larger of the row's two sides.
            size = (
                body.with_terms(~whole).absolute().at(np.abs(x)) + np.abs(steps.at(x)) + np.abs(value)
            ) / 2
            return np.asarray(excess / np.maximum(np.where(np.isfinite(size), size, 0), floor))

    def _excess(self, value: Floats, x: Floats) -> Floats:
        excess = np.where(np.isnan(value), np.inf, np.abs(value) if self.equality else np.maximum(value, 0))
        return excess if self.when is None else np.where(self.when.at(x) > 0.5, excess, 0)


@frozen(eq=False)
class Problem:
    """Minimise `objective`, whose source is `objective_tag`."""

    columns: Columns
    atoms: tuple[Atom, ...]
    constraints: tuple[Constraint, ...]
    objective: Affine
    objective_tag: int
    provenance: Provenance

    def complete(self, x: Floats) -> Floats:
        """`x` with every atom's column set to its true value."""
        x = x.copy()
        with np.errstate(all="ignore"):
            for atom in self.atoms:
                u = atom.inputs(x, self.columns.scale)
                x[atom.columns] = functions.value(atom.function, u, atom.parameter)
        return x

    def start_point(self) -> Floats:
        return self.complete(np.clip(self.columns.start, self.columns.lower, self.columns.upper))

    def least_sizes(self, x: Floats) -> Floats:
        """Under what size each column counts as zero. A scale that is too large cannot raise that past `x`."""
        largest = max(x.max(initial=1), -x.min(initial=0))
        largest = largest if largest < np.inf else np.abs(x[np.isfinite(x)]).max(initial=1)
        return np.where(self.columns.integer, 0, _LEAST_SIZE * np.minimum(self.columns.scale, largest))

    @property
    def variables(self) -> Bools:
        """The columns that no atom defines."""
        free = np.ones(len(self.columns), bool)
        free[join([atom.columns for atom in self.atoms], np.int64)] = False
        return free

    def made_from(self, sources: Bools) -> Bools:
        """These columns, and those of the atoms that are made from them."""
        reached = sources.copy()
        for atom in self.atoms:
            reached[atom.columns] |= ~atom.by_argument(
                atom.arguments.all_terms(~reached[atom.arguments.columns])
            ).all(0)
        return reached

    def columns_of(self, function: str, parameter: Floats) -> Bools:
        found = np.zeros(len(self.columns), bool)
        for atom in self.atoms:
            found[atom.columns] = atom.function == function and np.array_equal(atom.parameter, parameter)
        return found

    def made_from_corners(self) -> Bools:
        return self.made_from(self.columns_of("max", functions.CORNER))

    def with_scale(self, scale: Floats) -> Problem:
        """With these typical sizes of the variables, and those of the atoms that follow from them."""
        scale = scale.copy()
        scale_atoms(self.atoms, scale)
        return evolve(self, columns=evolve(self.columns, scale=scale))

    def cost(self, x: Floats) -> float:
        return float(self.objective.at(x)[0])

    def linearise(self, affine: Affine, x: Floats) -> Affine:
        """The tangent of `affine` at the complete point `x`, with no atom's column left in it."""
        for atom in reversed(self.atoms):
            position = np.minimum(np.searchsorted(atom.columns, affine.columns), len(atom.columns) - 1)
            chosen = atom.columns[position] == affine.columns
            if chosen.any():
                tangent = atom.tangent(x, self.columns.scale)
                affine = affine.substitute(chosen, tangent.take(position[chosen]))
        return affine.merged()

    def with_constraints(self, *more: Constraint) -> Problem:
        return evolve(self, constraints=self.constraints + more)

    def without_rows(self, tags: Ints) -> Problem:
        kept = (rows.take(~np.isin(rows.tags, tags)) for rows in self.constraints)
        return evolve(self, constraints=tuple(rows for rows in kept if len(rows.tags)))

    def broken_lazy_rows(self, x: Floats) -> list[Constraint]:
        """As ordinary rows. Those that are ordinary rows already are left out."""
        if not (lazy := [rows for rows in self.constraints if rows.lazy]):
            return []
        firm, least = self.firm_tags, self.least_sizes(x)
        broken = (
            rows.take((rows.miss(x, self.columns.integer, least) > _BROKEN) & ~np.isin(rows.tags, firm))
            for rows in lazy
        )
        return [evolve(rows, lazy=False) for rows in broken if len(rows.tags)]

    @property
    def firm_tags(self) -> Ints:
        return join([rows.tags for rows in self.constraints if not rows.lazy], np.int64)

    @property
    def relaxed_tags(self) -> Ints:
        return join([rows.tags for rows in self.constraints if rows.relaxed], np.int64)

    def without_laziness(self) -> Problem:
        return evolve(self, constraints=tuple(evolve(rows, lazy=False) for rows in self.constraints))

    def with_fixed(self, columns: Ints, values: Floats) -> Problem:
        lower, upper = self.columns.lower.copy(), self.columns.upper.copy()
        lower[columns] = upper[columns] = values
        return evolve(self, columns=evolve(self.columns, lower=lower, upper=upper))


def scale_atoms(atoms: Iterable[Atom], scale: Floats) -> None:
    for atom in atoms:
        sizes = atom.by_argument(atom.arguments.magnitude(scale))
        scale[atom.columns] = functions.magnitude(atom.function, sizes, atom.parameter)
