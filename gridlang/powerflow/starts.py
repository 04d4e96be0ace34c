"""Starting points for Newton's method, and a test that tells the operating solution from the others."""

from collections.abc import Callable, Iterator

import numpy as np

from gridlang.arrays import Bools, Complexes, Floats, add_at
from gridlang.powerflow.circuit import Circuit, factorise

_LOWEST_PLAUSIBLE_VOLTAGE = 0.5
_LOWEST_TRUSTED_GUESS = 0.75
"""From lower down, Newton's method may well find the unstable solution."""
_LOSS_ROUNDS = 4


def starting_voltages(circuit: Circuit) -> Iterator[Complexes]:
    """Starts for one operating point, the most promising first. Each is worked out only when it is asked for."""
    guess = with_held_values(circuit, np.where(np.abs(circuit.voltage) > 0, circuit.voltage, 1))
    healthy = np.abs(guess).min() > _LOWEST_TRUSTED_GUESS
    trusted = (
        healthy and _varies(np.angle(guess[~circuit.topology.slack])) and is_plausible(circuit, guess)[0]
    )
    if trusted:
        yield guess
    unloaded = _unloaded_angles(circuit)
    turned = np.exp(1j * _dc_angles(circuit, unloaded))[:, None]
    if healthy and _varies(np.abs(guess[~_held(circuit)])):
        yield np.abs(guess) * turned
    magnitude = _unloaded_magnitudes(circuit)[:, None]
    yield magnitude * turned
    yield magnitude * np.exp(1j * unloaded)[:, None]
    if not trusted and _varies(np.angle(guess)):
        yield guess


def with_held_values(circuit: Circuit, voltage: Complexes) -> Complexes:
    """The voltages, for every operating point, with slack and regulated buses at their set points."""
    topology = circuit.topology
    scaled = np.abs(circuit.voltage) * np.exp(1j * np.angle(voltage))
    held = np.where(topology.slack[:, None], circuit.voltage, scaled)
    return np.broadcast_to(np.where(_held(circuit)[:, None], held, voltage), circuit.injection.shape)


def is_plausible(circuit: Circuit, voltage: Complexes) -> Bools:
    """For each operating point, whether no voltage has collapsed and no branch is turned past a right angle."""
    start, end = voltage[circuit.topology.start] * circuit.inverse_tap, voltage[circuit.topology.end]
    upright = ((start * end.conj()).real > 0).all(axis=0)
    return np.asarray(upright & (np.abs(voltage) > _LOWEST_PLAUSIBLE_VOLTAGE).all(axis=0))


def _varies(values: Floats) -> bool:
    return bool(values.size and np.ptp(values) > 1e-9)


def _held(circuit: Circuit) -> Bools:
    return circuit.topology.slack | circuit.topology.regulated


def _unloaded_angles(circuit: Circuit) -> Floats:
    """The slack buses' angles, carried outwards through the phase shifts along a spanning tree."""
    topology = circuit.topology
    neighbours: list[list[tuple[int, float]]] = [[] for _ in topology.buses]
    turns = np.angle(circuit.inverse_tap[:, 0]).tolist()
    for start, end, turn in zip(topology.start.tolist(), topology.end.tolist(), turns, strict=True):
        neighbours[start].append((end, turn))
        neighbours[end].append((start, -turn))
    queue = np.flatnonzero(topology.slack).tolist()
    angle = {bus: float(np.angle(circuit.voltage[bus, 0])) for bus in queue}
    for bus in queue:
        for neighbour, turn in neighbours[bus]:
            if neighbour not in angle:
                angle[neighbour] = angle[bus] + turn
                queue.append(neighbour)
    return np.array([angle[bus] for bus in range(len(neighbours))])


def _dc_angles(circuit: Circuit, unloaded: Floats) -> Floats:
    """A DC power flow, with losses: without them a large system's slack bus would take in gigawatts."""
    topology, impedance = circuit.topology, circuit.impedance[:, 0]
    start, end, size = topology.start, topology.end, len(unloaded)
    weight = np.where(impedance.imag < 0, -1, 1) * _strength(circuit)
    # Taken modulo a full turn, since the shifts round a loop may add up to one.
    offset = np.angle(np.exp(1j * (unloaded[start] - unloaded[end])) * circuit.inverse_tap[:, 0])
    settle = _linear_network(circuit, weight, offset, topology.slack)
    power = circuit.injection[:, 0].real - circuit.shunt[:, 0].real
    angle = settle(power)
    for _ in range(_LOSS_ROUNDS):
        across = np.clip(angle[start] - angle[end] + offset, -0.5, 0.5)
        half_loss = impedance.real * (weight * across) ** 2 / 2
        angle = settle(power - add_at(start, half_loss, size) - add_at(end, half_loss, size))
    return unloaded + angle


def _unloaded_magnitudes(circuit: Circuit) -> Floats:
    """The held magnitudes, spread over the grid through the tap ratios."""
    topology, held = circuit.topology, _held(circuit)
    known = np.where(held, np.log(np.abs(circuit.voltage[:, 0])), 0)
    offset = known[topology.start] - known[topology.end] + np.log(np.abs(circuit.inverse_tap[:, 0]))
    return np.exp(known + _linear_network(circuit, _strength(circuit), offset, held)(np.zeros(len(held))))


def _strength(circuit: Circuit) -> Floats:
    """The size of each admittance, capped so that ideal branches do not drown the others in rounding."""
    size = np.abs(circuit.impedance[:, 0])
    return np.asarray(1 / np.maximum(size, 1e-9 * size.max(initial=0)))


def _linear_network(
    circuit: Circuit, weight: Floats, offset: Floats, held: Bools
) -> Callable[[Floats], Floats]:
    """Gives the x, zero where held, at which flows `weight * (x_from - x_to + offset)` carry off a feed."""
    start, end, size = circuit.topology.start, circuit.topology.end, len(held)
    entries = [(start, start, weight), (end, end, weight), (start, end, -weight), (end, start, -weight)]
    solve = factorise(entries, ~held)
    forced = add_at(start, weight * offset, size) - add_at(end, weight * offset, size)
    return lambda feed: solve(feed - forced) if solve else np.zeros(size)
