"""The steps of an elimination, compiled. It takes a few operating points at a time, so that they stay in the cache."""

from gridlang.arrays import Floats, Ints
from gridlang.jit import compiled
from gridlang.methods.reduced.elimination import SCALE, SUBTRACT

_AT_ONCE = 64


@compiled
def run_steps(steps: Ints, a: Floats, y: Floats) -> None:
    for first in range(0, y.shape[2], _AT_ONCE):
        end = min(first + _AT_ONCE, y.shape[2])
        for case in range(y.shape[1]):
            for step in range(len(steps)):
                kind, target = steps[step, 0], y[steps[step, 1], case, first:end]
                factor, source = a[steps[step, 2], first:end], y[steps[step, 3], case, first:end]
                if kind == SUBTRACT:
                    for point in range(end - first):
                        target[point] -= factor[point] * source[point]
                elif kind == SCALE:
                    for point in range(end - first):
                        target[point] *= factor[point]
                else:
                    for point in range(end - first):
                        target[point] = 1 / target[point]
