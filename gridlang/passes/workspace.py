"""The state that the rewrites share while a problem is lowered.

Every row that is added gives a polarity to the atoms in it. An atom that is only wanted low may be replaced by
`y >= f(u)`, and one only wanted high by `y <= f(u)`. Those new rows pass polarities to the arguments, so one sweep
over the atoms, last to first, both checks convexity and rewrites.
"""

from __future__ import annotations

import functools
from typing import Literal, TypeAlias

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, join
from gridlang.backend import Capabilities
from gridlang.diagnostics import Diagnostic, GridError, Span
from gridlang.ir import FAR, NO_PARAMETER, Affine, Atom, Mention, Problem, ProblemBuilder
from gridlang.passes.bounds import propagate_bounds

FarBigM: TypeAlias = Literal["keep", "cap", "exclusive"]
"""What to do with a big-M so far that a solver's tolerance on its binary would switch the row off. `cap` puts a
near one in its place, and so restricts the problem. `exclusive` needs none, but only branching can solve it."""


class NotConvexError(GridError):
    """The problem needs a non-linear solver."""


@frozen(eq=False)
class Rows:
    """`body <= 0` or `body == 0`, on behalf of the user's rows `tags`.

    `slopes` is how fast the limit moves with the user's limit, which turns a dual here into a dual there.
    """

    body: Affine
    tags: Ints
    slopes: Floats

    @staticmethod
    def helping(body: Affine, tags: Ints) -> Rows:
        return Rows(body.merged(), tags, np.zeros(len(tags)))

    def take(self, index: Array) -> Rows:
        return Rows(self.body.take(index), self.tags[index], self.slopes[index])


@frozen(eq=False)
class ConeRows:
    entries: Affine
    sizes: Ints
    rotated: bool
    tags: Ints
    slopes: Floats


class Workspace:
    def __init__(self, problem: Problem, capabilities: Capabilities, far: FarBigM) -> None:
        self.problem, self.capabilities, self.far = problem, capabilities, far
        self.assumed: list[Affine] = []
        """What caps take to be at most zero."""
        self.exclusive: list[Ints] = []
        self.builder = ProblemBuilder(problem)
        self.rows: list[tuple[Rows, bool]] = []
        self.cones: list[ConeRows] = []
        self.smooth: list[Atom] = []
        self.squares: list[tuple[Ints, Floats]] = []
        self.errors: list[Diagnostic] = []
        self.only_convexity = True

        # One spare slot stands for every column that is added later.
        count = len(problem.columns)
        self.down, self.up = np.zeros(count + 1, bool), np.zeros(count + 1, bool)
        self._needed_by = np.zeros(count + 1, np.int64)
        self._atom_of = np.full(count + 1, len(problem.atoms))
        for index, atom in enumerate(problem.atoms):
            self._atom_of[atom.columns] = index

    def slot(self, columns: Ints) -> Ints:
        return np.minimum(columns, len(self.problem.columns))

    def tags_of(self, atom: Atom) -> Ints:
        return self.problem.columns.tags[atom.columns]

    def add_polarity(
        self, affine: Affine, tags: Ints, down: Bools | bool = True, up: Bools | bool = False
    ) -> None:
        """Note that the entries of `affine` are wanted low (`down`), high (`up`) or exact (both)."""
        slots, positive = self.slot(affine.columns), affine.weights > 0
        downs, ups = (np.broadcast_to(side, len(affine))[affine.rows] for side in (down, up))
        self.down[slots[np.where(positive, downs, ups)]] = True
        self.up[slots[np.where(positive, ups, downs)]] = True
        self._needed_by[slots] = tags[affine.rows]

    def add(self, rows: Rows, *, equality: bool = False) -> None:
        if len(rows.tags):
            self.add_polarity(rows.body, rows.tags, up=equality)
            self.rows.append((rows, equality))

    def add_smooth(
        self, function: str, arguments: Affine, tags: Ints, parameter: Floats = NO_PARAMETER
    ) -> Affine:
        """A new smooth atom for a non-linear backend. The caller gives the arguments their polarity."""
        columns = self.builder.add_atom(function, arguments, tags, parameter)
        if len(tags):
            self.smooth.append(self.builder.atoms[-1])
        return columns

    def defined_by(self, columns: Ints, function: str, exponent: float | None = None) -> Bools:
        """Which columns stand for the given function."""
        matches = [
            atom.function == function and (exponent is None or atom.parameter[0] == exponent)
            for atom in self.problem.atoms
        ]
        return np.asarray(np.array([*matches, False])[self._atom_of[self.slot(columns)]])

    def arguments(self, columns: Ints) -> tuple[Affine, Ints]:
        """The arguments of the columns' atoms, column by column, and the position in `columns` of each."""
        which = self._atom_of[columns]
        parts, owners = [], []
        for index in np.flatnonzero(np.bincount(which)):
            atom, here = self.problem.atoms[index], np.flatnonzero(which == index)
            element = np.searchsorted(atom.columns, columns[here])
            parts.append(
                atom.arguments.take((element[:, None] + len(atom.columns) * np.arange(atom.arity)).ravel())
            )
            owners.append(np.repeat(here, atom.arity))
        owner = join(owners, np.int64)
        if len(parts) == 1:
            return parts[0], owner
        order = np.argsort(owner, kind="stable")
        return Affine.stack(parts).take(order), owner[order]

    @functools.cached_property
    def on_curves(self) -> Bools:
        return self.problem.made_from_corners()

    @functools.cached_property
    def _propagated(self) -> tuple[Floats, Floats]:
        return propagate_bounds(self.problem)

    def proved_range(self, affine: Affine) -> tuple[Floats, Floats]:
        """Bounds for a big-M: from the columns' own and, where those are far, from the constraints."""
        low, high = self.builder.interval(affine)
        if (np.maximum(-low, high) <= FAR * self.builder.magnitude(affine)).all():
            return low, high
        columns, (lower, upper) = self.builder.columns, self._propagated
        return affine.interval(
            np.concatenate([lower, columns.lower[len(lower) :]]),
            np.concatenate([upper, columns.upper[len(upper) :]]),
        )

    def finite(self, limit: Floats, affine: Affine, tags: Ints, purpose: str) -> Floats:
        """`limit`, with an error if it is missing anywhere."""
        missing = ~np.isfinite(limit)
        if missing.any():
            row = int(missing.argmax())
            columns = affine.columns[affine.rows == row]
            low, high = self.proved_range(Affine.of_columns(columns))
            culprit = self.builder.columns.tags[columns[np.argmax(high - low)]]
            name = self.problem.provenance.element(int(culprit))
            self.fail(
                int(tags[row]),
                f"{purpose} needs limits on '{name}', and none can be proved",
                f"give '{name.origin.name}' a lower and an upper limit, in its range or in a constraint",
            )
        return np.where(missing, 0, limit)

    def fail(self, tag: int, message: str, mend: str) -> None:
        self.only_convexity = False
        self.errors.append(self.problem.provenance.element(tag).origin.diagnostic(message, mend))

    def refuse_non_convex(self, column: int, message: str, mend: str) -> None:
        """Blame an atom, and with it the constraint or objective that its column leads to."""
        provenance, tags = self.problem.provenance, self.problem.columns.tags
        origin, tag, chain = provenance.element(int(tags[column])).origin, self._needed_by[column], [column]
        for _ in self.problem.atoms:
            parents = np.flatnonzero(tags == tag)
            if len(parents):
                chain.append(int(parents[0]))
                tag = self._needed_by[parents[0]]
        user = provenance.element(int(tag)).origin
        use = self._users_decision(column) or self._mention(chain, user.span) or origin.use
        found = evolve(origin, use=use).diagnostic(message, mend)
        if user.span and found.span and user.span[:2] != found.span[:2] and not user.span.source.library:
            found = Diagnostic(found.span, message, mend, (*found.notes, ("it is used here", user.span)))
        self.errors.append(found)

    def _mention(self, columns: list[int], row: Span | None) -> Span | None:
        """Where the user names one of the columns: in the row itself, or in a device if the row is the library's."""

        def rank(mention: Mention) -> tuple[bool, bool]:
            span = mention.span
            is_inside = row and span.source is row.source and row.line <= span.line <= row.end_line
            return not is_inside, mention.in_device != bool(row and row.source.library)

        found = [each for each in self.problem.provenance.mentions if np.isin(columns, each.columns).any()]
        return min(found, key=rank).span if found else None

    def _users_decision(self, column: int) -> Span | None:
        """Where the user's own text declares a decision behind an atom. Mostly that is a `choose`."""
        columns = np.array([column])
        while len(columns):
            defined = self._atom_of[columns] < len(self.problem.atoms)
            for tag in self.problem.columns.tags[columns[~defined]]:
                span = self.problem.provenance.element(int(tag)).origin.span
                if span and not span.source.library:
                    return span
            columns = np.unique(self.arguments(columns[defined])[0].columns) if defined.any() else columns[:0]
        return None
