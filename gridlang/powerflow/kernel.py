"""The sweep for operating points that share one network, compiled. A few points go side by side, in the cache."""

import numpy as np

from gridlang.arrays import Array, Bools, Complexes, Floats, Ints
from gridlang.jit import compiled

_SIDE_BY_SIDE = 16


@compiled
def sweep(
    steps: Ints,
    weights: Complexes,
    rows: Ints,
    columns: Ints,
    slack: Bools,
    given: Complexes,
    held: Complexes,
    tolerance: float,
    most_passes: int,
) -> Array:
    """Voltages, then currents. `given` is each bus's power, and `held` the voltage to start from.

    A step takes its weight times a source from a target. `rows` and `columns` are the factors' permutations.
    """
    buses, count = given.shape
    found = np.empty((len(rows), count), np.complex128)
    y: Floats = np.empty((len(rows), 2 * _SIDE_BY_SIDE))
    v: Floats = np.empty((buses, 4 * _SIDE_BY_SIDE))
    n, change = _SIDE_BY_SIDE, np.empty(_SIDE_BY_SIDE)
    source = np.empty(2 * n)
    for first in range(0, count, n):
        for bus in range(buses):
            for k in range(n):
                point = min(first + k, count - 1)
                voltage, power = held[bus, point % held.shape[1]], given[bus, point]
                v[bus, k], v[bus, n + k] = voltage.real, voltage.imag
                v[bus, 2 * n + k], v[bus, 3 * n + k] = power.real, power.imag
        for _ in range(most_passes):
            y[:] = 0
            for bus in range(buses):
                own = v[bus]
                if slack[bus]:
                    source[:] = own[: 2 * n]
                else:
                    for k in range(n):
                        inverse = 1 / (own[k] * own[k] + own[n + k] * own[n + k])
                        source[k] = (own[2 * n + k] * own[k] + own[3 * n + k] * own[n + k]) * inverse
                        source[n + k] = (own[2 * n + k] * own[n + k] - own[3 * n + k] * own[k]) * inverse
                target = y[rows[bus]]
                for k in range(2 * n):
                    target[k] = source[k]
            for step in range(len(steps)):
                target, origin = y[steps[step, 0]], y[steps[step, 1]]
                real, imaginary = weights[step].real, weights[step].imag
                for k in range(n):
                    source[k] = real * origin[k] - imaginary * origin[n + k]
                    source[n + k] = real * origin[n + k] + imaginary * origin[k]
                kept = 1.0 if steps[step, 0] != steps[step, 1] else 0.0
                for k in range(2 * n):
                    target[k] = kept * target[k] - source[k]
            change[:] = 0
            for bus in range(buses):
                own, target = v[bus], y[columns[bus]]
                for k in range(n):
                    change[k] = max(change[k], abs(target[k] - own[k]) + abs(target[n + k] - own[n + k]))
                for k in range(2 * n):
                    own[k] = target[k]
            if not (change > tolerance).any():
                break
        for unknown in range(len(rows)):
            target = y[columns[unknown]]
            for k in range(min(n, count - first)):
                found[unknown, first + k] = (
                    complex(target[k], target[n + k]) if change[k] <= tolerance else np.nan
                )
    return found
