"""A solution held against the nodal power flow."""

import functools

import numpy as np
from attrs import evolve

from gridlang.arrays import Complexes, Floats
from gridlang.ir import Problem
from gridlang.powerflow.phases.flow import PhaseFlow, run_phase_flow
from gridlang.powerflow.settling import MOST_ROUNDS, PhasorSettling
from gridlang.verification.findings import Findings
from gridlang.verification.phases.limits import limits_of
from gridlang.verification.phases.measures import Measures
from gridlang.verification.phases.network import PhaseNetwork
from gridlang.verification.true_point import complete

_SETTLED = 1e-8


class PhaseCheck:
    def __init__(self, network: PhaseNetwork) -> None:
        self._network, self._compiled = network, network.compiled
        own = (*network.buses, *network.nodes, *network.lines, *network.conductors, *network.legs)
        self.families = {family.name for family in own} | {f"{each.name}.held" for each in network.sources}

    def flows(self, x: Floats) -> PhaseFlow:
        return run_phase_flow(self._network.grid(x), among=self._compiled.operating_points.size)

    def true_point(self, problem: Problem, x: Floats) -> tuple[Floats, PhaseFlow]:
        """After an approximation, devices that follow the voltage answer to the true one, until nothing moves."""
        network, flow, settling = self._network, self.flows(x), PhasorSettling()
        for _ in range(MOST_ROUNDS):
            if not flow.converged.all():
                return x, flow
            true = self._with_flow(problem, x, flow)
            if not self._compiled.approximate:
                return true, flow
            answer = network.grid(true)
            changes = answer.injection - flow.grid.injection, answer.draws.power - flow.grid.draws.power
            if all((np.abs(each) <= _SETTLED * self._compiled.base_power).all() for each in changes):
                return true, flow
            given = np.pad(network.complex_member(network.nodes, "real", "imaginary", x), ((0, 0), (0, 1)))
            x = self._with_flow(problem, x, evolve(flow, voltage=settling.next(given, flow.voltage)))
            flow = self.flows(x)
        return x, evolve(flow, endings=flow.endings + 1)

    def true_where_solved(self, problem: Problem, x: Floats) -> Floats:
        flow = self.flows(x)
        return np.where(flow.converged, self._with_flow(problem, x, flow), x)

    def _with_flow(self, problem: Problem, x: Floats, flow: PhaseFlow) -> Floats:
        network, true, measures = self._network, x.copy(), Measures(self._network, flow, x)
        put = functools.partial(network.put, true)
        put(network.nodes, "v2", measures.voltage**2)
        injected = np.where(flow.across != 0, flow.leg_powers / flow.across, 0).conj()
        pairs = [
            (network.nodes, "real", "imaginary", flow.voltage[:, :-1]),
            (network.conductors, "real", "imaginary", flow.conductor_currents),
            (network.legs, "real", "imaginary", injected),
            (network.sources, "p", "q", measures.supplied),
        ]
        if self._compiled.approximate:
            put(network.legs, "_v2", np.abs(flow.across) ** 2 / network.fixed(network.legs, "_span2"))
            pairs += [
                (network.lines, "p", "q", measures.from_power),
                (network.lines, "p_to", "q_to", measures.to_power),
            ]
        for families, real, imaginary, values in pairs:
            put(families, real, values.real)
            put(families, imaginary, values.imag)
        complete(problem, true, x, np.zeros(len(x), bool))
        return true

    def check(self, x: Floats, true: Floats, flow: PhaseFlow, found: Findings) -> tuple[Floats, Floats]:
        network, zero, measures = self._network, np.zeros((1, 1)), Measures(self._network, flow, true)
        nodes, voltage = functools.partial(network.names, network.nodes), measures.phase_voltage
        claimed = np.sqrt(np.maximum(network.member(network.nodes, "v2", x), 0))
        found.by_point(
            "no power flow solution", lambda: ["network"], ~flow.converged[:, None] * 1.0, zero, zero, ""
        )
        found.by_point("not supplied", nodes, (network.is_phase & ~flow.energised) * 1.0, zero, zero, "")
        for limit in limits_of(network, true, measures):
            found.of_limit(*limit)
        if not self._compiled.approximate:
            apart = np.abs(
                flow.voltage[:, :-1] - network.complex_member(network.nodes, "real", "imaginary", x)
            )
            found.by_point("voltage mismatch", nodes, apart, measures.voltage, claimed, "pu")
            self._check_supply(network.complex_member(network.sources, "p", "q", x), flow, measures, found)
        return voltage, claimed

    def _check_supply(self, claimed: Complexes, flow: PhaseFlow, measures: Measures, found: Findings) -> None:
        network, mismatch = self._network, np.abs(measures.supplied - claimed)
        throughput = (np.abs(flow.leg_powers).sum(axis=1) + np.abs(measures.supplied).sum(axis=1))[
            :, None
        ] / 2
        share, names = (
            mismatch / np.maximum(throughput, self._compiled.base_power),
            network.names(network.sources),
        )
        found.by_point("power mismatch", lambda: names, share, 1e3 * mismatch, np.zeros((1, 1)), "kVA")
