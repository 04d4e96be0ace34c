"""The steps of an elimination, compiled. It takes a few operating points at a time, so that they stay in the cache."""

import numpy as np

from gridlang.arrays import Floats, Ints
from gridlang.jit import compiled
from gridlang.methods.reduced.steps import SCALE, SUBTRACT

_AT_ONCE = 64


@compiled
def run_steps(steps: Ints, a: Floats, y: Floats, cases: int, points: int) -> None:
    """The arrays are flat and the positions unsigned, or the loops would not be vectorised."""
    width, row = np.uint64(points), np.uint64(cases * points)
    # A control enters few rows, so most steps of the forward pass would subtract zeros.
    is_filled = np.ones(len(y) // (cases * points), np.bool_)
    for first in range(0, points, _AT_ONCE):
        count = np.uint64(min(_AT_ONCE, points - first))
        for case in range(cases):
            offset = np.uint64(case * points + first)
            for index in range(len(is_filled) if cases > 1 else 0):
                own, filled = np.uint64(index) * row + offset, False
                for k in range(count):
                    filled |= y[own + k] != 0
                is_filled[index] = filled
            for step in range(len(steps)):
                if not is_filled[steps[step, 3]]:
                    continue
                is_filled[steps[step, 1]] = True
                kind, factor = steps[step, 0], np.uint64(steps[step, 2]) * width + np.uint64(first)
                target, source = (
                    np.uint64(steps[step, 1]) * row + offset,
                    np.uint64(steps[step, 3]) * row + offset,
                )
                if kind == SUBTRACT:
                    for k in range(count):
                        y[target + k] -= a[factor + k] * y[source + k]
                elif kind == SCALE:
                    for k in range(count):
                        y[target + k] *= a[factor + k]
                else:
                    for k in range(count):
                        y[target + k] = 1 / y[target + k]
