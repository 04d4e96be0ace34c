"""The power flow of some operating points with every decision at its start, and the values that it gives."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Label
from gridlang.diagnostics import Diagnostic
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.powerflow.settling import MOST_ROUNDS, Settling
from gridlang.semantics import Compiled
from gridlang.studies.electrical import electrical
from gridlang.studies.network_state import Electrical
from gridlang.verification.network import Network, currents
from gridlang.verification.true_point import source_powers, source_shares
from gridlang.verification.view import NetworkView, by_family

_SETTLED = 1e-9


class Reading(NamedTuple):
    """`numbers` are by operating point and instance."""

    unit: str
    labels: tuple[Label, ...]
    numbers: Callable[[], Floats]


class Totals(NamedTuple):
    """The load and the losses are in MW, summed over the operating points."""

    converged: bool
    load: float
    losses: float
    lowest: float
    highest: float
    warnings: tuple[Diagnostic, ...] = ()


@frozen(eq=False, slots=False)
class IdleFlow:
    """`x` holds a template's data, and is otherwise empty."""

    network: Network
    x: Floats
    grid: Grid
    flow: Flow
    settled: bool

    @property
    def totals(self) -> Totals:
        network, flow, count = self.network, self.flow, len(self.flow.converged)
        voltages = np.abs(flow.voltage) if flow.energised.all() else np.abs(flow.voltage)[flow.energised]
        return Totals(
            self.settled and bool(flow.converged.all()),
            float(network.member(network.families("Load"), "demand", self.x).sum(axis=1).mean()) * count,
            float(flow.from_power.real.sum() + flow.to_power.real.sum()),
            float(voltages.min()),
            float(voltages.max()),
        )

    @functools.cached_property
    def electrical(self) -> Electrical:
        return electrical(self.network, self.x, (self.grid, self.flow))

    def readings(self) -> dict[str, Reading]:
        network, x, grid, buses = self.network, self.x, self.grid, self.network.buses[0].labels
        flow = _shared_across_couplers(network, x, grid, self.flow)
        found = {
            "bus.v": Reading("pu", buses, lambda: np.abs(flow.voltage)),
            "bus.angle": Reading("deg", buses, lambda: np.angle(flow.voltage, deg=True)),
            "bus.active": Reading("kW", buses, lambda: 1e3 * flow.injection.real),
            "bus.reactive": Reading("kvar", buses, lambda: 1e3 * flow.injection.imag),
        }

        def amperes() -> Floats:
            return currents(grid, flow) / (
                3**0.5 * network.member(network.buses, "nominal", x)[:, grid.to_bus]
            )

        def of_lines(family: str, numbers: Callable[[], Floats]) -> Floats:
            return 1e3 * by_family(network.lines, numbers())[family]

        members: list[tuple[str, str, Callable[[], Floats]]] = [
            ("p", "kW", lambda: flow.from_power.real),
            ("q", "kvar", lambda: flow.from_power.imag),
            ("p_to", "kW", lambda: flow.to_power.real),
            ("q_to", "kvar", lambda: flow.to_power.imag),
            ("loss", "kW", lambda: flow.from_power.real + flow.to_power.real),
            ("current", "A", amperes),
        ]
        for member, unit, numbers in members:
            for family in network.lines:
                own = functools.partial(of_lines, family.name, numbers)
                found[f"{family.name}.{member}"] = Reading(unit, family.labels, own)
        powers = functools.cache(lambda: source_powers(network, x, grid, flow))

        def of_sources(family: str, part: int) -> Floats:
            return 1e3 * powers()[family][part]

        for family in (*network.families("Substation"), *network.families("Generator")):
            for part, (member, unit) in enumerate((("p", "kW"), ("q", "kvar"))):
                own = functools.partial(of_sources, family.name, part)
                found[f"{family.name}.{member}"] = Reading(unit, family.labels, own)
        return found


def idle_flow(network: Network, at_voltages: Callable[[Mapping[str, Floats]], Compiled] | None) -> IdleFlow:
    """Where a device's power depends on the voltage, `at_voltages` gives the model with some members held."""
    x, among = data_of(network), network.compiled.operating_points.size
    grid = network.grid(x, network.set_voltages(x))
    flow, settled, settling = run_power_flow(grid, among), at_voltages is None, Settling()
    given = network.member(network.buses, "v2", x)
    for _ in range(MOST_ROUNDS):
        if at_voltages is None or not flow.converged.all():
            break
        found = np.where(flow.energised, np.abs(flow.voltage), 1) ** 2
        if settled := bool(np.abs(found - given).max() <= _SETTLED):
            break
        network = Network(at_voltages({"bus.v2": (given := settling.next(given, found))}))
        before, grid = grid, network.grid(x := data_of(network), np.abs(grid.voltage))
        # Most devices that might follow the voltage do not.
        if settled := np.allclose(given, found, 0, _SETTLED) and np.array_equal(
            grid.injection, before.injection
        ):
            break
        flow = run_power_flow(grid, among)
    return IdleFlow(network, x, grid, flow, settled)


def data_of(network: NetworkView) -> Floats:
    return network.compiled.template.data() if network.compiled.template else np.empty(0)


def _shared_across_couplers(network: Network, x: Floats, grid: Grid, flow: Flow) -> Flow:
    """The power flow gives all that a busbar lacks to one of its buses. Its sources are to share that."""
    busbar = grid.busbars(np.asarray(grid.closed.all(axis=0)))
    held = busbar[grid.slack | grid.regulated]
    if len(np.unique(held)) == len(held) or not flow.converged.all():
        return flow
    sources = [*network.families("Substation"), *network.families("Generator")]
    shares = network.at_buses(sources, source_shares(network, x, grid, flow, busbar))
    return run_power_flow(evolve(grid, injection=grid.injection + shares))
