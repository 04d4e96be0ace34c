"""A program in other units, for when its numbers are too large or too small for a solver."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints, Sparse, add_at, max_at
from gridlang.backend import Options, Solution
from gridlang.ir import Program

_SWEEPS = 30
_FAINT = 2e-3


@frozen(eq=False)
class Rescaled:
    """An original value is `sizes` times the new one. Rows, cones' entries and the cost are multiplied by gains."""

    program: Program
    sizes: Floats
    row_gains: Floats
    cone_gains: Floats
    cost_gain: float

    def options(self, options: Options) -> Options:
        progress, start = options.progress, options.warm_start
        return evolve(
            options,
            warm_start=None if start is None else start / self.sizes,
            progress=progress and (lambda *ends: progress(*(end and end / self.cost_gain for end in ends))),
        )

    def restore(self, found: Solution) -> Solution:
        def times(values: Floats | None, factors: Floats) -> Floats | None:
            return None if values is None else values * factors

        return evolve(
            found,
            x=times(found.x, self.sizes),
            bound=found.bound and found.bound / self.cost_gain,
            row_duals=times(found.row_duals, self.row_gains / self.cost_gain),
            cone_duals=times(found.cone_duals, self.cone_gains / self.cost_gain),
        )


def evened(program: Program) -> Rescaled | None:
    """Larger units for each column whose numbers are all faint, as far as its range goes. None if there is none."""
    largest = np.maximum(np.abs(program.cost), np.sqrt(program.quadratic))
    for matrix in (program.rows, program.cones.matrix):
        np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
    sizes = np.minimum(1 / _or_one(largest), np.maximum(np.abs(program.lower), np.abs(program.upper)))
    if not (faint := (sizes * _FAINT > 1) & ~program.integer).any():
        return None
    rows, entries = np.ones(len(program.row_lower)), np.ones(len(program.cones.constant))
    return _rescaled(program, np.where(faint, sizes, 1.0), rows, entries, 1.0)


def around(program: Program, x: Floats) -> Rescaled:
    """The large values of `x` become 1, and so does the largest term of each row, each cone and the cost."""
    sizes = np.where(program.integer, 1.0, np.maximum(np.abs(x), 1))
    cones = program.cones
    entries = np.maximum(_largest(cones.matrix, sizes), np.abs(cones.constant))
    common = max_at(cones.owners, entries, len(cones))
    # The two factors of a rotated cone may differ in size, and the rest follows their product.
    first, entries = cones.starts[cones.rotated], _or_one(entries)
    common[cones.rotated] = np.sqrt(entries[first] * entries[first + 1])
    divisors = _or_one(common)[cones.owners]
    divisors[first], divisors[first + 1] = entries[first], entries[first + 1]
    cost = max(1.0, (np.abs(program.cost * x) + program.quadratic * x**2).max())
    return _rescaled(program, sizes, 1 / _or_one(_largest(program.rows, sizes)), 1 / divisors, 1 / cost)


def balanced(program: Program) -> Rescaled:
    """Every number as near to 1 as it can be, by least squares in the logarithms (Curtis and Reid).

    Limits and constants count as the entries of one more column, whose size is held at 1.
    """
    width, height, cones = program.width, len(program.row_lower), program.cones
    rows, entries, columns = program.rows.tocoo(), cones.matrix.tocoo(), np.arange(width)
    objective = height + len(cones)
    held = objective + 1
    # Each part: its rows, its columns, its numbers, and the power of the column's size in them.
    parts = [
        (rows.row, rows.col, rows.data, 1),
        (np.arange(height), width, program.row_lower, 0),
        (np.arange(height), width, program.row_upper, 0),
        (height + cones.owners[entries.row], entries.col, entries.data, 1),
        (height + cones.owners, width, cones.constant, 0),
        (objective, columns, program.cost, 1),
        (objective, columns, program.quadratic, 2),
        (held, columns, program.lower, -1),
        (held, columns, program.upper, -1),
    ]
    each = [
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    ]
    row, column, numbers, power = (part[np.isfinite(each[2]) & (each[2] != 0)] for part in each)
    logs, movable = np.log2(np.abs(numbers)), np.append(~program.integer, False)
    gains, sizes = np.zeros(held + 1), np.zeros(width + 1)

    def mean(index: Ints, values: Floats, weights: Floats, count: int) -> Floats:
        return add_at(index, values * weights, count) / _or_one(add_at(index, weights**2.0, count))

    for _ in range(_SWEEPS):
        gains[:held] = -mean(row, logs + power * sizes[column], np.ones(len(row)), held + 1)[:held]
        sizes = -mean(column, logs + gains[row], power, width + 1) * movable
    gains, sizes = 2 ** np.round(gains), 2 ** np.round(sizes[:width])
    return _rescaled(program, sizes, gains[:height], gains[height + cones.owners], float(gains[objective]))


def _rescaled(program: Program, sizes: Floats, rows: Floats, entries: Floats, cost: float) -> Rescaled:
    def scaled(matrix: Sparse, gains: Floats) -> Sparse:
        matrix = matrix.copy()
        matrix.data = matrix.data * sizes[matrix.indices] * np.repeat(gains, np.diff(matrix.indptr))
        return matrix

    cones = program.cones
    changed = evolve(
        program,
        cost=program.cost * sizes * cost,
        quadratic=program.quadratic * sizes**2 * cost,
        offset=program.offset * cost,
        lower=program.lower / sizes,
        upper=program.upper / sizes,
        start=program.start / sizes,
        rows=scaled(program.rows, rows),
        row_lower=program.row_lower * rows,
        row_upper=program.row_upper * rows,
        cones=evolve(cones, matrix=scaled(cones.matrix, entries), constant=cones.constant * entries),
    )
    return Rescaled(changed, sizes, rows, entries, cost)


def _largest(matrix: Sparse, sizes: Floats) -> Floats:
    largest, entries = np.zeros(matrix.shape[0]), matrix.tocoo()
    np.maximum.at(largest, entries.row, np.abs(entries.data) * sizes[entries.col])
    return largest


def _or_one(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)
