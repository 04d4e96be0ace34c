"""The mutable side of the IR, shared by the compiler and the passes."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Bools, Floats, Ints, are_close
from gridlang.diagnostics import Span
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.folding import fold
from gridlang.ir.problem import Atom, Columns, Constraint, Problem
from gridlang.ir.provenance import Mention, Origin, Provenance

NO_PARAMETER = np.empty(0)
_FIELDS = ("lower", "upper", "integer", "scale", "start", "tags")
_TYPES = (float, float, bool, float, float, np.int64)


class ProblemBuilder:
    def __init__(self, problem: Problem | None = None) -> None:
        self.atoms = list(problem.atoms) if problem else []
        self.constraints = list(problem.constraints) if problem else []
        self._origins = list(problem.provenance.origins) if problem else []
        self._starts = [int(start) for start in problem.provenance.starts] if problem else []
        self._mentions = list(problem.provenance.mentions) if problem else []
        self._buffers: list[Array] = [
            getattr(problem.columns, name).copy() if problem else np.empty(0, kind)
            for name, kind in zip(_FIELDS, _TYPES, strict=True)
        ]
        self._count = len(self._buffers[0])

    @property
    def columns(self) -> Columns:
        """Views of the columns so far. Writing to them changes the problem."""
        return Columns(*(buffer[: self._count] for buffer in self._buffers))

    @property
    def provenance(self) -> Provenance:
        return Provenance(tuple(self._origins), np.array(self._starts, np.int64), tuple(self._mentions))

    def mention(self, affine: Affine, span: Span, *, in_device: bool) -> None:
        defined = np.zeros(self._count, bool)
        for atom in self.atoms:
            defined[atom.columns] = True
        if len(columns := affine.columns[defined[affine.columns]]):
            self._mentions.append(Mention(span, columns, in_device))

    def register(self, origin: Origin) -> int:
        """Returns the first of its tags."""
        self._starts.append(self._starts[-1] + max(self._origins[-1].axes.size, 1) if self._origins else 0)
        self._origins.append(origin)
        return self._starts[-1]

    def tags(self, origin: Origin) -> Ints:
        """Register an origin, and return the tag of each of its elements."""
        return self.register(origin) + np.arange(origin.axes.size)

    def add_columns(
        self,
        tags: Ints,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        *,
        integer: bool = False,
        scale: Array | float = 1.0,
        start: Array | float = 0.0,
    ) -> Ints:
        first, end = self._count, self._count + len(tags)
        if end > len(self._buffers[0]):
            # Room that is never written costs no memory.
            held, self._buffers = self._buffers, [np.empty(2 * end, kind) for kind in _TYPES]
            for buffer, old in zip(self._buffers, held, strict=True):
                buffer[:first] = old[:first]
        for buffer, values in zip(self._buffers, (lower, upper, integer, scale, start, tags), strict=True):
            buffer[first:end] = values
        self._count = end
        return np.arange(first, end)

    def interval(self, affine: Affine) -> tuple[Floats, Floats]:
        return affine.interval(self._buffers[0], self._buffers[1])

    def end(self, affine: Affine, side: int) -> Affine:
        """Proved lower (side 0) or upper (side 1) limits, which hold no decision."""
        return Affine.of_constant(self.interval(affine.merged())[side])

    def known(self, affine: Affine) -> Bools:
        """Which entries hold no decision."""
        return np.asarray(affine.term_counts() == 0)

    def excess(self, left: Affine, right: Affine, tolerance: float) -> Affine:
        """`left - right`, but zero where both are known and agree within the relative tolerance."""
        with np.errstate(invalid="ignore"):
            difference = (left - right).merged()
            close = are_close(left.constant, right.constant, tolerance, tolerance * 1e-3)
        return difference.with_constant(
            np.where(close & (difference.term_counts() == 0), 0, difference.constant)
        )

    def magnitude(self, affine: Affine) -> Floats:
        return affine.magnitude(self._buffers[3])

    def add_atom(
        self, function: str, arguments: Affine, tags: Ints, parameter: Floats = NO_PARAMETER
    ) -> Affine:
        """New columns that stand for `function(arguments)`."""
        if not len(tags):
            return Affine.of_constant(np.empty(0))
        low, high = (side.reshape(-1, len(tags)) for side in self.interval(arguments))
        with np.errstate(all="ignore"):
            lower, upper = functions.interval(function, low, high, parameter)
        scale = functions.magnitude(function, self.magnitude(arguments).reshape(-1, len(tags)), parameter)
        columns = self.add_columns(tags, lower, upper, integer=function == "step", scale=scale)
        self.atoms.append(Atom(function, columns, arguments, parameter))
        return Affine.of_columns(columns)

    def apply(
        self,
        function: str,
        arguments: Affine,
        arity: int,
        tags: Callable[[], Ints],
        parameter: Floats = NO_PARAMETER,
    ) -> Affine:
        """`function(arguments)`, with an atom only for the elements that are not affine after all."""
        if not len(arguments):
            return arguments
        arguments = arguments.merged()
        folded, remaining = fold(function, arguments, arity, parameter, self.interval)
        if not remaining.any():
            return folded
        columns = self.add_atom(
            function, arguments.take(np.tile(remaining, arity)), tags()[remaining], parameter
        )
        return folded + (
            columns if remaining.all() else columns.scatter(np.flatnonzero(remaining), len(remaining))
        )

    def build(self, objective: Affine, objective_tag: int) -> Problem:
        return Problem(
            self.columns,
            tuple(self.atoms),
            tuple(self.constraints),
            objective,
            objective_tag,
            self.provenance,
        )

    def add_rows(self, rows: Constraint, wanted: Bools | bool = True) -> None:
        """Add those that can bind. A row that can never hold becomes `1 <= 0`."""
        body, when = rows.body, rows.when
        settled = (body.term_counts() == 0) | np.isinf(body.constant)
        keep = wanted & ~(settled & (body.constant == 0 if rows.equality else body.constant <= 0))
        if settled.any():
            body = body.with_terms(~settled[body.rows]).with_constant(np.where(settled, 1.0, body.constant))
        if when is not None and when.is_constant:
            keep, when = keep & (when.constant > 0), None
        if keep.any():
            self.constraints.append(evolve(rows, body=body, when=when).take(keep))

    def require(self, body: Affine, tags: Ints, *, equality: bool = False) -> None:
        self.constraints.append(Constraint(body.merged(), equality, tags))
