"""From a `PhaseGrid` to its voltages and currents."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Bools, Complexes, Floats, Ints, Sparse, sparse
from gridlang.powerflow.phases import kernel
from gridlang.powerflow.phases.grid import Banks, Controls, Draws, Elements, PhaseGrid, Regulators

_WORTH_THE_KERNEL = 6_000
"""Nodes times operating points."""
_LEAST_IMPEDANCE = 1e-7
"""Of a conductor that has none, as a share of a typical one's."""
_DEAD = 1e-9


@frozen(eq=False, slots=False)
class PhaseFlow:
    """`grid` has the controls' taps and banks in it. `voltage` has a last column for the earth, and NaN if unsolved."""

    grid: PhaseGrid
    endings: Ints
    voltage: Complexes
    drawn: Complexes
    states: Floats

    @property
    def converged(self) -> Bools:
        return np.asarray(self.endings == kernel.SOLVED)

    @functools.cached_property
    def energised(self) -> Bools:
        return np.asarray(~(np.abs(self.voltage[:, :-1]) < _DEAD))

    @functools.cached_property
    def across(self) -> Complexes:
        """The voltage of each leg."""
        return np.asarray(self.voltage[:, self.grid.legs[0]] - self.voltage[:, self.grid.legs[1]])

    @functools.cached_property
    def leg_powers(self) -> Complexes:
        """What each leg injects, apart from its admittance."""
        found = np.array(np.broadcast_to(self.grid.injection, self.across.shape))
        found[:, self.grid.draws.legs] -= self.drawn
        return found

    @functools.cached_property
    def _behind(self) -> Complexes:
        return np.asarray(self.voltage[:, self.grid.elements.nodes] * self.grid.elements.gain)

    @functools.cached_property
    def conductor_currents(self) -> Complexes:
        elements = self.grid.elements
        driving = (elements.turns @ self._behind.T).T + elements.driving
        runs = _runs(self.grid.points, elements.impedance)
        return np.vstack([(_conductances(elements, run.start) @ driving[run].T).T for run in runs])

    @functools.cached_property
    def terminal_currents(self) -> Complexes:
        """Into the elements."""
        elements, across = self.grid.elements, _across(self.grid.elements)
        shunted = (across @ self._behind.T).T * elements.admittance
        inner = elements.turns.T @ self.conductor_currents.T + across.T @ shunted.T
        earthed = elements.earthing * (elements.gain != 0) * self.voltage[:, elements.nodes]
        return np.asarray(elements.gain * inner.T + earthed)

    @functools.cached_property
    def terminal_powers(self) -> Complexes:
        return np.asarray(self.voltage[:, self.grid.elements.nodes] * self.terminal_currents.conj())


def run_phase_flow(grid: PhaseGrid, controls: Controls | None = None, among: int = 0) -> PhaseFlow:
    """The operating points are part of `among` others, for all of which the kernel would be loaded."""
    step_through, count = kernel.step_through, grid.points
    if grid.size * max(count, among) > _WORTH_THE_KERNEL:
        from gridlang.powerflow.phases.compiled_kernel import step_through
    controls = controls or _no_controls(count)
    draws, elements, state = _with_injections(grid), grid.elements, controls.carried.copy()
    voltage, drawn = np.zeros((count, grid.size + 1), complex), np.zeros((count, len(draws.legs)), complex)
    states, endings, laws = np.zeros((count, len(state))), np.zeros(count, np.int64), _laws(draws)
    for run in _runs(count, elements.impedance, elements.admittance, elements.earthing, laws):
        inverse = _conductances(elements, run.start)
        system = _system(grid, draws, run, inverse, laws[run.start % len(laws)])
        driven = (elements.turns.T @ (inverse @ _during(elements.driving, run).T)).T
        inputs = _during(elements.gain, run), driven, _during(grid.admittance, run), _during(draws.power, run)
        outputs = voltage[run], drawn[run], states[run], endings[run]
        points = kernel.Points._make([*map(_fresh, (*inputs, controls.restarts[run])), *outputs])
        banks = controls.banks._replace(node=system.places[controls.banks.node])
        with np.errstate(all="ignore"):
            step_through(
                system,
                points,
                controls.regulators,
                banks,
                controls.initial,
                state,
                kernel.room_for(system, len(state)),
            )
    voltage[endings != kernel.SOLVED, :-1] = drawn[endings != kernel.SOLVED] = np.nan
    return PhaseFlow(
        _with_states(grid, controls, states), endings, voltage, drawn[:, : len(grid.draws.legs)], states
    )


def _during(values: Array, run: slice) -> Array:
    return values[run] if len(values) > 1 else values


def _fresh(values: Array) -> Array:
    """The kernel is compiled for arrays of one layout."""
    return np.require(values, requirements=("C", "W"))


def _runs(count: int, *arrays: Array) -> Iterator[slice]:
    """Operating points in which all of these stay the same."""
    changes = np.zeros(count - 1, bool)
    for each in (each for each in arrays if len(each) > 1):
        changes |= (each[1:] != each[:-1]).reshape(count - 1, -1).any(axis=1)
    return itertools.starmap(slice, itertools.pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), count]))


def _no_controls(count: int) -> Controls:
    whole, real = np.empty(0, np.int64), np.empty(0)
    regulators = Regulators(whole, whole, whole, whole, real, real, np.empty(0, complex), *[real] * 7)
    return Controls(regulators, Banks(*[whole] * 6, *[real] * 8), real, real, np.zeros(count, bool))  # type: ignore[arg-type]


def _with_states(grid: PhaseGrid, controls: Controls, states: Floats) -> PhaseGrid:
    regulators, banks, gain, admittance = (
        controls.regulators,
        controls.banks,
        grid.elements.gain,
        grid.admittance,
    )
    if taps := len(regulators.first):
        gain = np.array(np.broadcast_to(gain, (grid.points, gain.shape[1])))
        for first, last, ratio in zip(
            *regulators[:2], (1 + regulators.step * states[:, :taps]).T, strict=True
        ):
            gain[:, first:last] /= ratio[:, None]
    if len(banks.first):
        admittance = np.array(np.broadcast_to(admittance, (grid.points, admittance.shape[1])))
        for first, last, closed in zip(*banks[:2], states[:, taps:].T, strict=True):
            admittance[:, first:last] *= closed[:, None]
    return evolve(grid, elements=evolve(grid.elements, gain=gain), admittance=admittance)


def _with_injections(grid: PhaseGrid) -> Draws:
    """What a leg injects is one more draw, at constant power."""
    draws, legs = grid.draws, np.flatnonzero(grid.injection.any(axis=0))
    if not len(legs):
        return draws

    def beside(own: Array, more: Array | float) -> Array:
        more = np.broadcast_to(more, (np.shape(more)[0] if np.ndim(more) else 1, len(legs)))
        height = max(len(own), len(more))
        return np.hstack([np.broadcast_to(each, (height, each.shape[1])) for each in (own, more)])

    first, second = (type(law)(*(beside(each, 0) for each in law)) for law in draws.laws)
    return Draws(
        np.append(draws.legs, legs),
        beside(draws.power, -grid.injection[:, legs]),
        beside(draws.rated, 1),
        (first, second),
        *(beside(draws.vlow, 0), beside(draws.vmin, 0), beside(draws.vmax, np.inf)),
        *(beside(draws.edges_at_rated, 0), beside(draws.limits_current, 0)),
    )


def _laws(draws: Draws) -> Floats:
    low, high = np.maximum(draws.vmin, 1e-9), np.minimum(draws.vmax, 1e9)
    columns = [1 / draws.rated, draws.vlow, draws.vmin, draws.vmax]
    for impedance, current, exponent in draws.laws:
        at_low, at_high = (
            np.where(
                draws.edges_at_rated,
                1,
                impedance * v**2 + current * v + (1 - impedance - current) * v**exponent,
            )
            for v in (low, high)
        )
        slope = (1 - draws.limits_current) * (at_low / low - draws.vlow) / (low - draws.vlow)
        columns += [impedance, current, exponent, at_low / low, slope, at_high / high**2]
    return np.stack(np.broadcast_arrays(*columns), axis=2)


def _conductances(elements: Elements, point: int) -> Sparse:
    """The inverse of the impedances, which are blocks along the diagonal."""
    count, values = elements.turns.shape[0], elements.impedance[point % len(elements.impedance)]
    matrix = sparse.csr_array((values, elements.coupled), (count, count))
    sizes = np.abs(matrix.diagonal())
    least = _LEAST_IMPEDANCE * (np.median(sizes[sizes > 0]) if sizes.any() else 1)
    reach = np.arange(count)
    np.maximum.at(reach, *elements.coupled)
    ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(count)) + 1
    widths, parts = np.diff(ends, prepend=0), []
    for width in np.unique(widths).tolist():
        own = (ends[widths == width] - width)[:, None] + np.arange(width)
        rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None, :])
        blocks = np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        # A source may have an impedance in some sequences alone.
        values = np.linalg.svd(blocks, compute_uv=False)
        is_singular = values[:, -1] <= 1e-12 * values[:, 0]
        blocks[is_singular] += least * np.eye(width)
        parts.append((np.linalg.inv(blocks).ravel(), rows.ravel(), columns.ravel()))
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), (count, count))


def _across(elements: Elements) -> Sparse:
    """From the terminals' voltages to those of the admittances."""
    (first, second), count = elements.joined, len(elements.nodes)
    places = np.tile(np.arange(len(first)), 2), np.append(first, second) % (count + 1)
    return sparse.csr_array((np.repeat([1.0, -1.0], len(first)), places), (len(first), count + 1))[:, :-1]


def _system(grid: PhaseGrid, draws: Draws, run: slice, inverse: Sparse, laws: Floats) -> kernel.System:
    elements, size, across = grid.elements, grid.size, _across(grid.elements)
    shunts = sparse.diags_array(_during(elements.admittance, run)[0])
    inner = (elements.turns.T @ inverse @ elements.turns + across.T @ shunts @ across).tocsr()
    nodes, (start, end) = elements.nodes % (size + 1), (each % (size + 1) for each in grid.legs)
    ends = nodes.repeat(np.diff(inner.indptr)), nodes[inner.indices]
    place, pattern = _ordered(np.append(ends[0], start), np.append(ends[1], end), size)
    keys = np.arange(size).repeat(np.diff(pattern.indptr)) * size + pattern.indices

    def slots(rows: Ints, columns: Ints) -> Ints:
        found = np.searchsorted(keys, place[rows] * size + place[columns])
        return np.where(np.maximum(rows, columns) < size, found, len(keys))

    mean = _during(draws.power, run).mean(axis=0)
    return kernel.System(
        place,
        pattern.indptr.astype(np.int64),
        np.searchsorted(keys, np.arange(size) * (size + 1)),
        pattern.indices.astype(np.int64),
        place[nodes],
        inner.indptr.astype(np.int64),
        inner.indices.astype(np.int64),
        inner.data.astype(complex),
        slots(*ends),
        _fresh(_during(elements.earthing, run)[0]),
        slots(nodes, nodes),
        place[start],
        place[end],
        np.column_stack([slots(start, start), slots(end, end), slots(start, end), slots(end, start)]),
        _fresh(draws.legs),
        mean.conj() * laws[:, 0] ** 2,
        _fresh(laws),
    )


def _ordered(one: Ints, other: Ints, size: int) -> tuple[Ints, Sparse]:
    """An order of the nodes with little fill, and the factors' pattern, from a matrix that needs no pivoting."""
    from scipy.sparse.linalg import splu

    own = (np.maximum(one, other) < size) & (one != other)
    joined = sparse.csc_array((np.ones(own.sum()), (one[own], other[own])), (size, size))
    joined += joined.T
    like = (sparse.diags_array(joined.sum(axis=0) + 1e-6) - joined).tocsc()
    factors = splu(like, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pattern = sparse.csr_array(abs(factors.L) + abs(factors.L).T)
    pattern.sort_indices()
    return np.append(factors.perm_c, size).astype(np.int64), pattern
