"""A fixed-point iteration over all operating points at once, for grids without regulated buses.

Each pass turns the loads into currents and solves the linear network for them, which on a tree is the
backward-forward sweep. Branch currents are unknowns of their own, so meshes, several slack buses and tiny
impedances need nothing special. The first operating point's network is factorised once; passes work on each one's
own residual, so they may differ in taps, shunts and impedances too.
"""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Array, Complexes, sparse
from gridlang.powerflow.circuit import Circuit, Entries, State, factorise

_MOST_PASSES = 60
_TOLERANCE = 1e-10


class Sweep:
    """For the circuits of one topology. `compiled` tells that the whole task pays for loading the kernel."""

    def __init__(self, compiled: bool) -> None:
        self._compiled = compiled
        self._kernel: Callable[[Circuit], State] | None = None

    def solve(self, circuit: Circuit) -> State:
        shared = max(each.shape[1] for each in (circuit.impedance, circuit.inverse_tap, circuit.shunt)) == 1
        if self._compiled and shared and not self._kernel:
            self._kernel = _kernel_for(circuit)
        if not (shared and self._kernel):
            return _by_residuals(circuit)
        voltage, current = self._kernel(circuit)
        if len(rest := np.flatnonzero(np.isnan(voltage[0]))):
            voltage[:, rest], current[:, rest] = _by_residuals(circuit.take(rest))
        return voltage, current


def _kernel_for(first: Circuit) -> Callable[[Circuit], State] | None:
    """It solves for the values and not for their errors, so Kirchhoff's law is tested on what it finds."""
    from gridlang.powerflow.kernel import sweep

    slack, unit = first.topology.slack, first.level.max()
    buses, size = len(slack), len(slack) + len(first.impedance)
    rows, columns, values = (np.concatenate(part) for part in zip(*_network(first, unit), strict=True))
    is_held = np.append(slack, np.zeros(size - buses, bool))[rows]
    matrix = sparse.csc_array((np.where(is_held, rows == columns, values), (rows, columns)), (size, size))
    matrix.eliminate_zeros()
    try:
        factors = sparse.linalg.splu(matrix, relax=1, panel_size=1)
    except RuntimeError:
        return None
    low, up = sparse.tril(factors.L, -1, "csc").tocoo(), factors.U.tocoo()
    back = np.lexsort((-up.row, -up.col))
    steps = np.column_stack([np.append(low.row, up.row[back]), np.append(low.col, up.col[back])]).astype(
        np.int64
    )
    weights = np.append(low.data, np.where(up.row == up.col, -1 / up.data, up.data)[back])
    orders = factors.perm_r.astype(np.int64), factors.perm_c.astype(np.int64)

    def solve(circuit: Circuit) -> State:
        right = np.zeros((size, 1), complex)
        right[:buses, 0] = circuit.voltage[:, 0] * slack
        start: Complexes = np.where(slack[:, None], circuit.voltage, factors.solve(right)[:buses])
        given = np.ascontiguousarray(circuit.injection * (1 / unit))
        found: Array = sweep(steps, weights, *orders, slack, given, start, _TOLERANCE, _MOST_PASSES)
        voltage, current = found[:buses], found[buses:] * unit
        surplus = voltage * np.conj(circuit.outflow(voltage, current)) - circuit.injection
        failed = ~(
            np.abs(surplus[~slack].view(float)).max(axis=0, initial=0).reshape(-1, 2).max(axis=1)
            <= 10 * _TOLERANCE * circuit.level
        )
        voltage[:, failed] = current[:, failed] = np.nan
        return voltage, current

    return solve


def _by_residuals(circuit: Circuit) -> State:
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
