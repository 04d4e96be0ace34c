"""Scale the lowered rows, put them in matrices, and keep the way back."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Floats, Ints, add_at, join, max_at
from gridlang.backend import Solution
from gridlang.ir import Affine, Atom, Cones, Problem, Program, SmoothTerm
from gridlang.passes.workspace import Workspace


@frozen(eq=False)
class Lowered:
    """Program column `j` is column `columns[j]` of the IR (or a helper after those) divided by `scale[j]`."""

    problem: Problem
    program: Program
    is_relaxation: bool
    """Whether the program is only a relaxation of the problem."""
    columns: Ints
    scale: Floats
    cost_scale: float
    row_slopes: Floats
    cone_slopes: Floats
    assumed: Affine
    """Functions of the IR's columns that the program holds at or under zero, although the problem does not."""

    def point(self, x: Floats, *, rounded: bool = True) -> Floats:
        """The complete point of the IR for a solver's `x`, with its noise at bounds and integers removed."""
        columns, own = self.problem.columns, self.columns < len(self.problem.columns)
        point = columns.start.copy()
        point[self.columns[own]] = (x[: len(own)] * self.scale)[own]
        point = np.clip(
            np.where(columns.integer & rounded, np.round(point), point), columns.lower, columns.upper
        )
        return self.problem.complete(point)

    def start(self, point: Floats) -> Floats:
        """A complete point of the IR as a solver's start. Helper columns get NaN."""
        own = self.columns < len(self.problem.columns)
        x = np.full(len(own), np.nan)
        x[own] = point[self.columns[own]] / self.scale[own]
        return x

    def in_program(self, affine: Affine) -> Affine:
        """The same functions over the program's columns."""
        position = np.full(max(len(self.problem.columns), int(self.columns.max(initial=0)) + 1), -1)
        position[self.columns] = np.arange(len(self.columns))
        return _renumbered(affine, position, self.scale)

    def duals(self, solution: Solution) -> tuple[Ints, Floats]:
        """Tags, and the objective's slope in the limit of each. A tag may repeat; its parts add up."""
        if solution.row_duals is None:
            return np.empty(0, np.int64), np.empty(0)
        program = self.program
        heads = np.full(len(program.cones), np.nan)
        if solution.cone_duals is not None:
            heads = solution.cone_duals[program.cones.starts]
        values = np.concatenate(
            [solution.row_duals[: len(self.row_slopes)] * self.row_slopes, -heads * self.cone_slopes]
        )
        return np.concatenate([program.row_tags, program.cones.tags]), values * self.cost_scale


def program_columns(work: Workspace) -> tuple[Ints, Ints, Bools]:
    """The columns that a solver decides, those that smooth terms define, and which of all stand for an atom."""
    count = len(work.builder.columns)
    stands_for, needed = np.zeros(count, bool), np.zeros(count, bool)
    for atom in work.builder.atoms:
        stands_for[atom.columns] = True
    needed[: len(work.problem.columns)] = (work.down | work.up)[:-1]
    defined = join(sorted((atom.columns for atom in work.smooth), key=lambda own: own[0]), np.int64)
    free = ~stands_for | needed
    free[defined] = False
    return np.flatnonzero(free), defined, stands_for


def assemble(work: Workspace, objective: Affine, is_relaxation: bool) -> Lowered:
    columns = work.builder.columns
    smooth = sorted(work.smooth, key=lambda atom: atom.columns[0])
    *groups, stands_for = program_columns(work)
    order = np.concatenate(groups)
    position = np.full(len(columns), -1)
    position[order] = np.arange(len(order))
    integer = columns.integer[order]
    scale = np.where(integer, 1.0, columns.scale[order])
    implied = stands_for[order] & ~integer

    body = _renumbered(Affine.stack([rows.body for rows, _ in work.rows]), position, scale)
    equality = join([np.full(len(rows.tags), equal) for rows, equal in work.rows], bool)
    row_gain = 1 / _largest(body.rows, body.weights, len(body))
    body = body * row_gain

    entries = _renumbered(Affine.stack([cone.entries for cone in work.cones]), position, scale)
    cones = Cones(
        None,
        entries.constant,
        join([cone.sizes for cone in work.cones], np.int64),
        join([np.full(len(cone.tags), cone.rotated) for cone in work.cones], bool),
        join([cone.tags for cone in work.cones], np.int64),
    )
    cone_gain = _cone_gains(entries, cones)
    entries = entries * cone_gain

    linear = _renumbered(objective, position, scale)
    cost = add_at(linear.columns, linear.weights, len(order))
    squared = position[join([index for index, _ in work.squares], np.int64)]
    quadratic = add_at(squared, join([weights for _, weights in work.squares]), len(order)) * scale**2
    sizes = np.abs(cost) + quadratic
    paid = np.flatnonzero(sizes)
    cost_scale = _cost_scale(sizes[paid], work.builder.provenance.by_user(columns.tags[order[paid]]))

    program = Program(
        cost=cost / cost_scale,
        quadratic=quadratic / cost_scale,
        offset=float(linear.constant[0]) / cost_scale,
        lower=np.where(implied, -np.inf, columns.lower[order] / scale),
        upper=np.where(implied, np.inf, columns.upper[order] / scale),
        integer=integer,
        start=np.clip(columns.start, columns.lower, columns.upper)[order] / scale,
        column_tags=columns.tags[order],
        rows=body.matrix(len(order)),
        row_lower=np.where(equality, -body.constant, -np.inf),
        row_upper=-body.constant,
        row_tags=join([rows.tags for rows, _ in work.rows], np.int64),
        cones=evolve(cones, matrix=entries.matrix(len(order)), constant=entries.constant),
        terms=tuple(_smooth_term(atom, position, scale) for atom in smooth),
        exclusive=position[np.vstack([np.empty((0, 2), np.int64), *work.exclusive])],
        scale=scale,
    )
    row_slopes = join([rows.slopes for rows, _ in work.rows]) * row_gain
    cone_slopes = join([cone.slopes for cone in work.cones]) * cone_gain[cones.starts]
    assumed = Affine.stack(work.assumed)
    return Lowered(
        work.problem, program, is_relaxation, order, scale, cost_scale, row_slopes, cone_slopes, assumed
    )


def _renumbered(affine: Affine, position: Ints, scale: Floats) -> Affine:
    columns = position[affine.columns]
    return Affine(affine.rows, columns, affine.weights * scale[columns], affine.constant)


def _largest(index: Ints, values: Array, size: int) -> Floats:
    largest = max_at(index, np.abs(values), size)
    return np.where(largest > 0, largest, 1.0)


def _cone_gains(entries: Affine, cones: Cones) -> Floats:
    """Bring each head to size 1. The two factors of a rotated cone are scaled apart, and the rest follows."""
    index = np.concatenate([entries.rows, np.arange(len(entries))])
    sizes = _largest(index, np.concatenate([entries.weights, entries.constant]), len(entries))
    owners, first = cones.owners, cones.starts[cones.rotated]
    common = _largest(owners, sizes, len(cones))
    common[cones.rotated] = np.sqrt(sizes[first] * sizes[first + 1])
    divisors = common[owners]
    divisors[first], divisors[first + 1] = sizes[first], sizes[first + 1]
    return np.asarray(1 / divisors)


def _cost_scale(sizes: Floats, users: Bools) -> float:
    """Between the largest and the middle coefficient, so that a steep penalty does not drown the rest.

    The size of a user's own variable is only a guess, so its cost stays well over a solver's tolerance.
    """
    if not len(sizes):
        return 1.0
    middle = np.sqrt(sizes.max() * np.median(sizes[sizes > 1e-9 * sizes.max()]))
    return float(np.clip(1e4 * sizes[users].min(initial=np.inf), 1e-9 * sizes.max(), middle))


def _smooth_term(atom: Atom, position: Ints, scale: Floats) -> SmoothTerm:
    arguments, columns = _renumbered(atom.arguments, position, scale), position[atom.columns]
    matrix = arguments.matrix(len(scale))
    return SmoothTerm(atom.function, atom.parameter, columns, matrix, arguments.constant, 1 / scale[columns])
