"""A compiled model as the power flow sees it. Only here are the library's basic devices known by name."""

import numpy as np

from gridlang.arrays import Array, Bools, Floats, Ints, join
from gridlang.powerflow.flow import Flow, Grid
from gridlang.semantics import Compiled, CompiledFamily, Value


class Network:
    """Arrays are by operating point (a scenario and period) and element, with one row where all of them agree.

    For a template, a point `x` has a column for each operating point.
    """

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.buses, self.lines = self.families("Bus"), self.families("Line")
        self.from_bus, self.to_bus = self.port(self.lines, "from"), self.port(self.lines, "to")
        self.size = sum(len(family.labels) for family in self.buses)
        self.shape = compiled.shape

    def families(self, kind: str) -> list[CompiledFamily]:
        return [family for family in self.compiled.families if kind in family.kinds and family.labels]

    def is_state(self, decision: str) -> bool:
        """Whether this is one of the network's own voltages and flows."""
        family, _, member = decision.partition(".")
        is_own = any(family == each.name for each in (*self.buses, *self.lines))
        return is_own and member not in ("closed", "island_source") and not self.compiled.decisions[decision]

    def port(self, families: list[CompiledFamily], name: str) -> Ints:
        return join([family.ports[name] for family in families], np.int64)

    def by_point(self, value: Value, x: Floats) -> Floats:
        if x.ndim > 1:
            return value.affine.at(x if value.frame.periods or value.frame.scenarios else x[:, :1]).T
        numbers = value.at(x)
        if numbers.shape[:2] != (1, 1):
            numbers = np.broadcast_to(numbers, (*self.shape, numbers.shape[2]))
        return numbers.reshape(-1, numbers.shape[2])

    def as_entries(self, value: Value, numbers: Array) -> Array | None:
        """Numbers by operating point in the order of a value's entries. None if the value has fewer."""
        frame = value.frame
        if not self.compiled.template:
            return numbers.ravel() if frame.size == numbers.size else None
        points = self.compiled.operating_points
        is_whole = frame.scenarios or points.shape[0] == 1, frame.periods or points.shape[1] == 1
        return numbers.T if all(is_whole) and frame.size == numbers.shape[1] else None

    def member(self, families: list[CompiledFamily], name: str, x: Floats) -> Floats:
        parts = [self.by_point(family.members[name], x) for family in families]
        if len(parts) == 1:
            return parts[0]
        points = max(map(len, parts), default=1)
        return np.hstack([np.empty((points, 0)), *(np.broadcast_to(p, (points, p.shape[1])) for p in parts)])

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

    @property
    def is_reconfigurable(self) -> bool:
        return bool(self.size and self.buses[0].members["_reconfigurable"].numbers.any())

    @property
    def may_part(self) -> bool:
        """Whether lines may fail, or buses be dead."""
        return bool(self.size and self.buses[0].members["_may_part"].numbers.any())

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

        def complex_member(families: list[CompiledFamily], real: str, imaginary: str) -> Array:
            parts = np.broadcast_arrays(self.member(families, real, x), self.member(families, imaginary, x))
            both = np.empty_like(parts[0], complex)
            both.real, both.imag = parts
            return both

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

    def names(self, families: list[CompiledFamily]) -> list[str]:
        return [f"{family.name}[{label}]" for family in families for label in family.labels]


def currents(grid: Grid, flow: Flow) -> Floats:
    """The greater of each line's two ends, as a power at the nominal voltage of `to`."""
    return np.asarray(np.maximum(*_end_currents(grid, flow)))


def _end_currents(grid: Grid, flow: Flow) -> tuple[Floats, Floats]:
    """Behind the ratio, and at `to`."""
    voltage = np.where(flow.energised, np.abs(flow.voltage), np.inf)
    sent = np.abs(flow.from_power * grid.tap) / voltage[:, grid.from_bus]
    return sent, np.abs(flow.to_power) / voltage[:, grid.to_bus]
