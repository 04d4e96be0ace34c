"""Sparse LU factors for many matrices of one pattern. One order of pivots serves them all.

Factoring and solving are lists of steps, each of which is one vector operation over the operating points.
"""

import functools
import heapq
from typing import NamedTuple

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats, Ints
from gridlang.methods.reduced.steps import INVERT, SCALE, SUBTRACT

_LEAST_PIVOT, _SINGULAR = 0.05, 1e-13
"""The first is a share of the largest entry in the column."""


@frozen(eq=False)
class Elimination:
    """The factors have `size` entries. `slots` places the matrix's own, and `rows` holds each column's pivot row."""

    size: int
    slots: Ints
    rows: Ints
    factoring: Ints
    solving: Ints
    compiled: bool = False
    """Whether the work is enough to pay for loading the compiled kernel."""

    @functools.cached_property
    def _transposed(self) -> Ints:
        return np.ascontiguousarray(self.solving[::-1][:, [0, 3, 2, 1]])

    def factor(self, entries: Floats) -> None:
        """In place, by entry and operating point."""
        self._run(self.factoring, entries, entries[:, None])

    def solve(self, factors: Floats, right: Floats) -> Floats:
        """`right` is by row, case and operating point, and is used up."""
        self._run(self.solving, factors, right)
        return right[self.rows]

    def solve_transposed(self, factors: Floats, right: Floats) -> Floats:
        """For one case."""
        found = np.empty(right.shape)
        found[self.rows] = right
        self._run(self._transposed, factors, found[:, None])
        return found

    def _run(self, steps: Ints, a: Floats, y: Floats) -> None:
        if self.compiled and y.size:
            from gridlang.methods.reduced.kernel import run_steps

            run_steps(steps, a.ravel(), y.reshape(-1, copy=False), *y.shape[1:])
            return
        y = y[:, 0] if y.shape[1] == 1 else y
        factors, values, product = list(a), list(y), np.empty(y.shape[1:])
        multiply, subtract = np.multiply, np.subtract
        for kind, target, factor, source in steps.tolist():
            own = values[target]
            if kind == SUBTRACT:
                subtract(own, multiply(factors[factor], values[source], product), own)
            elif kind == SCALE:
                multiply(own, factors[factor], own)
            else:
                np.reciprocal(own, own)


class _Pivot(NamedTuple):
    row: int
    slot: int
    factoring: list[tuple[int, int, int, int]]
    forward: list[tuple[int, int, int, int]]
    needs: list[int]


def plan_elimination(
    rows: Ints, columns: Ints, typical: Floats, first: list[int], count: int
) -> Elimination | None:
    """For a square matrix with these distinct entries, well scaled at their `typical` values. None if it is singular.

    The pivots `first` are on the diagonal. After them, the column with the fewest entries goes next, which on a
    feeder works inwards from its ends and makes next to no fill.
    """
    values, in_row, in_column = (
        typical.tolist(),
        [dict[int, int]() for _ in range(count)],
        [set[int]() for _ in range(count)],
    )
    for slot, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        in_row[row][column] = slot
        in_column[column].add(row)
    pivots, pivot_rows = dict[int, _Pivot](), [-1] * count
    # The pivots that have touched each row, then each column.
    earlier: list[list[int]] = [[] for _ in range(2 * count)]

    def eliminate(row: int, column: int) -> None:
        own, pivot_rows[column] = in_row[row], row
        pivot = own.pop(column)
        factoring, forward = [(INVERT, pivot, pivot, pivot)], []
        for each in (column, *own):
            in_column[each].discard(row)
        for other in in_column[column]:
            entries = in_row[other]
            multiplier = entries.pop(column)
            values[multiplier] /= values[pivot]
            factoring.append((SCALE, multiplier, pivot, multiplier))
            forward.append((SUBTRACT, other, multiplier, row))
            for each, slot in own.items():
                if (target := entries.setdefault(each, len(values))) == len(values):
                    values.append(0.0)
                    in_column[each].add(other)
                values[target] -= values[multiplier] * values[slot]
                factoring.append((SUBTRACT, target, multiplier, slot))
        pivots[column] = _Pivot(row, pivot, factoring, forward, earlier[row] + earlier[count + column])
        for touched in (*in_column[column], *(count + each for each in own)):
            earlier[touched].append(column)

    for column in first:
        eliminate(column, column)
    waiting = [(len(in_column[column]), column) for column in range(count) if pivot_rows[column] < 0]
    heapq.heapify(waiting)
    while waiting:
        length, column = heapq.heappop(waiting)
        if pivot_rows[column] >= 0 or length != len(in_column[column]):
            continue
        sizes = {row: abs(values[in_row[row][column]]) for row in in_column[column]}
        if not (largest := max(sizes.values(), default=0)) > _SINGULAR:
            return None
        row = min(
            (row for row, size in sizes.items() if size >= _LEAST_PIVOT * largest),
            key=lambda row: len(in_row[row]),
        )
        eliminate(row, column)
        for each in in_row[row]:
            heapq.heappush(waiting, (len(in_column[each]), each))
    order = _depth_first(pivots)
    solving = [step for pivot in order for step in pivot.forward]
    for row, slot, *_ in reversed(order):
        solving += [(SUBTRACT, row, own, pivot_rows[column]) for column, own in in_row[row].items()]
        solving.append((SCALE, row, slot, row))
    factoring, solving_steps = (
        np.array([step for pivot in order for step in pivot.factoring]),
        np.array(solving),
    )
    # Solving reads each entry once. Stored in that order, they stream from memory.
    slots = np.argsort(solving_steps[:, 2])
    factoring[:, 1:], solving_steps[:, 2] = slots[factoring[:, 1:]], slots[solving_steps[:, 2]]
    return Elimination(len(values), slots[: len(rows)], np.array(pivot_rows), factoring, solving_steps)


def _depth_first(pivots: dict[int, _Pivot]) -> list[_Pivot]:
    """Each right after those that it needs. That takes a feeder branch by branch, which stays in the cache."""
    order, seen, stack = [], set[int](), [(column, False) for column in pivots]
    while stack:
        column, is_ready = stack.pop()
        if is_ready:
            order.append(pivots[column])
        elif column not in seen:
            seen.add(column)
            stack += [(column, True), *((each, False) for each in sorted(pivots[column].needs))]
    return order
