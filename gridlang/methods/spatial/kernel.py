"""Interval propagation over rows and quadrics, compiled, as it takes one short step after another along a feeder."""

import math

import numpy as np

from gridlang.arrays import Bools, Floats, Ints
from gridlang.jit import compiled

_ROUNDING, _EMPTY, _NEWS, _VISITS = 1e-10, 1e-7, 2e-3, 60
"""A range that shrinks by the share `_NEWS` is passed on. `_VISITS` is the mean number of turns a constraint gets."""


@compiled
def _row(
    columns: Ints, weights: Floats, low: float, high: float, lower: Floats, upper: Floats, out: Floats
) -> None:
    """Each term lies within what the others leave of the row's limits."""
    least = most = size = 0.0
    falling = rising = 0
    for k in range(len(columns)):
        one, other = weights[k] * lower[columns[k]], weights[k] * upper[columns[k]]
        out[0, k], out[1, k] = min(one, other), max(one, other)
        if out[0, k] == -math.inf:
            falling += 1
        else:
            least, size = least + out[0, k], size + abs(out[0, k])
        if out[1, k] == math.inf:
            rising += 1
        else:
            most, size = most + out[1, k], size + abs(out[1, k])
    for k in range(len(columns)):
        falls, rises = out[0, k] == -math.inf, out[1, k] == math.inf
        top = math.inf if falling > falls else high - least + (0.0 if falls else out[0, k]) + 1e-14 * size
        bottom = -math.inf if rising > rises else low - most + (0.0 if rises else out[1, k]) - 1e-14 * size
        out[0, k], out[1, k] = (
            min(bottom / weights[k], top / weights[k]),
            max(bottom / weights[k], top / weights[k]),
        )
        if bottom > top:
            out[0, k], out[1, k] = out[1, k], out[0, k]


@compiled
def _quadric(columns: Ints, is_tight: bool, lower: Floats, upper: Floats, out: Floats) -> None:
    """`sum(u^2) <= a * b`, or equal to it, with the entries `a, b, *u`."""
    a, b = columns[0], columns[1]
    a_low, b_low, a_high, b_high = (
        max(lower[a], 0.0),
        max(lower[b], 0.0),
        max(upper[a], 0.0),
        max(upper[b], 0.0),
    )
    least = most = 0.0
    for u in columns[2:]:
        least, most = least + max(lower[u], -upper[u], 0.0) ** 2, most + max(-lower[u], upper[u]) ** 2
    out[0, 0] = math.sqrt(least) if a == b else least / b_high if b_high > 0 else 0.0
    out[0, 1] = least / a_high if a_high > 0 else 0.0
    out[1, 0] = (
        math.sqrt(most) if is_tight and a == b else most / b_low if is_tight and b_low > 0 else math.inf
    )
    out[1, 1] = most / a_low if is_tight and a_low > 0 else math.inf
    room = a_high * b_high if min(a_high, b_high) > 0 else 0.0
    for k in range(2, len(columns)):
        u, others_most = columns[k], 0.0
        others_least = max(least * (1 - 1e-12) - max(lower[u], -upper[u], 0.0) ** 2, 0.0)
        reach = math.sqrt(max(room * (1 + 1e-12) - others_least, 0.0))
        for j in range(2, len(columns)):
            others_most += 0.0 if j == k else max(-lower[columns[j]], upper[columns[j]]) ** 2
        hole = (
            math.sqrt(max(a_low * b_low * (1 - 1e-12) - others_most * (1 + 1e-12), 0.0)) if is_tight else 0.0
        )
        out[0, k] = hole if hole > 0 and lower[u] > -hole + _EMPTY else -reach
        out[1, k] = -hole if hole > 0 and upper[u] < hole - _EMPTY else reach


@compiled
def propagate(
    starts: Ints,
    columns: Ints,
    weights: Floats,
    limits: Floats,
    tight: Bools,
    users: tuple[Ints, Ints],
    integer: Bools,
    changed: Ints,
    lower: Floats,
    upper: Floats,
) -> bool:
    """Narrow the ranges in place, from the constraints of the `changed` columns on. False if one is empty.

    The constraints are the rows, which have `limits`, and then the quadrics. `users` lists those of each column.
    """
    count, rows = len(starts) - 1, limits.shape[1]
    queue, waiting, out = (
        np.empty(count + 1, np.int64),
        np.zeros(count, np.bool_),
        np.empty((2, len(lower) + 2)),
    )
    head = tail = 0
    for column in changed:
        for user in users[1][users[0][column] : users[0][column + 1]]:
            if not waiting[user]:
                queue[tail], waiting[user], tail = user, True, tail + 1
    for _ in range(_VISITS * count + 1000):
        if head == tail:
            break
        turn, head = queue[head], (head + 1) % (count + 1)
        own, waiting[turn] = columns[starts[turn] : starts[turn + 1]], False
        if turn < rows:
            _row(
                own,
                weights[starts[turn] : starts[turn + 1]],
                limits[0, turn],
                limits[1, turn],
                lower,
                upper,
                out,
            )
        else:
            _quadric(own, tight[turn - rows], lower, upper, out)
        for k in range(len(own)):
            column = own[k]
            low, high = (
                out[0, k] - _ROUNDING * (1 + abs(out[0, k])),
                out[1, k] + _ROUNDING * (1 + abs(out[1, k])),
            )
            if integer[column]:
                low, high = np.ceil(low - 1e-6), np.floor(high + 1e-6)
            width = upper[column] - lower[column]
            rises, falls = low > lower[column] and abs(low) < 1e12, high < upper[column] and abs(high) < 1e12
            gain = max(low - lower[column] if rises else 0.0, upper[column] - high if falls else 0.0)
            low, high = low if rises else lower[column], high if falls else upper[column]
            if low > high + _EMPTY * (1 + abs(high)):
                return False
            if low > high:
                continue
            lower[column], upper[column] = low, high
            if gain > _NEWS * (width if width < math.inf else min(abs(low), abs(high), 1e12)) + 1e-8:
                for user in users[1][users[0][column] : users[0][column + 1]]:
                    if not waiting[user]:
                        queue[tail], waiting[user], tail = user, True, (tail + 1) % (count + 1)
    return True
