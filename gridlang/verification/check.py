"""The AC check: does the real network do what the solution says, and within its limits?"""

from __future__ import annotations

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats
from gridlang.ir.problem import Constraint
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.results.records import AcCheck
from gridlang.semantics.compiled import Compiled
from gridlang.verification.findings import Findings
from gridlang.verification.limits import check_limits
from gridlang.verification.network import Network
from gridlang.verification.true_point import settled


@frozen(eq=False)
class Replay:
    """`failed` is by scenario and period. A model with no buses has no grid and no flow."""

    summary: AcCheck
    failed: Bools
    grid: Grid | None = None
    flow: Flow | None = None

    @property
    def passed(self) -> bool:
        return self.summary.passed


class Checker:
    """Called with a complete point of the IR."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._network = compiled, Network(compiled)

    def __call__(self, x: Floats) -> Replay:
        compiled, network, found = self._compiled, self._network, Findings(self._compiled)
        # A relaxed equation of the formulation is judged by the power flow, and a device's by its residual.
        for rows in compiled.problem.constraints:
            if not rows.lazy and not (rows.relaxed and self._is_physics(rows)):
                kind = "relaxed equation" if rows.relaxed else "constraint"
                found.by_tag(kind, rows.tags, rows.violation(x, compiled.problem.columns.scale))
        if not network.size:
            return Replay(AcCheck(not found.count, None, None, None, tuple(found.listed)), found.failed)
        claimed = np.sqrt(np.maximum(network.member(network.buses, "v2", x), 0))
        grid = network.grid(x, claimed)
        flow = run_power_flow(grid)
        with np.errstate(all="ignore"):
            if compiled.approximate:
                x, grid, flow = settled(network, x, grid, flow)
            voltage = np.where(flow.energised, np.abs(flow.voltage), np.nan)
            self._check_solvable(grid, flow, found)
            check_limits(network, x, grid, flow, voltage, found)
            if not compiled.approximate:
                self._check_agreement(grid, flow, voltage, claimed, found)
            elif flow.converged.all():
                self._check_other_limits(x, found)
        known = np.isfinite(voltage)
        extremes = [
            float(extreme(values[known])) if known.any() else None
            for extreme, values in ((np.max, np.abs(voltage - claimed)), (np.min, voltage), (np.max, voltage))
        ]
        summary = AcCheck(not found.count, extremes[0], extremes[1], extremes[2], tuple(found.listed))
        return Replay(summary, found.failed, grid, flow)

    def _is_physics(self, rows: Constraint) -> bool:
        return self._compiled.problem.provenance.element(int(rows.tags[0])).origin.physics

    def _bus_names(self) -> list[str]:
        return self._network.names(self._network.buses)

    def _check_solvable(self, grid: Grid, flow: Flow, found: Findings) -> None:
        diverged, zero = ~flow.converged[:, None] * 1.0, np.zeros((1, 1))
        found.by_case("no power flow solution", lambda: ["network"], diverged, zero, zero, "")
        stranded = ~flow.energised * np.abs(grid.injection)
        excess = stranded / self._compiled.base_power
        found.by_case("not supplied", self._bus_names, excess, 1e3 * stranded, zero, "kVA")

    def _check_agreement(
        self, grid: Grid, flow: Flow, voltage: Floats, claimed: Floats, found: Findings
    ) -> None:
        """Invented losses can leave voltages right, so what the sources supply must agree as well."""
        found.by_case("voltage mismatch", self._bus_names, np.abs(voltage - claimed), voltage, claimed, "pu")
        mismatch = np.abs(flow.injection - grid.injection) * flow.energised
        throughput = np.maximum(
            np.abs(grid.injection).sum(axis=1, keepdims=True) / 2, self._compiled.base_power
        )
        zero = np.zeros((1, 1))
        found.by_case("power mismatch", self._bus_names, mismatch / throughput, 1e3 * mismatch, zero, "kVA")

    def _check_other_limits(self, x: Floats, found: Findings) -> None:
        """Under an approximation, limits on sources, voltages and flows must hold for the true values."""
        problem, network = self._compiled.problem, self._network
        columns = problem.columns
        electrical = {family.name for family in (*network.buses, *network.lines)}
        for rows in problem.constraints:
            origin = problem.provenance.element(int(rows.tags[0])).origin
            is_network = (
                origin.span and origin.span.source.library and origin.name.split(".")[0] in electrical
            )
            if not (rows.lazy or origin.physics or is_network):
                found.by_tag("constraint", rows.tags, rows.violation(x, columns.scale))
        for family in (*network.families("Substation"), *network.families("Generator")):
            for own in (family.members[name].affine.columns for name in ("p", "q")):
                excess = np.maximum(columns.lower[own] - x[own], x[own] - columns.upper[own])
                found.by_tag("source limit", columns.tags[own], excess / columns.scale[own])
