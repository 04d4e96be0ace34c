"""What a solver's point and duals show about a program, whatever the solver says of them."""

import numpy as np

from gridlang.arrays import Bools, Floats, add_at
from gridlang.backend import Solution
from gridlang.ir import Program

TINY = 1e-8
"""HiGHS and SCIP drop an entry of 1e-9, and the solvers' tolerances on slopes are near this."""

_REFUSED = 1e15
"""HiGHS refuses such an entry, and SCIP treats it as huge. From 1e19 on, solvers begin to read infinity."""

_SLOPE_NOISE = 1e-5


def miss(program: Program, x: Floats) -> float:
    """By how much `x` breaks its worst limit, relative to the terms in that limit where they exceed 1."""
    cones, rows = program.cones, program.rows @ x
    parts = [
        np.maximum(program.lower - x, x - program.upper) / np.maximum(1, np.abs(x)),
        np.maximum(program.row_lower - rows, rows - program.row_upper)
        / np.maximum(1, abs(program.rows) @ np.abs(x)),
        np.abs(x - np.round(x))[program.integer],
        np.abs(x[program.exclusive]).min(axis=1),
    ]
    if len(cones):
        # In squares, which is how SCIP and Gurobi hold a cone.
        u = cones.matrix @ x + cones.constant
        first, second = u[cones.starts], u[cones.starts + cones.rotated]
        u[cones.starts] = u[cones.starts + cones.rotated] = 0
        squares = add_at(cones.owners, u**2, len(cones))
        parts += [(squares - first * second) / np.maximum(1, squares), -first, -second]
    worst = np.concatenate(parts).max(initial=0)
    return float(np.inf if np.isnan(worst) else worst)


def dual_bound(program: Program, solution: Solution) -> float | None:
    """The Lagrangian bound of the duals. None if they leave a slope towards an infinite limit."""
    x, duals, cones = solution.x, solution.row_duals, program.cones
    assert x is not None and duals is not None
    gradient, rows = program.cost + 2 * program.quadratic * x, program.rows @ x
    slope, gap = gradient - program.rows.T @ duals, 0.0
    if len(cones) and solution.cone_duals is not None:
        slope = slope - cones.matrix.T @ solution.cone_duals
        gap = abs(solution.cone_duals @ (cones.matrix @ x + cones.constant))
    room = np.where(slope > 0, x - program.lower, program.upper - x)
    # A square turns the slope round before the limit does.
    room = np.minimum(room, np.abs(slope) / np.maximum(2 * program.quadratic, 1e-300))
    slack = np.where(duals > 0, rows - program.row_lower, program.row_upper - rows)
    noise = _SLOPE_NOISE * max(1, np.abs(gradient).max())
    for prices, distances in ((slope, room), (duals, slack)):
        real = (np.abs(prices) > noise) | (distances < 1)
        gap += np.abs(prices[real]) @ np.maximum(distances[real], 0)
    return program.value(x) - float(gap) if np.isfinite(gap) else None


def is_tiny(cost: Floats) -> Bools:
    return np.asarray((cost != 0) & (np.abs(cost) < 10 * TINY))


def overlooked_costs(cost: Floats, lower: Floats, upper: Floats, x: Floats) -> Bools:
    """Whether a cost under the solvers' tolerance has so far to go that it counts. One answer a program."""
    size = np.abs(cost)
    room = np.where(is_tiny(cost), np.where(cost > 0, x - lower, upper - x), 0)
    # What is left of a cost that cancels is rounding, unless a limit says how far it may go.
    room[np.isinf(room) & (size < 1e-13)] = 0
    return np.asarray((size * room).sum(axis=-1) > 1e-5 * np.maximum(1, np.abs((cost * x).sum(axis=-1))))


def has_tiny_entries(program: Program, tiny: float = TINY) -> bool:
    """Whether one stands in a column that may grow until it counts."""
    widest = np.maximum(np.abs(program.lower), np.abs(program.upper))
    parts = [(matrix.data, widest[matrix.indices]) for matrix in (program.rows, program.cones.matrix)]
    return any(
        ((np.abs(weights) <= tiny) & (np.abs(weights) * ranges > 1e-6)).any()
        for weights, ranges in (*parts, (program.quadratic, widest**2))
    )


def overlooked_entries(program: Program) -> bool:
    """Whether a row has an entry that solvers drop, though its column's stated range makes it count."""
    ends = np.nan_to_num(np.abs([program.lower, program.upper]), posinf=0).max(axis=0)
    weights = np.abs(program.rows.data)
    return bool(((weights <= TINY) & (weights * ends[program.rows.indices] > 1e-4)).any())


def largest_number(program: Program) -> float:
    limits = np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper])
    cones = program.cones
    numbers = (program.cost, program.quadratic, program.rows.data, cones.matrix.data, cones.constant)
    return max(float(np.abs(each).max(initial=0)) for each in (*numbers, limits[np.isfinite(limits)]))


def is_readable(program: Program) -> bool:
    """Whether every solver takes each of its numbers for what it is."""
    return largest_number(program) < _REFUSED
