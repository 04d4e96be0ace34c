"""A balanced model as the power flow sees it."""

import functools

import numpy as np

from gridlang.arrays import Array, Bools, Floats
from gridlang.powerflow.flow import Flow, Grid
from gridlang.semantics import CompiledFamily
from gridlang.verification.view import NetworkView


class Network(NetworkView):
    def at_buses(self, families: list[CompiledFamily], values: Array) -> Array:
        """The sum over the instances at each bus."""
        total = np.zeros((len(values), self.size), values.dtype)
        np.add.at(total.T, self.port(families, "bus"), values.T)
        return total

    def slack(self, x: Floats) -> Bools:
        return np.asarray(self.member(self.buses, "_slack", x)[0] > 0)

    def forming(self, x: Floats) -> Bools | None:
        """The buses that hold the voltage of an island."""
        if not self.buses[0].members["_islands"].numbers.any():
            return None
        return np.asarray(self.member(self.buses, "_root", x) > 0.5)

    def regulating(self, x: Floats) -> Bools:
        """Which generators hold the voltage of their bus."""
        generators = self.families("Generator")
        holds = self.member(generators, "holds_voltage", x) * self.member(generators, "in_service", x)
        return np.asarray(holds.min(axis=0) > 0)

    def set_voltages(self, x: Floats) -> Floats:
        """The magnitudes of a plain power flow: set points where there are any, and starts elsewhere."""
        generators, holds, sources = (
            self.families("Generator"),
            self.regulating(x),
            self.families("Substation"),
        )
        regulated = self.member(generators, "voltage", x)[:, holds]
        held = self.member(sources, "voltage", x) * self.member(sources, "boost", x)
        voltages = np.tile(
            self.member(self.buses, "start_voltage", x)[0], (max(len(regulated), len(held)), 1)
        )
        voltages[:, self.port(generators, "bus")[holds]] = regulated
        voltages[:, self.port(sources, "bus")] = held
        return voltages

    def grid(self, x: Floats, magnitudes: Floats) -> Grid:
        """The network with the decisions of `x`. Away from held buses, `magnitudes` is only a start."""
        complex_member = functools.partial(self.complex_member, x=x)
        lines, shunts, slack = self.lines, self.families("Shunt"), self.slack(x)
        regulated = np.zeros(self.size, bool)
        regulated[self.port(self.families("Generator"), "bus")[self.regulating(x)]] = True
        angle = self.buses[0].members.get("angle")
        has_angles = angle is not None and angle.frame.shape[2] == self.size
        angles = self.member(self.buses, "angle" if has_angles else "start_angle", x)
        ratio = self.member(lines, "ratio", x) / self.member(lines, "boost", x)
        injection = complex_member(self.buses, "active", "reactive")
        return Grid(
            self.from_bus,
            self.to_bus,
            impedance=complex_member(lines, "_r", "_x"),
            charging=2 * complex_member(lines, "_g", "_b"),
            tap=ratio * np.exp(1j * self.member(lines, "shift", x)),
            closed=self.member(lines, "closed", x) > 0.5,
            shunt=self.at_buses(shunts, complex_member(shunts, "p", "q")),
            injection=np.broadcast_to(injection, (self.shape[0] * self.shape[1], self.size)),
            slack=slack,
            regulated=regulated & ~slack,
            voltage=magnitudes * np.exp(1j * angles),
            forming=self.forming(x),
        )

    def limited_currents(self, x: Floats, grid: Grid, flow: Flow) -> tuple[Floats, Floats]:
        """Each line's current and its limit, at the end that is nearer to it, as powers at nominal voltage."""
        sent, received = _end_currents(grid, flow)
        limit, first, second = (
            self.member(self.lines, name, x)
            for name in ("_current_limit", "current_factor_from", "current_factor_to")
        )
        sent, first = np.where(first > 0, sent / np.abs(grid.tap), sent), np.where(first > 0, first, 1)
        at_from = (sent / first > received / second) | np.isinf(second)
        factor = np.where(at_from, first, second)
        return np.where(at_from, sent, received), np.where(np.isinf(factor), 1, limit) * factor

    def of_sources(self, name: str, x: Floats) -> Floats:
        """By bus, a member's sum over the substations and the generators in service that stand at a slack bus."""
        generators, sources = self.families("Generator"), self.families("Substation")
        counts = (self.member(generators, "in_service", x) > 0) & self.slack(x)[self.port(generators, "bus")]
        generated = self.at_buses(generators, np.where(counts, self.member(generators, name, x), 0))
        return np.asarray(generated + self.at_buses(sources, self.member(sources, name, x)))

    def supplied(self, x: Floats) -> Array:
        return np.asarray(self.of_sources("p", x) + 1j * self.of_sources("q", x))

    def has_angle_limits(self, x: Floats) -> bool:
        return any(
            (np.abs(self.member(self.lines, name, x)) < np.pi).any() for name in ("min_angle", "max_angle")
        )


def currents(grid: Grid, flow: Flow) -> Floats:
    """The greater of each line's two ends, as a power at the nominal voltage of `to`."""
    return np.asarray(np.maximum(*_end_currents(grid, flow)))


def _end_currents(grid: Grid, flow: Flow) -> tuple[Floats, Floats]:
    """Behind the ratio, and at `to`."""
    voltage = np.where(flow.energised, np.abs(flow.voltage), np.inf)
    sent = np.abs(flow.from_power * grid.tap) / voltage[:, grid.from_bus]
    return sent, np.abs(flow.to_power) / voltage[:, grid.to_bus]
