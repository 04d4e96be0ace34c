"""What a power flow by phase gives for the members that the library names, in MW, kA and pu."""

import functools

import numpy as np

from gridlang.arrays import Bools, Complexes, Floats
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.verification.phases.network import LAST_PHASE, PhaseNetwork, summed


class Measures:
    def __init__(self, network: PhaseNetwork, flow: PhaseFlow, x: Floats) -> None:
        self._network, self._flow, self.volts = network, flow, network.volts(x)
        self._lines = len(network.from_bus)
        self._owners = sum(len(family.labels) for family in network.owners)

    @functools.cached_property
    def voltage(self) -> Floats:
        """Of every node."""
        return np.abs(self._flow.voltage[:, :-1])

    @functools.cached_property
    def phase_voltage(self) -> Floats:
        """NaN at the neutrals, and where there is no supply."""
        return np.where(self._network.is_phase & self._flow.energised, self.voltage, np.nan)

    @functools.cached_property
    def bus_voltage(self) -> Floats:
        network = self._network
        counts = np.bincount(network.node_buses, network.is_phase, network.size)
        squares = summed(self.voltage**2, network.node_buses, network.size, network.is_phase * 1.0)
        return np.sqrt(squares / np.maximum(counts, 1))

    @functools.cached_property
    def has_three_phases(self) -> Bools:
        network = self._network
        return np.asarray(
            np.bincount(network.node_buses, network.node_numbers[:-1] <= LAST_PHASE, network.size) == 3
        )

    @functools.cached_property
    def unbalance(self) -> Floats:
        """By bus, and NaN where it has not three phases."""
        network, numbers = self._network, self._network.node_numbers[:-1]
        turns = np.exp(2j * np.pi / 3 * (numbers - 1)) * (numbers <= LAST_PHASE)
        positive, negative = (
            np.abs(summed(self._flow.voltage[:, :-1], network.node_buses, network.size, each))
            for each in (turns, turns.conj())
        )
        return np.where(self.has_three_phases, negative / np.maximum(positive, 1e-300), np.nan)

    @functools.cached_property
    def _entering(self) -> tuple[Complexes, Complexes]:
        network, powers = self._network, self._flow.terminal_powers
        first, second = (
            summed(
                powers, network.terminal_owners, self._owners, ((network.terminal_sides > 1) == is_far) * 1.0
            )
            for is_far in (False, True)
        )
        return first, second

    @property
    def from_power(self) -> Complexes:
        return self._entering[0][:, : self._lines]

    @property
    def to_power(self) -> Complexes:
        return self._entering[1][:, : self._lines]

    @property
    def loss(self) -> Floats:
        return self.from_power.real + self.to_power.real

    @property
    def supplied(self) -> Complexes:
        """By source."""
        return -self._entering[0][:, self._lines :]

    @functools.cached_property
    def apparent_power(self) -> Floats:
        return np.asarray(np.maximum(np.abs(self.from_power), np.abs(self.to_power)))

    @functools.cached_property
    def phase_currents(self) -> list[Floats]:
        """By branch, at the end with more, and referred to the level of `to`."""
        network, sizes = self._network, np.abs(self._flow.terminal_currents)
        numbers, is_far = network.node_numbers[network.terminal_nodes], network.terminal_sides > 1

        def at_end(phase: int, side: Bools) -> Floats:
            return summed(sizes, network.terminal_owners, self._owners, (side & (numbers == phase)) * 1.0)

        ends = (
            np.maximum(at_end(phase, is_far), at_end(phase, ~is_far)) for phase in range(1, LAST_PHASE + 1)
        )
        return [each[:, : self._lines] / self.volts[network.to_bus] for each in ends]

    @functools.cached_property
    def current(self) -> Floats:
        return np.asarray(functools.reduce(np.maximum, self.phase_currents))

    @functools.cached_property
    def neutral_current(self) -> Floats:
        network, owners = self._network, self._network.terminal_owners
        numbers, is_far = network.node_numbers[network.terminal_nodes], network.terminal_sides > 1
        has_neutral = np.bincount(owners, is_far & (numbers > LAST_PHASE), self._owners) > 0
        returns = is_far & (numbers > LAST_PHASE * has_neutral[owners])
        total = summed(self._flow.terminal_currents, owners, self._owners, returns * 1.0)
        return np.asarray(np.abs(total[:, : self._lines]) / self.volts[network.to_bus])

    @functools.cached_property
    def injected(self) -> Complexes:
        """By bus, what the devices inject. Shunts are not counted, and capacitor banks are."""
        network, flow = self._network, self._flow
        is_bank = np.zeros(len(network.leg_owners), bool)
        for first, legs in (network.legs_of(family.name) for family in network.families("CapacitorBank")):
            is_bank[first : first + len(legs.labels)] = True
        powers = flow.leg_powers - is_bank * flow.grid.admittance.conj() * np.abs(flow.across) ** 2
        total = summed(powers, network.port(network.connections, "bus")[network.leg_owners], network.size)
        sources = np.concatenate([np.empty(0, np.int64), *(family.buses[0] for family in network.sources)])
        return np.asarray(total + summed(self.supplied, sources, network.size))
