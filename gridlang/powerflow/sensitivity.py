"""What one more unit of load at each bus costs at the sources, with the losses that it adds."""

import numpy as np

from gridlang.arrays import Array, Complexes, Floats, sparse
from gridlang.powerflow.flow import Grid

_BUSES_AT_ONCE = 50_000
_LEAST_IMPEDANCE = 1e-8
"""An ideal branch has no admittance."""


def delivered_prices(grid: Grid, prices: Complexes) -> tuple[Floats, Floats]:
    """The price at each bus's source, and that price as delivered to the bus. Both are zero at a dead bus.

    `grid.voltage` is a solution. `prices` are those of active and reactive power, and are read at the sources.
    """
    step = max(_BUSES_AT_ONCE // len(grid.slack), 1)
    parts = [_delivered(grid, prices, slice(first, first + step)) for first in range(0, len(prices), step)]
    return np.vstack([each[0] for each in parts]), np.vstack([each[1] for each in parts])


def _delivered(grid: Grid, prices: Complexes, points: slice) -> tuple[Floats, Floats]:
    """These operating points as one network, by one solve with the transposed Jacobian."""
    shape = prices[points].shape

    def flat(values: Array) -> Array:
        return np.broadcast_to(
            values if len(values) == 1 else values[points], (shape[0], values.shape[1])
        ).ravel()

    size, closed, voltage = shape[0] * shape[1], flat(grid.closed), flat(grid.voltage)
    start, end = (
        (np.arange(0, size, shape[1])[:, None] + side).ravel()[closed]
        for side in (grid.from_bus, grid.to_bus)
    )
    impedance, half, tap = (flat(each)[closed] for each in (grid.impedance, grid.charging / 2, grid.tap))
    series = 1 / np.where(np.abs(impedance) < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, impedance)
    entries = [(series + half) / np.abs(tap) ** 2, -series / tap.conj(), -series / tap, series + half]
    places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    admittance = sparse.csr_array((np.concatenate(entries), places), shape=(size, size))
    admittance += sparse.diags_array(flat(grid.shunt))
    is_source, own = flat(grid.balancing), flat(prices)
    count, island = sparse.csgraph.connected_components(admittance != 0, directed=False)
    at_source = np.zeros(count)
    at_source[island[is_source][::-1]] = own.real[is_source][::-1]

    volts, current = sparse.diags_array(voltage), sparse.diags_array((admittance @ voltage).conj())
    through = volts @ (admittance @ volts).conj()
    by_angle, by_size = 1j * (volts @ current - through), volts @ current + through
    jacobian = sparse.block_array(
        [[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr"
    )
    is_free = np.tile(~is_source & (np.abs(voltage) > 0), 2)
    delivered = np.append(own.real, own.imag) * np.tile(is_source, 2)
    if is_free.any():
        slopes = (delivered @ jacobian)[is_free]
        delivered[is_free] = -sparse.linalg.splu(jacobian[is_free][:, is_free].T.tocsc()).solve(slopes)
    return at_source[island].reshape(shape), delivered[:size].reshape(shape)
