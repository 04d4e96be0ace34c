"""Remove what is already decided. An interior-point solver is slow and inexact on limits with no room between."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at
from gridlang.backend import Solution
from gridlang.ir import TOLERANCE, Program, functions

_NO_ROOM = 1e-11


@frozen(eq=False)
class _Singletons:
    """Rows with one undecided column, and whether each gave that column its lower and its upper bound."""

    rows: Ints
    columns: Ints
    weights: Floats
    gave_lower: Bools
    gave_upper: Bools


@frozen(eq=False)
class Presolved:
    original: Program
    program: Program
    infeasible: bool
    kept: Bools
    _rows: Bools
    _cones: Bools
    _values: Floats
    _rounds: tuple[_Singletons, ...]

    def reduce(self, x: Floats | None) -> Floats | None:
        return None if x is None else x[self.kept]

    def restore(self, solution: Solution) -> Solution:
        if solution.x is None:
            return solution
        original, x = self.original, self._values.copy()
        x[self.kept] = solution.x
        if solution.row_duals is None:
            return evolve(solution, x=x)
        rows, cones = np.zeros(len(self._rows)), np.zeros(len(original.cones.constant))
        rows[self._rows] = solution.row_duals
        if solution.cone_duals is not None:
            cones[self._cones[original.cones.owners]] = solution.cone_duals
        slope = original.cost + 2 * original.quadratic * x - original.rows.T @ rows
        slope = _through_terms(original, x, slope - original.cones.matrix.T @ cones)
        for found in reversed(self._rounds):
            # What holds a column at a bound is the dual of the row that made the bound.
            pull = slope[found.columns]
            duals = np.where(np.where(pull > 0, found.gave_lower, found.gave_upper), pull / found.weights, 0)
            rows[found.rows] = duals
            slope = slope - _through_terms(original, x, original.rows[found.rows].T @ duals)
        return evolve(
            solution, x=x, row_duals=rows, cone_duals=None if solution.cone_duals is None else cones
        )


def presolve(program: Program, kept: Ints | None = None) -> Presolved:
    """Turn one-column rows into bounds and drop fixed columns, until neither is left.

    The columns `kept` are going to get more rows, so their costs alone do not decide them.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    matrix, cones = program.rows, program.cones
    pattern, cone_pattern = _pattern(matrix), _pattern(cones.matrix)
    rows, kept_cones = np.ones(matrix.shape[0], bool), np.ones(len(cones), bool)
    rounds, infeasible, defined = [], False, np.arange(program.width) >= program.decisions
    while True:
        whole = program.integer
        lower[whole], upper[whole] = np.ceil(lower[whole] - TOLERANCE), np.floor(upper[whole] + TOLERANCE)
        infeasible |= bool((lower > upper + TOLERANCE * np.maximum(1, np.abs(upper))).any())
        free = upper > lower + _NO_ROOM
        values = np.where(free, 0, lower)
        for term in program.terms:
            free[term.columns] = moves = (abs(term.matrix) @ free).reshape(-1, len(term.columns)).any(axis=0)
            with np.errstate(all="ignore"):
                known = term.gain * functions.value(term.function, term.inputs(values), term.parameter)
            values[term.columns] = np.where(moves, 0, known)
            within = (known >= lower[term.columns] - TOLERANCE) & (known <= upper[term.columns] + TOLERANCE)
            infeasible |= not (within | moves).all()
        # A defined column counts twice, so that a limit on it stays a row.
        counts, shift = pattern @ (free * (1 + defined)), matrix @ values
        low, high = program.row_lower - shift, program.row_upper - shift
        empty = rows & (counts == 0)
        infeasible |= bool((low[empty] > TOLERANCE).any() or (high[empty] < -TOLERANCE).any())
        single = np.flatnonzero(rows & (counts == 1))
        rows &= counts > 1
        collapsed = _collapse_cones(program, cone_pattern @ free, values, free, kept_cones, lower, upper)
        if infeasible or not (len(single) or collapsed):
            break
        if len(single):
            rounds.append(_to_bounds(program, single, free, low[single], high[single], lower, upper))

    used = pattern.T @ rows + cone_pattern.T @ kept_cones[cones.owners] + program.quadratic > 0
    for term in program.terms:
        used[term.columns] = used[term.matrix.indices] = True
    used[[] if kept is None else kept] = True
    alone = np.where(program.cost > 0, lower, upper)
    used |= (program.cost != 0) & np.isinf(alone)
    start = np.clip(np.where(whole, np.round(program.start), program.start), lower, upper)
    values = np.where(free & ~used, np.where(program.cost == 0, start, alone), values)
    columns = free & used
    bounded = evolve(program, lower=lower, upper=upper)
    reduced = bounded.part(np.flatnonzero(columns), np.flatnonzero(rows), np.flatnonzero(kept_cones), values)
    return Presolved(program, reduced, infeasible, columns, rows, kept_cones, values, tuple(rounds))


def _through_terms(program: Program, x: Floats, slope: Floats) -> Floats:
    """The slopes in the decisions, once the defined columns follow them."""
    for term in reversed(program.terms):
        with np.errstate(all="ignore"):
            inner = np.nan_to_num(functions.gradient(term.function, term.inputs(x), term.parameter), posinf=0)
        slope = slope + term.matrix.T @ (inner * term.gain * slope[term.columns]).ravel()
    return slope


def _pattern(matrix: Sparse) -> Sparse:
    return type(matrix)(((matrix.data != 0).astype(float), matrix.indices, matrix.indptr), shape=matrix.shape)


def _to_bounds(
    program: Program, rows: Ints, free: Bools, low: Floats, high: Floats, lower: Floats, upper: Floats
) -> _Singletons:
    entries = program.rows[rows]
    undecided = free[entries.indices] & (entries.data != 0)
    columns, weights = entries.indices[undecided], entries.data[undecided]
    least, most = np.minimum(low / weights, high / weights), np.maximum(low / weights, high / weights)
    np.maximum.at(lower, columns, least)
    np.minimum.at(upper, columns, most)

    def first_with(holds: Bools) -> Bools:
        index = np.flatnonzero(holds)
        chosen = np.zeros(len(rows), bool)
        chosen[index[np.unique(columns[index], return_index=True)[1]]] = True
        return chosen

    gave_lower = first_with(np.isfinite(least) & (least == lower[columns]))
    return _Singletons(
        rows, columns, weights, gave_lower, first_with(np.isfinite(most) & (most == upper[columns]))
    )


def _collapse_cones(
    program: Program, counts: Floats, values: Floats, free: Bools, kept: Bools, lower: Floats, upper: Floats
) -> bool:
    """A cone whose limit is zero has no interior: it fixes each of its entries at zero."""
    cones = program.cones
    if not kept.any():
        return False
    constant = cones.constant + cones.matrix @ values
    zero = (counts == 0) & (np.abs(constant) <= _NO_ROOM)
    starts, owners = cones.starts, cones.owners
    tail = np.arange(len(constant)) - starts[owners] > cones.rotated[owners]
    simple = add_at(owners, (counts > 1) | ((counts == 0) & tail & ~zero), len(cones)) == 0
    shut = kept & simple & (zero[starts] | (cones.rotated & zero[np.minimum(starts + 1, len(zero) - 1)]))
    if not shut.any():
        return False
    entries = np.flatnonzero(shut[owners] & (counts == 1))
    matrix = cones.matrix[entries]
    undecided = free[matrix.indices] & (matrix.data != 0)
    columns, weights = matrix.indices[undecided], matrix.data[undecided]
    level = -constant[entries] / weights
    np.maximum.at(lower, columns, np.where(tail[entries] | (weights > 0), level, -np.inf))
    np.minimum.at(upper, columns, np.where(tail[entries] | (weights < 0), level, np.inf))
    kept &= ~shut
    return True
