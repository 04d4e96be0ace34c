"""The sweep for operating points that share one network, compiled. A few points go side by side, in the cache."""

import numpy as np

from gridlang.arrays import Array, Bools, Complexes, Floats, Ints
from gridlang.jit import compiled

_SIDE_BY_SIDE = 32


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
    # These loops are vectorised only if their length is no constant, and their positions are unsigned.
    n = np.uint64(min(count, _SIDE_BY_SIDE))
    row = n + n
    found = np.empty((len(rows), count), np.complex128)
    y: Floats = np.empty(len(rows) * int(row))
    v, s = np.empty(buses * int(row)), np.empty(buses * int(row))
    change = np.empty(int(n))
    for first in range(0, count, int(n)):
        for bus in range(buses):
            own = np.uint64(bus) * row
            for k in range(n):
                point = min(first + int(k), count - 1)
                voltage, power = held[bus, min(point, held.shape[1] - 1)], given[bus, point]
                v[own + k], v[own + n + k] = voltage.real, voltage.imag
                s[own + k], s[own + n + k] = power.real, power.imag
        for _ in range(most_passes):
            y[:] = 0
            for bus in range(buses):
                own, target = np.uint64(bus) * row, np.uint64(rows[bus]) * row
                if slack[bus]:
                    for k in range(row):
                        y[target + k] = v[own + k]
                    continue
                for k in range(n):
                    e, f, p, q = v[own + k], v[own + n + k], s[own + k], s[own + n + k]
                    inverse = 1 / (e * e + f * f)
                    y[target + k], y[target + n + k] = (p * e + q * f) * inverse, (p * f - q * e) * inverse
            for step in range(len(steps)):
                target, origin = np.uint64(steps[step, 0]) * row, np.uint64(steps[step, 1]) * row
                real, imaginary, kept = weights[step].real, weights[step].imag, 1.0 * (target != origin)
                for k in range(n):
                    e, f = y[origin + k], y[origin + n + k]
                    y[target + k] = kept * y[target + k] - (real * e - imaginary * f)
                    y[target + n + k] = kept * y[target + n + k] - (real * f + imaginary * e)
            change[:] = 0
            for bus in range(buses):
                own, origin = np.uint64(bus) * row, np.uint64(columns[bus]) * row
                for k in range(n):
                    e, f = y[origin + k], y[origin + n + k]
                    moved = abs(e - v[own + k]) + abs(f - v[own + n + k])
                    change[k], v[own + k], v[own + n + k] = moved if moved > change[k] else change[k], e, f
            if not (change > tolerance).any():
                break
        for unknown in range(len(rows)):
            origin = np.uint64(columns[unknown]) * row
            for k in range(min(n, np.uint64(count - first))):
                value = complex(y[origin + k], y[origin + n + k])
                found[unknown, np.uint64(first) + k] = value if change[k] <= tolerance else np.nan
    return found
