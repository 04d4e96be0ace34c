"""Operating points in turn, each begun where the one before ended. This runs as it stands, or compiled.

The draws join the admittance matrix as typical admittances. What they draw beyond those is injected, until the voltages
settle. Then, as in OpenDSS, the controls of the shortest delay move, and the voltages are found again.
"""

from typing import NamedTuple

import numpy as np

from gridlang.arrays import Array, Bools, Complexes, Floats, Ints
from gridlang.powerflow.phases.grid import Banks, Regulators

MOST_ROUNDS = 100
SOLVED, DIVERGED, HUNTING = 0, 1, 2
_MOST_ITERATIONS, _SETTLED, _NOISE = 300, 1e-9, 1e-6
_SHARE_AT_ONCE = 0.7
"""Of the steps that a regulator needs. Those in series would otherwise overshoot together."""


class System(NamedTuple):
    """Nodes have `places` in the order of elimination, the earth last. `starts` and `columns` give the factors' rows.

    `inner` is the admittance matrix of the terminals behind their ratios, in rows. Slots are places in the factors,
    whose last takes what belongs to the earth.
    """

    places: Ints
    starts: Ints
    diagonal: Ints
    columns: Ints
    nodes: Ints
    inner_starts: Ints
    inner_columns: Ints
    inner: Complexes
    inner_slots: Ints
    earthing: Complexes
    earthing_slots: Ints
    leg_start: Ints
    leg_end: Ints
    leg_slots: Ints
    draw_legs: Ints
    typical: Complexes
    laws: Floats
    """By draw: the inverse of its rated voltage, vlow, vmin and vmax; then `LAW` numbers each for p and for q."""


class Points(NamedTuple):
    """By operating point. An input may have one row for all."""

    gain: Floats
    driven: Complexes
    """What each terminal draws behind its ratio when all voltages are zero."""
    admittance: Complexes
    power: Complexes
    restarts: Bools
    voltage: Complexes
    drawn: Complexes
    states: Floats
    endings: Ints


class Room(NamedTuple):
    """Arrays to work in. Making them here would take long to compile."""

    factors: Complexes
    work: Complexes
    v: Complexes
    driven: Complexes
    given_admittance: Complexes
    admittance: Complexes
    given_gain: Floats
    gain: Floats
    wanted: Floats
    delays: Floats


def room_for(system: System, controls: int) -> Room:
    nodes, legs, terminals = len(system.starts), len(system.leg_start), len(system.nodes)
    sizes = len(system.columns) + 1, nodes, nodes, nodes, legs, legs
    return Room(
        *(np.zeros(size, complex) for size in sizes), *np.zeros((2, terminals)), *np.zeros((2, controls))
    )


LAW = 6
"""The shares at constant impedance and current, the exponent, the current at vmin, its slope, and Y over vmax."""


def step_through(
    system: System,
    points: Points,
    regulators: Regulators,
    banks: Banks,
    initial: Floats,
    state: Floats,
    room: Room,
) -> None:
    """`state` is left as the last operating point has it."""
    factors, work, v, driven, given_admittance, admittance, given_gain, gain, wanted, delays = room
    is_stale = True
    for point in range(len(points.endings)):
        if points.restarts[point]:
            is_stale |= _copy(initial, state)
        if point < len(points.gain):
            is_stale |= _copy(points.gain[point], given_gain)
        if point < len(points.admittance):
            is_stale |= _copy(points.admittance[point], given_admittance)
        sources, power = points.driven[point % len(points.driven)], points.power[point % len(points.power)]
        points.endings[point] = HUNTING
        for _ in range(MOST_ROUNDS + 1):
            if is_stale:
                _copy(given_gain, gain)
                _copy(given_admittance, admittance)
                _apply(regulators, banks, state, gain, admittance)
                _factorise(system, gain, admittance, factors, work)
            if is_stale or len(points.driven) > 1:
                _clear(driven)
                for terminal in range(len(gain)):
                    driven[system.nodes[terminal]] -= gain[terminal] * sources[terminal]
            is_stale = False
            if not _settle(system, factors, driven, power, v, work, points.drawn[point]):
                points.endings[point] = DIVERGED
                _clear(v)
                break
            if not _move(system, regulators, banks, gain, sources, v, state, wanted, delays):
                points.endings[point] = SOLVED
                break
            is_stale = True
        for node in range(len(v)):
            points.voltage[point, node] = v[system.places[node]]
        _copy(state, points.states[point])


def _copy(source: Array, target: Array) -> bool:
    """Returns whether that has changed anything."""
    differs = False
    for at in range(len(source)):
        differs |= source[at] != target[at]
        target[at] = source[at]
    return differs


def _clear(values: Complexes) -> None:
    for at in range(len(values)):
        values[at] = 0


def _apply(regulators: Regulators, banks: Banks, state: Floats, gain: Floats, admittance: Complexes) -> None:
    for at in range(len(regulators.first)):
        for terminal in range(regulators.first[at], regulators.last[at]):
            gain[terminal] /= 1 + regulators.step[at] * state[at]
    for at in range(len(banks.first)):
        for leg in range(banks.first[at], banks.last[at]):
            admittance[leg] *= state[len(regulators.first) + at]


def _factorise(
    system: System, gain: Floats, admittance: Complexes, factors: Complexes, row: Complexes
) -> None:
    """Row by row, with the inverse of each pivot on the diagonal. An admittance matrix needs no pivoting."""
    starts, diagonal, columns, inner = system.starts, system.diagonal, system.columns, system.inner
    _clear(factors)
    for one in range(len(gain)):
        factors[system.earthing_slots[one]] += system.earthing[one] * (gain[one] != 0)
        for at in range(system.inner_starts[one], system.inner_starts[one + 1]):
            factors[system.inner_slots[at]] += inner[at] * (gain[one] * gain[system.inner_columns[at]])
    for draw in range(len(system.draw_legs)):
        admittance[system.draw_legs[draw]] += system.typical[draw]
    for leg in range(len(admittance)):
        for corner in range(4):
            factors[system.leg_slots[leg, corner]] += admittance[leg] if corner < 2 else -admittance[leg]
    for node in range(len(diagonal)):
        for at in range(starts[node], starts[node + 1]):
            row[columns[at]] = factors[at]
        for at in range(starts[node], diagonal[node]):
            pivot = columns[at]
            share = row[pivot] = row[pivot] * factors[diagonal[pivot]]
            for other in range(diagonal[pivot] + 1, starts[pivot + 1]):
                row[columns[other]] -= share * factors[other]
        for at in range(starts[node], starts[node + 1]):
            factors[at] = row[columns[at]]
        # A part with no supply may have no way to earth either.
        factors[diagonal[node]] = 1 / row[node] if row[node] != 0 else 0


def _settle(
    system: System,
    factors: Complexes,
    driven: Complexes,
    power: Complexes,
    v: Complexes,
    new: Complexes,
    drawn: Complexes,
) -> bool:
    starts, diagonal, columns, laws, before = (
        system.starts,
        system.diagonal,
        system.columns,
        system.laws,
        np.inf,
    )
    for _ in range(_MOST_ITERATIONS):
        for node in range(len(new)):
            new[node] = driven[node]
        for draw in range(len(power)):
            start, end = system.leg_start[system.draw_legs[draw]], system.leg_end[system.draw_legs[draw]]
            across = v[start] - v[end]
            drawn[draw] = 0
            square = across.real * across.real + across.imag * across.imag
            if square > 0:
                size = np.sqrt(square) * laws[draw, 0]
                p = power[draw].real * _share(laws, draw, 4, size)
                q = power[draw].imag * _share(laws, draw, 4 + LAW, size)
                drawn[draw] = complex(p, q)
                beyond = (complex(p / square, -q / square) - system.typical[draw]) * across
                new[start] -= beyond
                new[end] += beyond
        for node in range(len(diagonal)):
            total = new[node]
            for at in range(starts[node], diagonal[node]):
                total -= factors[at] * new[columns[at]]
            new[node] = total
        change = 0.0
        for node in range(len(diagonal) - 1, -1, -1):
            total = new[node]
            for at in range(diagonal[node] + 1, starts[node + 1]):
                total -= factors[at] * v[columns[at]]
            total *= factors[diagonal[node]]
            moved = abs(total.real - v[node].real) + abs(total.imag - v[node].imag)
            change, v[node] = change if moved <= change else moved, total
        # Where the network is barely earthed, rounding errors set a floor.
        if change < _SETTLED or before <= change < _NOISE:
            return True
        if not change < 1e6:
            break
        before = change
    return False


def _share(laws: Floats, draw: int, first: int, v: float) -> float:
    """Of its rated p or q."""
    if v > laws[draw, 3]:
        return float(laws[draw, first + 5] * v * v)
    if v <= laws[draw, 1]:
        return v * v
    if v <= laws[draw, 2]:
        return float(v * (laws[draw, first + 3] + laws[draw, first + 4] * (v - laws[draw, 2])))
    impedance, current, exponent = laws[draw, first], laws[draw, first + 1], laws[draw, first + 2]
    rest = 1.0 if exponent == 0 else v if exponent == 1 else v * v if exponent == 2 else v**exponent
    return float((impedance * v + current) * v + (1 - impedance - current) * rest)


def _current(system: System, gain: Floats, sources: Complexes, v: Complexes, terminal: int) -> complex:
    inner = sources[terminal]
    for at in range(system.inner_starts[terminal], system.inner_starts[terminal + 1]):
        other = system.inner_columns[at]
        inner += system.inner[at] * (gain[other] * v[system.nodes[other]])
    earthed = system.earthing[terminal] * v[system.nodes[terminal]] * (gain[terminal] != 0)
    return complex(gain[terminal] * inner + earthed)


def _power(system: System, gain: Floats, sources: Complexes, v: Complexes, first: int, last: int) -> complex:
    total = 0j
    for terminal in range(first, last):
        total += v[system.nodes[terminal]] * _current(system, gain, sources, v, terminal).conjugate()
    return total


def _move(
    system: System,
    regulators: Regulators,
    banks: Banks,
    gain: Floats,
    sources: Complexes,
    v: Complexes,
    state: Floats,
    wanted: Floats,
    delays: Floats,
) -> bool:
    """Returns whether any control has moved."""
    count, first = len(regulators.first), np.inf
    for at in range(len(state)):
        delays[at] = np.inf
    for at in range(count):
        sensed, back = regulators.sensed[at], regulators.back[at]
        across = v[system.nodes[sensed]] - (v[system.nodes[back]] if back >= 0 else 0)
        drop = regulators.compensation[at] * _current(system, gain, sources, v, sensed)
        lacking = regulators.target[at] - abs(across + drop)
        needed = np.rint(abs(lacking) / regulators.rated[at] / regulators.step[at])
        if abs(lacking) > regulators.band[at] / 2 and needed > 0 and across != 0:
            if (
                _power(system, gain, sources, v, regulators.first[at], regulators.last[at]).real
                > regulators.reverses_at[at]
            ):
                continue
            steps = min(max(np.floor(_SHARE_AT_ONCE * needed), 1), regulators.most_steps[at])
            wanted[at] = min(
                max(state[at] + np.sign(lacking) * steps, regulators.lowest[at]), regulators.highest[at]
            )
            delays[at] = regulators.delay[at] if abs(wanted[at] - state[at]) > 1e-7 else np.inf
    for at in range(len(banks.first)):
        volts = abs(v[banks.node[at]])
        amperes = (
            abs(_current(system, gain, sources, v, banks.terminal[at])) if banks.terminal[at] >= 0 else 0.0
        )
        reactive = _power(system, gain, sources, v, banks.end_first[at], banks.end_last[at]).imag
        if state[count + at] > 0:
            if (
                volts > banks.off_above[at]
                or amperes < banks.off_current[at]
                or reactive < banks.off_reactive[at]
            ):
                wanted[count + at], delays[count + at] = 0, banks.delay_off[at]
        elif volts < banks.on_below[at] or amperes > banks.on_current[at] or reactive > banks.on_reactive[at]:
            wanted[count + at], delays[count + at] = 1, banks.delay[at]
    for at in range(len(state)):
        first = min(first, delays[at])
    for at in range(len(state)):
        if delays[at] == first < np.inf:
            state[at] = wanted[at]
    return bool(first < np.inf)


HELPERS = (_copy, _clear, _apply, _factorise, _settle, _share, _current, _power, _move)
