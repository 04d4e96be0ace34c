"""The power flow of a model by phase with every decision at its start and its controls at work."""

import functools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Complexes, Floats, Label
from gridlang.diagnostics import Diagnostic, listing
from gridlang.powerflow.phases.flow import PhaseFlow, run_phase_flow
from gridlang.powerflow.phases.kernel import HUNTING, MOST_ROUNDS
from gridlang.powerflow.settling import MOST_ROUNDS as MOST_SETTLING_ROUNDS
from gridlang.powerflow.settling import PhasorSettling
from gridlang.semantics import Compiled, CompiledFamily
from gridlang.semantics.setting import Solved
from gridlang.studies.idle_flow import Reading, Totals, data_of
from gridlang.studies.network_state import Electrical
from gridlang.studies.phases.state import by_phase
from gridlang.verification.phases.controls import Automation
from gridlang.verification.phases.measures import Measures
from gridlang.verification.phases.network import PhaseNetwork, summed
from gridlang.verification.view import by_family

PHASOR_PARTS: dict[str, Callable[[Complexes], Floats]] = {
    "node.real": np.real,
    "node.imaginary": np.imag,
    "node.v2": lambda voltage: np.abs(voltage) ** 2,
}
_SETTLED = 1e-8


def phasor_part(name: str, size: Solved, angle: Solved) -> Solved:
    phasor = np.asarray(size.numbers * np.exp(1j * np.radians(angle.numbers)), np.complex128)
    return evolve(size, numbers=PHASOR_PARTS[name](phasor))


def voltage_members(network: PhaseNetwork) -> dict[str, tuple[Label, ...]]:
    """The variables that hold the voltages, with their instances. Only a phase has one for the square."""
    labels = network.nodes[0].labels
    phases = tuple(labels[at] for at in np.flatnonzero(network.is_phase))
    return {
        name: phases if name == "node.v2" and network.compiled.template else labels for name in PHASOR_PARTS
    }


@frozen(eq=False, slots=False)
class IdlePhaseFlow:
    """It answers as `IdleFlow` does."""

    network: PhaseNetwork
    x: Floats
    automation: Automation
    flow: PhaseFlow
    settled: bool

    @functools.cached_property
    def _measures(self) -> Measures:
        return Measures(self.network, self.flow, self.x)

    @functools.cached_property
    def totals(self) -> Totals:
        network, flow, measures = self.network, self.flow, self._measures
        drawn = (
            flow.drawn if flow.converged.all() else np.broadcast_to(flow.grid.draws.power, flow.drawn.shape)
        )
        demands = by_family(network.draws, drawn.real)
        return Totals(
            self.settled and bool(flow.converged.all()),
            sum(
                float(demands[family.name].sum())
                for family in network.parts(network.families("Load"), "draws")
            ),
            float(measures.loss.sum(axis=0) @ (network.fixed(network.lines, "_is_shunt") == 0)),
            float(np.fmin.reduce(measures.phase_voltage, axis=None, initial=np.inf)),
            float(np.fmax.reduce(measures.phase_voltage, axis=None, initial=0)),
            tuple(self._warnings()),
        )

    @functools.cached_property
    def electrical(self) -> Electrical:
        return by_phase(self.network, self.x, self.flow, with_settings=False)

    def readings(self) -> dict[str, Reading]:
        network, flow, measures = self.network, self.flow, self._measures
        nodes, buses, found = network.nodes[0].labels, network.buses[0].labels, dict[str, Reading]()
        found["node.v"] = Reading("pu", nodes, lambda: measures.voltage)
        found["node.angle"] = Reading("deg", nodes, lambda: np.angle(flow.voltage[:, :-1], deg=True))
        found["bus.v"] = Reading("pu", buses, lambda: measures.bus_voltage)
        if (whole := measures.has_three_phases).any():
            labels = tuple(buses[at] for at in np.flatnonzero(whole))
            found["bus.unbalance"] = Reading("%", labels, lambda: 100 * measures.unbalance[:, whole])
        found["bus.active"] = Reading("kW", buses, lambda: 1e3 * measures.injected.real)
        found["bus.reactive"] = Reading("kvar", buses, lambda: 1e3 * measures.injected.imag)

        def add(
            families: list[CompiledFamily], member: str, unit: str, numbers: Callable[[], Floats]
        ) -> None:
            def of(family: str) -> Floats:
                return 1e3 * by_family(families, numbers())[family]

            for family in families:
                found[f"{family.name}.{member}"] = Reading(
                    unit, family.labels, functools.partial(of, family.name)
                )

        def of_phase(phase: int) -> Floats:
            return measures.phase_currents[phase]

        add(network.lines, "p", "kW", lambda: measures.from_power.real)
        add(network.lines, "q", "kvar", lambda: measures.from_power.imag)
        add(network.lines, "p_to", "kW", lambda: measures.to_power.real)
        add(network.lines, "q_to", "kvar", lambda: measures.to_power.imag)
        add(network.lines, "loss", "kW", lambda: measures.loss)
        add(network.lines, "current", "A", lambda: measures.current)
        for phase in range(3):
            add(network.lines, f"current_{phase + 1}", "A", functools.partial(of_phase, phase))
        add(network.lines, "neutral_current", "A", lambda: measures.neutral_current)
        add(network.sources, "p", "kW", lambda: measures.supplied.real)
        add(network.sources, "q", "kvar", lambda: measures.supplied.imag)
        add(loads := network.families("Load"), "demand", "kW", lambda: self._demands.real)
        add(loads, "reactive_demand", "kvar", lambda: self._demands.imag)
        for family in (*self.automation.regulators, *self.automation.banks):
            found[f"{family.name}.position"] = Reading(
                "", family.labels, functools.partial(self._position, family.name)
            )
        return found

    def _position(self, family: str) -> Floats:
        return self.automation.positions(self.flow.states)[family]

    @functools.cached_property
    def _demands(self) -> Complexes:
        network, loads = self.network, self.network.families("Load")
        draws, drawn = network.parts(loads, "draws"), by_family(network.draws, self.flow.drawn)
        count = sum(len(family.labels) for family in loads)
        return summed(np.hstack([drawn[family.name] for family in draws]), network.hosts(draws, loads), count)

    def _warnings(self) -> Iterator[Diagnostic]:
        network, flow, automation = self.network, self.flow, self.automation
        if (flow.endings == HUNTING).any():
            yield Diagnostic(
                None, f"the controls still move after {MOST_ROUNDS} rounds", "give them wider bands"
            )
        if len(dead := np.flatnonzero(network.is_phase & ~flow.energised.all(axis=0))):
            yield Diagnostic(
                None,
                f"these nodes lose their supply: {listing(network.nodes[0].labels[at] for at in dead)}",
                "",
            )
        for family in network.families("Generator"):
            if network.member([family], "holds_voltage", self.x).any():
                yield Diagnostic(
                    family.spans[0], "by phase, a generator holds no voltage, and gives its 'q_set'", ""
                )
        limits = np.where(
            automation.acts, network.member(automation.regulators, "_reverses_at", self.x)[0], np.inf
        )
        if np.isfinite(limits).any():
            own = automation.transformers[
                (self._measures.to_power[:, automation.transformers].real > limits).any(axis=0)
            ]
            message = "gridlang has no reverse settings, so a regulator rests while power flows back through"
            yield from (Diagnostic(None, f"{message} {network.elements[at]}", "") for at in own.tolist())


def idle_phase_flow(
    network: PhaseNetwork,
    at_voltages: Callable[[Mapping[str, Floats]], Compiled] | None,
    controls: Floats | None,
) -> IdlePhaseFlow:
    """`controls` is their state before the first period, if that is not the model's first."""
    x, among, settling = data_of(network), network.compiled.operating_points.size, PhasorSettling()
    given = network.complex_member(network.nodes, "real", "imaginary", x)
    for _ in range(MOST_SETTLING_ROUNDS):
        automation = Automation(network, x)
        flow = run_phase_flow(*automation.controlled(network.grid(x), controls), among)
        if at_voltages is None or not flow.converged.all():
            return IdlePhaseFlow(network, x, automation, flow, True)
        if np.abs((found := flow.voltage[:, :-1]) - given).max() <= _SETTLED:
            return IdlePhaseFlow(network, x, automation, flow, True)
        given = settling.next(given, found)
        held = {name: part(given) for name, part in PHASOR_PARTS.items()}
        held["node.v2"] = held["node.v2"][:, network.is_phase | (network.compiled.template is None)]
        x = data_of(network := PhaseNetwork(at_voltages(held)))
    return IdlePhaseFlow(network, x, automation, flow, False)
