"""The AC check: does the real network do what the solution says, and within its limits?"""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints, beside
from gridlang.ir import LOWER, UPPER, Constraint, Problem
from gridlang.powerflow.flow import Flow, Grid
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.results import AcCheck
from gridlang.semantics import Compiled
from gridlang.verification.balanced import BalancedCheck
from gridlang.verification.findings import Findings
from gridlang.verification.network import Network
from gridlang.verification.phases.check import PhaseCheck
from gridlang.verification.phases.network import PhaseNetwork

Flows: TypeAlias = tuple[Grid, Flow] | PhaseFlow
_F = TypeVar("_F")
_FLOW_NOISE = 10
"""The power flow answers to a solver's noise at every bus, so near zero its values are this much less exact."""


def network_of(compiled: Compiled) -> Network | PhaseNetwork:
    return PhaseNetwork(compiled) if compiled.by_phase else Network(compiled)


class Physics(Protocol[_F]):
    """The part of the check that differs between a balanced network and one by phase."""

    families: set[str]
    """Those whose rows and variables are the network's own, which the power flow judges; and other such rows."""

    def flows(self, x: Floats) -> _F: ...
    def true_point(self, problem: Problem, x: Floats) -> tuple[Floats, _F]: ...
    def true_where_solved(self, problem: Problem, x: Floats) -> Floats: ...
    def check(self, x: Floats, true: Floats, flows: _F, found: Findings) -> tuple[Floats, Floats]:
        """Returns the power flow's voltages, and those that `x` claims."""


@frozen(eq=False)
class Replay:
    """`failed` is by scenario and period. A model with no buses has no flows.

    `true_point` has the power flow's voltages, flows and currents. So has `point`, once it has passed, unless the
    formulation is an approximation: its costs and bounds are about its own values.
    """

    summary: AcCheck
    failed: Bools
    point: Floats
    true_point: Floats
    flows: Flows | None = None

    @property
    def passed(self) -> bool:
        return self.summary.passed


class Checker:
    """Called with a complete point of the IR, and the problem that it solves if that is not the model's own.

    For a part of a template, `points` are the numbers of its operating points in the whole.
    """

    def __init__(self, compiled: Compiled, points: Ints | None = None) -> None:
        self._compiled, self._points = compiled, points
        self._network = network = network_of(compiled)
        self._physics: Physics[Any] = (
            BalancedCheck(network) if isinstance(network, Network) else PhaseCheck(network)
        )

    def __call__(self, x: Floats, solved: Problem | None = None) -> Replay:
        compiled, network, found = self._compiled, self._network, Findings(self._compiled, self._points)
        solved = solved or compiled.problem
        if not network.size:
            self._check_rows(solved, x, x, found)
            return Replay(AcCheck(not found.count, None, None, None, tuple(found.listed)), found.failed, x, x)
        # A trade-off adds columns of its own.
        problem = solved if len(x) > len(compiled.problem.columns) else compiled.problem
        with np.errstate(all="ignore"):
            true, flows = self._physics.true_point(problem, x)
            self._check_rows(solved, x, true, found)
            voltage, claimed = self._physics.check(x, true, flows, found)
            self._check_sources(true, found)
        known = np.isfinite(voltage)
        extremes = [
            float(extreme(values[known])) if known.any() else None
            for extreme, values in ((np.max, np.abs(voltage - claimed)), (np.min, voltage), (np.max, voltage))
        ]
        summary = AcCheck(
            not found.count, extremes[0], extremes[1], extremes[2], tuple(found.listed), tuple(found.binding)
        )
        return Replay(summary, found.failed, x if found.count or compiled.approximate else true, true, flows)

    def flows(self, x: Floats) -> Flows:
        """The power flow alone."""
        with np.errstate(all="ignore"):
            flows: Flows = self._physics.flows(x)
        return flows

    def true_point(self, x: Floats) -> Floats:
        """With the power flow's values at those operating points of a template that have one."""
        with np.errstate(all="ignore"):
            return self._physics.true_where_solved(self._compiled.problem, x)

    def rows(self, rows: Sequence[Constraint], true: Floats) -> Replay:
        """Some rows alone, at a point that has the power flow's values."""
        found, (integer, _, noisy) = Findings(self._compiled, self._points), self._sizes(true)
        for each in rows:
            found.by_tag("constraint", each.tags, each.miss(true, integer, noisy))
        return Replay(AcCheck(not found.count, violations=tuple(found.listed)), found.failed, true, true)

    def _sizes(self, x: Floats) -> tuple[Bools, Floats, Floats]:
        """The columns that count as a row's constant, and the least size of the others without and with noise."""
        problem, template = self._compiled.problem, self._compiled.template
        exact = problem.columns.integer | (template.is_data & ~template.is_link if template else False)
        least, terms = problem.least_sizes(x) * ~exact, template.terms / 2 if template else 0
        return exact, np.maximum(least, terms), np.maximum(least * _FLOW_NOISE, terms)

    def _check_rows(self, solved: Problem, x: Floats, true: Floats, found: Findings) -> None:
        """Each row holds at `x`, and at `true` too unless it is the network's own: the power flow judges those."""
        problem = self._compiled.problem
        electrical = self._physics.families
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
                origin.span
                and origin.span.source.library
                and {origin.name, origin.name.rpartition(".")[0]} & electrical
            )
            if true is not x and not (origin.physics or is_networks):
                miss = np.maximum(miss, rows.miss(true, integer, noisy))
            found.by_tag("relaxed equation" if rows.relaxed else "constraint", rows.tags, miss)
        if template := self._compiled.template:
            # A solver keeps a variable in its range. One that was solved for with the network's states may leave it.
            origins, tags = problem.provenance.origins, problem.columns.tags
            is_own = np.array([origin.name.rpartition(".")[0] not in electrical for origin in origins])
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
