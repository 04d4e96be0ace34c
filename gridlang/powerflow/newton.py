"""Newton's method on the power balances, in polar form.

A branch whose impedance is so small that rounding in the voltages would swamp its flow is called stiff.
It keeps its current as an unknown, with Ohm's law as the equation for it. The unknowns are the angles,
the magnitudes, and the real and imaginary parts of those currents.
"""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Array, Bools, Complexes
from gridlang.powerflow.circuit import Circuit, Entries, State, factorise
from gridlang.powerflow.starts import is_plausible, starting_voltages, with_held_values

_MOST_STEPS = 40
_MOST_IDLE_STEPS = 4
_TOLERANCE = 1e-12
_ROUNDING = 16 * np.finfo(float).eps
_STIFF_BELOW = 1e-5
"""The voltage drop that a branch would have if it carried all the operating point's power."""
_LONGEST_ANGLE_STEP = 1.0
_LONGEST_MAGNITUDE_STEP = 0.25


def solve_by_newton(circuit: Circuit) -> State:
    """Solve one operating point in full, let its Jacobian serve for all that are like it, and repeat with the rest."""
    voltage, current = circuit.unsolved()
    waiting, sharing_pays = np.arange(circuit.count), True
    while len(waiting):
        leader, waiting = waiting[:1], waiting[1:]
        alone = circuit.take(leader)
        voltage[:, leader], current[:, leader] = state = _solve_alone(alone)
        if sharing_pays and len(waiting) > 2 and is_plausible(alone, state[0])[0]:
            followers = circuit.take(waiting)
            voltage[:, waiting], current[:, waiting] = _follow(followers, alone, state)
            solved = is_plausible(followers, voltage[:, waiting])
            waiting, sharing_pays = waiting[~solved], bool(solved.mean() > 0.1)
    return voltage, current


def _follow(circuit: Circuit, leader: Circuit, solution: State) -> State:
    stiff = _stiff(circuit) | _stiff(leader)
    solve = _factorise_jacobian(leader, stiff, *solution)
    return _iterate(circuit, stiff, solution[0], (solve, leader.level[0])) if solve else circuit.unsolved()


def _solve_alone(circuit: Circuit) -> State:
    """The first plausible solution, or else the one with the highest voltages."""
    best, stiff = circuit.unsolved(), _stiff(circuit)
    # Zero volts balance the power at an unloaded bus whatever the currents are, and that is no solution.
    lowest = 1e-6
    for start in starting_voltages(circuit):
        state = _iterate(circuit, stiff, start)
        if is_plausible(circuit, state[0])[0]:
            return state
        if np.abs(state[0]).min() > lowest:
            best, lowest = state, np.abs(state[0]).min()
    return best


def _stiff(circuit: Circuit) -> Bools:
    return np.asarray((np.abs(circuit.impedance) * circuit.level < _STIFF_BELOW).any(axis=1))


def _iterate(
    circuit: Circuit,
    stiff: Bools,
    start: Complexes,
    shared: tuple[Callable[[Array], Array], float] | None = None,
) -> State:
    """Newton steps on one operating point, or steps on many with a `shared` Jacobian and the power level it is for."""
    topology = circuit.topology
    buses, unit = len(topology.buses), shared[1] if shared else circuit.level[0]
    admittance = np.where(stiff[:, None], 0, 1 / circuit.impedance)
    start = with_held_values(circuit, start)
    angle, magnitude = np.angle(start), np.abs(start)
    stiff_current = np.zeros((stiff.sum(), circuit.count), complex)
    touching = abs(topology.at_start + topology.at_end)
    allowed = _TOLERANCE * circuit.level + _ROUNDING * (touching @ np.abs(admittance))
    best, last_gain = np.full(circuit.count, np.inf), np.zeros(circuit.count, int)
    was_balanced = np.zeros(circuit.count, bool)
    for number in range(_MOST_STEPS):
        voltage = magnitude * np.exp(1j * angle)
        drop = circuit.drop(voltage)
        current = drop * admittance
        current[stiff] = stiff_current
        surplus = voltage * np.conj(circuit.outflow(voltage, current)) - circuit.injection
        surplus[topology.slack] = 0
        surplus.imag[topology.regulated] = 0
        misfit = drop[stiff] - circuit.impedance[stiff] * stiff_current
        rounding = _ROUNDING * np.abs(stiff_current).sum(axis=0)
        worst = (np.abs(surplus) / (allowed + rounding)).max(axis=0)
        worst = np.maximum(worst, np.abs(misfit).max(axis=0, initial=0) / _TOLERANCE)
        # No residual shows how stiff branches in a loop share their flow, so they get one more step.
        solved, was_balanced = (worst <= 1) & (was_balanced | ~stiff.any()), worst <= 1
        gained = worst < 0.9 * best
        best[gained], last_gain[gained] = worst[gained], number
        hopeful = np.isfinite(worst) & (number - last_gain < _MOST_IDLE_STEPS)
        if not np.any(hopeful & ~solved):
            break
        solve = shared[0] if shared else _factorise_jacobian(circuit, stiff, voltage, current)
        if solve is None:
            break
        step = solve(np.vstack([surplus.real / unit, surplus.imag / unit, misfit.real, misfit.imag]))
        turn = np.abs(step[topology.start] - step[topology.end]).max(axis=0, initial=0)
        rise = np.abs(step[buses : 2 * buses]).max(axis=0)
        step /= np.maximum(1, np.maximum(turn / _LONGEST_ANGLE_STEP, rise / _LONGEST_MAGNITUDE_STEP))
        angle -= step[:buses]
        magnitude *= 1 - step[buses : 2 * buses]
        real, imaginary = np.split(step[2 * buses :], 2)
        stiff_current -= (real + 1j * imaginary) * unit
    voltage[:, ~solved] = current[:, ~solved] = np.nan
    return voltage, current


def _factorise_jacobian(
    circuit: Circuit, stiff: Bools, voltages: Complexes, currents: Complexes
) -> Callable[[Array], Array] | None:
    """For one operating point. Magnitudes change relatively, and powers and currents are in units of its level."""
    topology, unit = circuit.topology, circuit.level[0]
    voltage, inverse_tap, impedance = voltages[:, 0], circuit.inverse_tap[:, 0], circuit.impedance[:, 0]
    buses, count = len(voltage), int(stiff.sum())
    bus, link = np.arange(buses), 2 * buses + np.arange(count)
    entries: Entries = []

    def add(rows: Array, row_gap: int, columns: Array, column_gap: int, first: Array, second: Array) -> None:
        """A complex equation's derivatives by a pair of real unknowns; the gaps lead to the partners."""
        for at, values in ((columns, first), (columns + column_gap, second)):
            entries.extend([(rows, at, values.real), (rows + row_gap, at, values.imag)])

    power = voltage * np.conj(circuit.outflow(voltages, currents)[:, 0]) / unit
    shunt_power = np.abs(voltage) ** 2 * np.conj(circuit.shunt[:, 0]) / unit
    add(bus, buses, bus, buses, 1j * (power - shunt_power), power + shunt_power)
    # Each end of a branch, with the voltage that it adds to the drop.
    ends = (topology.start, voltage[topology.start] * inverse_tap), (topology.end, -voltage[topology.end])
    for here, own in ends:
        for there, other in ends:
            term = (own * np.conj(other / impedance))[~stiff] / unit
            add(here[~stiff], buses, there[~stiff], buses, -1j * term, term)
        add(here[stiff], buses, link, count, own[stiff], -1j * own[stiff])
        add(link, count, here[stiff], buses, 1j * own[stiff], own[stiff])
    add(link, count, link, count, -impedance[stiff] * unit, -1j * impedance[stiff] * unit)
    free = np.concatenate([~topology.slack, ~topology.slack & ~topology.regulated, np.ones(2 * count, bool)])
    return factorise(entries, free)
