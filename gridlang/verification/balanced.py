"""A solution held against the power flow of a balanced network."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.ir import Problem
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.verification.findings import TOLERANCE, Findings
from gridlang.verification.limits import check_limits
from gridlang.verification.network import Network
from gridlang.verification.true_point import settled, true_point


class BalancedCheck:
    def __init__(self, network: Network) -> None:
        self._network, self._compiled = network, network.compiled
        self.families = {family.name for family in (*network.buses, *network.lines)}

    def flows(self, x: Floats) -> tuple[Grid, Flow]:
        grid = self._network.grid(x, self._claimed(x))
        return grid, self._replay(grid)

    def true_point(self, problem: Problem, x: Floats) -> tuple[Floats, tuple[Grid, Flow]]:
        grid, flow = self.flows(x)
        if self._compiled.approximate:
            true, grid, flow = settled(self._network, problem, x, grid, flow)
        else:
            true = true_point(self._network, problem, x, grid, flow) if flow.converged.all() else x
        return true, (grid, flow)

    def true_where_solved(self, problem: Problem, x: Floats) -> Floats:
        grid, flow = self.flows(x)
        return np.where(flow.converged, true_point(self._network, problem, x, grid, flow), x)

    def check(
        self, x: Floats, true: Floats, flows: tuple[Grid, Flow], found: Findings
    ) -> tuple[Floats, Floats]:
        (grid, flow), claimed = flows, self._claimed(x)
        voltage = np.where(flow.energised, np.abs(flow.voltage), np.nan)
        self._check_solvable(x, grid, flow, found)
        check_limits(self._network, true, grid, flow, voltage, found)
        if not self._compiled.approximate:
            self._check_agreement(grid, flow, voltage, claimed, found)
        return voltage, claimed

    def _claimed(self, x: Floats) -> Floats:
        return np.sqrt(np.maximum(self._network.member(self._network.buses, "v2", x), 0))

    def _replay(self, grid: Grid) -> Flow:
        """Generators hold their voltages. Across a short line those say too little, and their powers are held."""
        flow = run_power_flow(grid, self._compiled.operating_points.size)
        if (
            grid.regulated.any()
            and not self._compiled.approximate
            and not (self._mismatch(grid, flow)[1] <= TOLERANCE / 100).all()
        ):
            scheduled = run_power_flow(evolve(grid, regulated=np.zeros_like(grid.regulated)))
            drift = np.abs(np.abs(scheduled.voltage) - np.abs(grid.voltage)) * scheduled.energised
            if (drift <= TOLERANCE).all():
                return scheduled
        return flow

    def _bus_names(self) -> list[str]:
        return self._network.names(self._network.buses)

    def _check_solvable(self, x: Floats, grid: Grid, flow: Flow, found: Findings) -> None:
        diverged, zero = ~flow.converged[:, None] * 1.0, np.zeros((1, 1))
        found.by_point("no power flow solution", lambda: ["network"], diverged, zero, zero, "")
        stranded = ~flow.energised * np.abs(grid.injection)
        excess = stranded / self._compiled.base_power
        found.by_point("not supplied", self._bus_names, excess, 1e3 * stranded, zero, "kVA")
        if self._network.may_part:
            is_live = flow.energised * (1 - self._network.member(self._network.buses, "_on", x))
            found.by_point("live, though taken for dead", self._bus_names, is_live, zero, zero, "")

    def _check_agreement(
        self, grid: Grid, flow: Flow, voltage: Floats, claimed: Floats, found: Findings
    ) -> None:
        """Invented losses can leave voltages right, so what the sources supply must agree as well."""
        found.by_point("voltage mismatch", self._bus_names, np.abs(voltage - claimed), voltage, claimed, "pu")
        mismatch, share = self._mismatch(grid, flow)
        found.by_point("power mismatch", self._bus_names, share, 1e3 * mismatch, np.zeros((1, 1)), "kVA")

    def _mismatch(self, grid: Grid, flow: Flow) -> tuple[Floats, Floats]:
        """At each bus, and as a share of all the power that the network carries."""
        mismatch = np.abs(flow.injection - grid.injection) * flow.energised
        throughput = np.abs(grid.injection).sum(axis=1, keepdims=True) / 2
        return mismatch, mismatch / np.maximum(throughput, self._compiled.base_power)
