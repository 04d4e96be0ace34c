"""A template cut into parts that can be solved apart, and what one part comes to."""

from __future__ import annotations

import itertools

import numpy as np
from attrs import define, evolve, field, frozen

from gridlang.arrays import Bools, Floats, Ints
from gridlang.ir import Template
from gridlang.ir.windows import Sheet, Window, points_at_once, windows
from gridlang.methods import policy
from gridlang.methods.reduced.separation import Unit, is_tied_by_plan_alone, separated
from gridlang.methods.reduced.structure import Reduction, reduction_of
from gridlang.methods.reduced.tangents import Iterate
from gridlang.methods.runtime import SolveOptions
from gridlang.semantics import Compiled
from gridlang.studies.large.checking import Checked

_BYTES_A_DECISION = 1000
_MOST_POINTS = 1200
"""With more in one program, its solver gains nothing, and the cores run short of work."""


@frozen(eq=False)
class Part:
    """Some units. Each is a scenario of the template, unless there is only one.

    `points` number its operating points in the whole. `weights` are the units' shares of the objective.
    Units are written out together up to `group` columns.
    `relaxation` is the reduction of a meshed network without its angles.
    """

    compiled: Compiled
    template: Template
    points: Ints
    weights: Floats
    most_points: int
    group: int
    dual_tags: Ints
    reduction: Reduction | None
    relaxation: Reduction | None

    @property
    def units(self) -> int:
        return len(self.weights)

    @property
    def unit_columns(self) -> int:
        return self.template.width * self.template.count // self.units

    @property
    def is_meshed_plan(self) -> bool:
        return _is_meshed_plan(self.template, self.reduction)

    @property
    def windows(self) -> list[Window]:
        return windows(self.template.shape, self.most_points)

    def places(self, units: Ints) -> Ints:
        """Where the operating points of these units stand in this part."""
        return np.arange(self.template.count).reshape(self.units, -1)[units].ravel()

    def take(self, units: Ints) -> Part:
        if len(units) == self.units:
            return self
        some, points = self.template.part(units), self.points[self.places(units)]
        return evolve(
            self, compiled=self.compiled.over(some), template=some, points=points, weights=self.weights[units]
        )


@define(eq=False)
class Piece:
    """The arrays are by unit. Of units `written_out` together, only the sums of `bounds` and `inexact` hold.

    `failure` tells why a unit has no point at all. `duals` are by the part's `dual_tags`, for the whole objective.
    """

    variables: Sheet
    duals: Sheet
    costs: Floats
    bounds: Floats
    violations: Floats
    inexact: Ints
    has_duals: Bools
    written_out: Bools
    infeasible: Bools
    checked: Checked | None = None
    iterate: Iterate | None = None
    failure: str = ""
    notes: list[str] = field(factory=list)
    hurried: bool = False

    @staticmethod
    def empty(part: Part) -> Piece:
        sheets = (
            Sheet(height, part.windows)
            for height in (int(part.template.variables.sum()), len(part.dual_tags))
        )
        costs, masks = np.full(part.units, np.inf), np.zeros((3, part.units), bool)
        return Piece(
            next(sheets),
            next(sheets),
            costs,
            -costs,
            np.zeros(part.units),
            np.zeros(part.units, np.int64),
            *masks,
        )


class Cut:
    """It does not depend on the number of jobs, so neither does the answer."""

    def __init__(self, compiled: Compiled, template: Template, options: SolveOptions) -> None:
        self.unit: Unit
        self.unit, self.template = separated(template, through_risks=options.takes_first)
        self.has_bounds = not options.takes_first
        self.reduction = _reduction(self.template) if policy.reduces(options) else None
        if (
            self.reduction
            and self.unit == "scenario"
            and policy.writes_out_days(self.reduction.density, options)
        ):
            self.reduction = None
        self.is_serial = options.takes_first and not self.reduction
        """Whether the parts go in turn, and each shares out its units among processes."""
        self.group = policy.COLUMNS_A_GROUP * (policy.GROUPS_IN_TURN if self.is_serial else 1)
        self.is_meshed_plan = _is_meshed_plan(self.template, self.reduction)
        is_meshed = self.reduction and self.reduction.has_angles and options.wants_bound
        self._relaxation = _reduction(self.template, without_angles=True) if is_meshed else None
        most = points_at_once(template.width) if self.reduction else self.group // template.width
        if not self.is_serial and (not self.reduction or self.reduction.jacobian.elimination.compiled):
            most = min(most, _MOST_POINTS, -(-template.count // 2))
        self._most = max(most, 2)
        self.windows = windows(template.shape, self._most)
        self.dual_tags = compiled.dual_tags
        # A worker is sent only what the check needs.
        self._compiled = evolve(compiled, values={}, reports={}, outcomes={})

        def owner(window: Window) -> int:
            return (
                0
                if self.unit == "whole"
                else int(window.scenarios.start)
                if self.unit == "scenario"
                else window.first
            )

        self._groups = [list(group) for _, group in itertools.groupby(self.windows, owner)]

    @property
    def least_bytes(self) -> int:
        """What the master problem of one unit takes. The rest is held a window at a time."""
        scenarios, periods = self.template.shape
        points = {"whole": scenarios * periods, "scenario": periods}.get(self.unit, 1)
        return points * len(self.reduction.decisions) * _BYTES_A_DECISION if self.reduction else 0

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, index: int) -> Part:
        group, some = self._groups[index], self.template
        points = np.concatenate([window.points for window in group])
        if self.unit != "whole":
            some = some.part(group[0].scenarios) if self.unit == "scenario" else some.flattened(points)
        weights = np.ones(1) if self.unit == "whole" else some.probabilities
        return Part(
            self._compiled.over(some),
            some,
            points,
            weights,
            self._most,
            self.group,
            self.dual_tags,
            self.reduction,
            self._relaxation,
        )


def _is_meshed_plan(template: Template, reduction: Reduction | None) -> bool:
    """Such a plan is bettered and proved by a search over plans, which needs no other method before it."""
    return bool(reduction and reduction.has_angles and is_tied_by_plan_alone(template))


def _reduction(template: Template, *, without_angles: bool = False) -> Reduction | None:
    with np.errstate(all="ignore"):
        found = reduction_of(template, without_angles=without_angles)
    return found and evolve(found, jacobian=found.jacobian.for_points(template.count))
