"""The AC check: does the real network do what the solution says, and within its limits?"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, beside
from gridlang.ir import LOWER, UPPER, Constraint, Problem
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.results import AcCheck
from gridlang.semantics import Compiled
from gridlang.verification.findings import TOLERANCE, Findings
from gridlang.verification.limits import check_limits
from gridlang.verification.network import Network
from gridlang.verification.true_point import settled, true_point

_FLOW_NOISE = 10
"""The power flow answers to a solver's noise at every bus, so near zero its values are this much less exact."""


@frozen(eq=False)
class Replay:
    """`failed` is by scenario and period. A model with no buses has no grid and no flow.

    `true_point` has the power flow's voltages, flows and currents. So has `point`, once it has passed, unless the
    formulation is an approximation: its costs and bounds are about its own values.
    """

    summary: AcCheck
    failed: Bools
    point: Floats
    true_point: Floats
    grid: Grid | None = None
    flow: Flow | None = None

    @property
    def passed(self) -> bool:
        return self.summary.passed


class Checker:
    """Called with a complete point of the IR, and the problem that it solves if that is not the model's own.

    For a part of a template, `points` are the numbers of its operating points in the whole.
    """

    def __init__(self, compiled: Compiled, points: Ints | None = None) -> None:
        self._compiled, self._network, self._points = compiled, Network(compiled), points

    def __call__(self, x: Floats, solved: Problem | None = None) -> Replay:
        compiled, network, found = self._compiled, self._network, Findings(self._compiled, self._points)
        solved = solved or compiled.problem
        if not network.size:
            self._check_rows(solved, x, x, found)
            return Replay(AcCheck(not found.count, None, None, None, tuple(found.listed)), found.failed, x, x)
        claimed = self._claimed(x)
        # A trade-off adds columns of its own.
        problem = solved if len(x) > len(compiled.problem.columns) else compiled.problem
        with np.errstate(all="ignore"):
            grid, flow = self.flow(x)
            if compiled.approximate:
                true, grid, flow = settled(network, problem, x, grid, flow)
            else:
                true = true_point(network, problem, x, grid, flow) if flow.converged.all() else x
            voltage = np.where(flow.energised, np.abs(flow.voltage), np.nan)
            self._check_rows(solved, x, true, found)
            self._check_solvable(x, grid, flow, found)
            check_limits(network, true, grid, flow, voltage, found)
            if not compiled.approximate:
                self._check_agreement(grid, flow, voltage, claimed, found)
            self._check_sources(true, found)
        known = np.isfinite(voltage)
        extremes = [
            float(extreme(values[known])) if known.any() else None
            for extreme, values in ((np.max, np.abs(voltage - claimed)), (np.min, voltage), (np.max, voltage))
        ]
        summary = AcCheck(
            not found.count, extremes[0], extremes[1], extremes[2], tuple(found.listed), tuple(found.binding)
        )
        return Replay(
            summary, found.failed, x if found.count or compiled.approximate else true, true, grid, flow
        )

    def flow(self, x: Floats) -> tuple[Grid, Flow]:
        """The power flow alone."""
        with np.errstate(all="ignore"):
            grid = self._network.grid(x, self._claimed(x))
            return grid, self._replay(grid)

    def rows(self, rows: Sequence[Constraint], true: Floats) -> Replay:
        """Some rows alone, at a point that has the power flow's values."""
        found, (integer, _, noisy) = Findings(self._compiled, self._points), self._sizes(true)
        for each in rows:
            found.by_tag("constraint", each.tags, each.miss(true, integer, noisy))
        return Replay(AcCheck(not found.count, violations=tuple(found.listed)), found.failed, true, true)

    def _claimed(self, x: Floats) -> Floats:
        return np.sqrt(np.maximum(self._network.member(self._network.buses, "v2", x), 0))

    def _sizes(self, x: Floats) -> tuple[Bools, Floats, Floats]:
        """The columns that count as a row's constant, and the least size of the others without and with noise."""
        problem, template = self._compiled.problem, self._compiled.template
        exact = problem.columns.integer | (template.is_data & ~template.is_link if template else False)
        least, terms = problem.least_sizes(x) * ~exact, template.terms / 2 if template else 0
        return exact, np.maximum(least, terms), np.maximum(least * _FLOW_NOISE, terms)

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

    def _check_rows(self, solved: Problem, x: Floats, true: Floats, found: Findings) -> None:
        """Each row holds at `x`, and at `true` too unless it is the network's own: the power flow judges those."""
        problem, network = self._compiled.problem, self._network
        electrical = {family.name for family in (*network.buses, *network.lines)}
        integer, least, noisy = self._sizes(x)
        for rows in problem.constraints:
            if rows.lazy:
                rows = rows.take(np.isin(rows.tags, solved.firm_tags))
            if not len(rows.tags):
                continue
            origin = problem.provenance.element(int(rows.tags[0])).origin
            if rows.relaxed and origin.physics:
                continue
            # The repair holds a device's relaxed equation only to a share of its typical size.
            miss = rows.miss(x, integer, noisy if rows.relaxed else least)
            is_networks = (
                origin.span and origin.span.source.library and origin.name.split(".")[0] in electrical
            )
            if true is not x and not (origin.physics or is_networks):
                miss = np.maximum(miss, rows.miss(true, integer, noisy))
            found.by_tag("relaxed equation" if rows.relaxed else "constraint", rows.tags, miss)
        if template := self._compiled.template:
            # A solver keeps a variable in its range. One that was solved for with the network's states may leave it.
            origins, tags = problem.provenance.origins, problem.columns.tags
            is_own = np.array([origin.name.split(".")[0] not in electrical for origin in origins])
            own = np.flatnonzero(template.variables & is_own[problem.provenance.origin_index(tags)])
            found.by_tag("constraint", tags[own], self._outside_range(x, own, noisy))

    def _outside_range(self, x: Floats, own: Ints, least: Floats) -> Floats:
        """By what share of their size these variables are."""
        template, columns = self._compiled.template, self._compiled.problem.columns
        lower, upper = columns.lower[own], columns.upper[own]
        if template:
            lower, upper = (template.end(x, side, own) for side in (LOWER, UPPER))
        size = np.maximum(np.abs(x[own]), beside(np.maximum(least[own], 1e-100), x))
        return np.asarray(np.maximum(lower - x[own], x[own] - upper) / size)

    def _check_sources(self, true: Floats, found: Findings) -> None:
        template, network, columns = self._compiled.template, self._network, self._compiled.problem.columns
        least = self._sizes(true)[2]
        for family in (*network.families("Substation"), *network.families("Generator")):
            for own in (family.members[name].affine.columns for name in ("p", "q")):
                own = own[template.variables[own]] if template else own
                found.by_tag("source limit", columns.tags[own], self._outside_range(true, own, least))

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
