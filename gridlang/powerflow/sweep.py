"""A fixed-point iteration over all operating points at once, for grids without regulated buses.

Each pass turns the loads into currents and solves the linear network for them, which on a tree is the
backward-forward sweep. Branch currents are unknowns of their own, so meshes, several slack buses and tiny
impedances need nothing special. The first operating point's network is factorised once; passes work on each one's
own residual, so they may differ in taps, shunts and impedances too.
"""

import numpy as np

from gridlang.powerflow.circuit import Circuit, Entries, State, factorise

_MOST_PASSES = 60
_TOLERANCE = 1e-10


def solve_by_sweep(circuit: Circuit) -> State:
    topology = circuit.topology
    buses, branches = len(topology.buses), len(topology.branches)
    # Currents are solved for in units of the power level, which keeps the pivots comparable.
    unit = circuit.level[0]
    solve = factorise(_network(circuit, unit), np.concatenate([~topology.slack, np.ones(branches, bool)]))
    if solve is None:
        return circuit.unsolved()
    voltage = np.zeros((buses, circuit.count), complex)
    voltage[topology.slack] = circuit.voltage[topology.slack]
    current = np.zeros((branches, circuit.count), complex)
    change = np.full(circuit.count, np.inf)
    for number in range(_MOST_PASSES):
        # The first pass is without load. It finds the voltages that taps and phase shifts alone give.
        surplus = circuit.outflow(voltage, current)
        if number:
            surplus -= np.conj(circuit.injection / voltage)
        step = solve(np.vstack([surplus * (1 / unit), circuit.drop(voltage) - circuit.impedance * current]))
        voltage -= step[:buses]
        current -= step[buses:] * unit
        size = np.abs(step)
        flow_level = np.maximum(circuit.level, np.abs(current).max(axis=0, initial=0))
        previous = change
        change = np.maximum(size[:buses].max(axis=0), size[buses:].max(axis=0, initial=0) * unit / flow_level)
        if number > 1 and not np.any((change > _TOLERANCE) & ((change < previous) | (number < 5))):
            break
    failed = ~(change <= _TOLERANCE)
    voltage[:, failed] = current[:, failed] = np.nan
    return voltage, current


def _network(circuit: Circuit, unit: float) -> Entries:
    """The derivatives of the current balances and of Ohm's law by the voltages and the currents."""
    start, end, inverse_tap = circuit.topology.start, circuit.topology.end, circuit.inverse_tap[:, 0]
    bus = np.arange(len(circuit.shunt))
    branch, ones = len(bus) + np.arange(len(start)), np.ones(len(start))
    return [
        (bus, bus, circuit.shunt[:, 0] / unit),
        (start, branch, inverse_tap.conj()),
        (end, branch, -ones),
        (branch, start, inverse_tap),
        (branch, end, -ones),
        (branch, branch, -circuit.impedance[:, 0] * unit),
    ]
