"""The power flow of an unbalanced network, by its nodal admittances."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Complexes, Floats, join, sparse
from gridlang.phases import Draws, Element

_MOST_ITERATIONS, _SETTLED, _NOISE = 300, 1e-10, 1e-7
_OPEN = 1e-10
"""Siemens. An open conductor has less."""


@frozen(eq=False)
class NodalFlow:
    """`voltage` has one more entry, for the earth. `drawn` is by entry of the draws."""

    converged: bool
    voltage: Complexes
    energised: Bools
    drawn: Complexes

    def currents(self, element: Element) -> Complexes:
        """Into it, by terminal and conductor."""
        own = element.admittance @ self.voltage[element.nodes.ravel()] * element.closed
        return np.asarray(own if element.driven is None else own - element.driven).reshape(
            element.nodes.shape
        )

    def powers(self, element: Element) -> Complexes:
        """Into it, by terminal."""
        return np.asarray((self.voltage[element.nodes] * self.currents(element).conj()).sum(axis=1))


def solve_nodal(elements: Sequence[Element], draws: Draws, nominal: Floats) -> NodalFlow:
    """The draws join the matrix as their rated admittances. What they draw beyond is injected, until it settles."""
    from scipy.sparse.linalg import splu

    size, live = len(nominal) + 1, [each for each in elements if each.closed]
    rows = join([each.nodes.ravel().repeat(each.nodes.size) for each in live], np.int64) % size
    columns = join([np.tile(each.nodes.ravel(), each.nodes.size) for each in live], np.int64) % size
    matrix = sparse.csr_array(
        (np.concatenate([each.admittance.ravel() for each in live]), (rows, columns)), (size, size)
    )
    driven, count = np.zeros(size, complex), len(draws.power)
    for source in (each for each in live if each.driven is not None):
        np.add.at(driven, source.nodes.ravel(), np.asarray(source.driven))
    ends = np.tile(np.arange(count), 2), np.append(draws.start, draws.end) % size
    across = sparse.csr_array((np.repeat([1.0, -1.0], count), ends), (count, size))
    rated = draws.power.conj() / draws.rated**2
    matrix = (matrix + across.T @ sparse.diags_array(rated) @ across).tocsr()

    labels = sparse.csgraph.connected_components(abs(matrix[:-1, :-1]) > _OPEN, directed=False)[1]
    fed = np.flatnonzero(energised := np.isin(labels, labels[driven[:-1] != 0]))
    voltage, scale, before, converged = (
        np.zeros(size, complex),
        np.where(nominal > 0, nominal, np.inf)[fed],
        np.inf,
        False,
    )
    try:
        factor = splu(matrix[fed][:, fed].tocsc())
    except RuntimeError:
        return NodalFlow(False, np.full(size, np.nan, complex), energised, np.full(count, np.nan, complex))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            drop = across @ voltage
            beyond = (_admittances(draws, np.abs(drop)) - rated) * drop
            found = factor.solve((driven - across.T @ beyond)[fed])
            change, voltage[fed] = (np.abs(found - voltage[fed]) / scale).max(initial=0), found
            # Where the network is barely earthed, rounding errors set a floor.
            if (converged := change < _SETTLED or before <= change < _NOISE) or not np.isfinite(
                before := change
            ):
                break
        volts = np.abs(across @ voltage)
        drawn = _admittances(draws, volts).conj() * volts**2
    return NodalFlow(bool(converged), np.where(converged, voltage, np.nan), energised, drawn)


def _admittances(draws: Draws, volts: Floats) -> Complexes:
    v, power = volts / draws.rated, draws.power
    within = power.real * v ** (draws.p_exponent - 2) - 1j * power.imag * v ** (draws.q_exponent - 2)
    below = (
        draws.vlow + (draws.current_at_vmin - draws.vlow) * (v - draws.vlow) / (draws.vmin - draws.vlow)
    ) / v
    share = np.select([v <= draws.vlow, v <= draws.vmin], [1, below], draws.admittance_above)
    is_within = (v > np.maximum(draws.vlow, draws.vmin)) & (v <= draws.vmax)
    return np.asarray(np.where(is_within, within, share * power.conj()) / draws.rated**2)
