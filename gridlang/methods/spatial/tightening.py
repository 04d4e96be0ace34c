"""Bounds from a relaxation: on its cost, and on chosen entries among the points that are cheaper than a cutoff.

Each is worked out from the duals and the box, so it holds even where the solver's own figure is slightly off.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, max_at, sparse
from gridlang.backend import Solution
from gridlang.ir import Batch, Program
from gridlang.methods.blocks import Partition, incidence
from gridlang.methods.runtime import SET_UP, Executor, Run, backend_named, backend_options, free_backend

_NOISE, _WIDENING = 1e-6, 1e-7


def solve_each(program: Program, costs: Floats, run: Run) -> list[Solution]:
    """The continuous program with each of these costs, and without its offset."""
    backend = backend_named(free_backend("SOCP"))
    run.log.backends[backend.name] = None
    run.deadline.charge(len(costs) * program.width + 3 * SET_UP)
    one, threads = Batch.of_one(program.continuous()), Executor() if run.executor.remote else run.executor
    options = evolve(backend_options(run.helper()), rough=True, progress=lambda *_: run.stopped())
    parts = np.array_split(costs, max(min(threads.workers, len(costs) // 2), 1))
    tasks = [(evolve(one.take(np.zeros(len(part), int)), cost=part), options) for part in parts]
    return [found for part in threads.map(backend.solve_batch, tasks, threads=True) for found in part or ()]


def lagrangian(
    program: Program, cost: Floats, found: Solution, rows: Bools | bool = True, cones: Bools | bool = True
) -> tuple[Floats, float]:
    """Slopes and a level that lie under `cost @ x` wherever the chosen rows and cones hold."""
    assert found.row_duals is not None and found.cone_duals is not None
    limits = np.where(found.row_duals > 0, program.row_lower, program.row_upper)
    duals = np.where(np.isfinite(limits) & rows, found.row_duals, 0)
    conic = found.cone_duals * np.broadcast_to(cones, len(program.cones))[program.cones.owners]
    level = duals @ np.where(duals != 0, limits, 0) - conic @ program.cones.constant
    return cost - duals @ program.rows - conic @ program.cones.matrix, float(level)


def least_terms(slopes: Floats, box: Floats, x: Floats) -> Floats:
    """The least of `slopes * x` over the box. A slope that is only noise does not run to a distant limit."""
    distance = np.where(slopes > 0, x - box[0], box[1] - x)
    distance = np.where(np.abs(slopes) < _NOISE, np.minimum(distance, 10 * (1 + np.abs(x))), distance)
    return np.asarray(slopes * x - np.abs(slopes) * distance)


def safe_bound(program: Program, cost: Floats, found: Solution, box: Floats) -> float:
    if found.x is None or found.row_duals is None:
        return -np.inf
    slopes, level = lagrangian(program, cost, found)
    return float(np.nan_to_num(level + least_terms(slopes, box, found.x).sum(), nan=-np.inf, neginf=-np.inf))


def safe_bounds(program: Program, found: Solution, box: Floats, blocks: Partition) -> Floats:
    """The same for each block. One with no solution has no duals, which leaves the least cost within its box."""
    assert found.x is not None and found.row_duals is not None and found.cone_duals is not None
    limits, cones = np.where(found.row_duals > 0, program.row_lower, program.row_upper), program.cones
    terms = (
        (blocks.columns, least_terms(lagrangian(program, program.cost, found)[0], box, found.x)),
        (blocks.rows, found.row_duals * np.where(np.isfinite(limits), limits, 0)),
        (blocks.cones[cones.owners], -found.cone_duals * cones.constant),
    )
    total = np.sum(
        [add_at(labels[labels >= 0], each[labels >= 0], blocks.count) for labels, each in terms], axis=0
    )
    return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))


def is_surely_infeasible(program: Program, cuts: int, box: Floats, run: Run) -> bool:
    """A second witness: the last rows, which are the cuts, would have to give way."""
    elastic = program.with_columns(np.ones(1), 0, np.inf, program.column_tags[:1])
    height = len(program.row_lower)
    places = (np.arange(height - cuts, height), np.full(cuts, program.width))
    elastic = evolve(
        elastic, rows=elastic.rows - sparse.csr_array((np.ones(cuts), places), elastic.rows.shape)
    )
    cost = (np.arange(elastic.width) == program.width) * 1.0
    (found,) = solve_each(elastic, cost[None], run)
    return (
        found.status == "infeasible"
        or safe_bound(elastic, cost, found, np.hstack([box, [[0], [np.inf]]])) > 0
    )


def least_values(
    program: Program, points: Ints, found: Solution, cutoff: float, box: Floats, targets: Sparse, run: Run
) -> Floats:
    """A bound under each row of `targets @ x`, from the operating point that it belongs to.

    `found` solves the program. Its duals price all that ties that point to the others, whose least costs are known.
    """
    assert found.x is not None
    owner, column = incidence(program)
    count, height = len(program.row_lower) + len(program.cones), len(program.row_lower)
    highest = max_at(owner, points[column] + 1, count) - 1
    is_tie = max_at(owner, (points[column] >= 0) & (points[column] != highest[owner]), count) > 0
    entries, least = targets.tocoo(), np.full(targets.shape[0], -np.inf)
    places = max_at(entries.row, points[entries.col] + 1, len(least)) - 1
    for point in np.unique(places) if found.row_duals is not None else ():
        own, inside = np.isin(points, (point, -1)), np.isin(highest, (point, -1)) & ~is_tie
        if point < 0 or (targets[places == point] @ ~own).any():
            own, inside = np.ones(program.width, bool), np.ones(count, bool)
        columns, rows, cones = np.flatnonzero(own), inside[:height], inside[height:]
        part = program.part(columns, np.flatnonzero(rows), np.flatnonzero(cones))
        if not own.all():
            # What the other operating points imply for the shared columns is in their ranges.
            shared = (points == -1)[columns] & (np.ptp(box[:, columns], axis=0) > 1e-4)
            part = evolve(
                part,
                lower=np.where(shared, box[0, columns], part.lower),
                upper=np.where(shared, box[1, columns], part.upper),
            )
        slopes, level = lagrangian(program, program.cost, found, ~rows, ~cones)
        limit = cutoff - program.offset - level - least_terms(slopes, box, found.x)[~own].sum()
        if np.isfinite(limit) and (size := np.abs(slopes[own]).max()):
            part = part.with_rows(
                sparse.csr_array(slopes[own][None] / size), -np.inf, limit / size, part.column_tags[:1]
            )
        costs = targets[places == point][:, columns].toarray()
        solutions = solve_each(part, costs, run)
        least[places == point] = [
            safe_bound(part, *each, box[:, columns]) for each in zip(costs, solutions, strict=True)
        ]
    return np.asarray(least - _WIDENING * (1 + np.abs(least)))
