"""A checked model: the IR, and the user's names for its parts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from attrs import define, evolve, field, frozen

from gridlang.arrays import Floats, Ints, Label, join
from gridlang.diagnostics import Diagnostic, Span
from gridlang.ir import Affine, Problem, ProblemBuilder, Template
from gridlang.semantics.constraints import Limit, Stated
from gridlang.semantics.values import Frame, Value
from gridlang.units import Dimension


@define(eq=False)
class Output:
    """What a compilation has written so far."""

    builder: ProblemBuilder
    variables: list[tuple[Ints, Dimension]] = field(factory=list)
    limits: list[Limit] = field(factory=list)
    decisions: dict[str, bool] = field(factory=dict)
    outcomes: dict[str, Value] = field(factory=dict)
    """What `expect`, `cvar` and the like are applied to, by its text, where that is one number a scenario."""
    open_decisions: set[str] = field(factory=set)
    """Those whose range holds more than one value."""
    grouped: dict[str, Value] = field(factory=dict)
    """What is chosen `per` group, under a name for each group."""
    watched: dict[Hashable, Value] = field(factory=dict)
    """What the next window of a rolling horizon must know of this one."""


@frozen(eq=False)
class Objective:
    name: str
    value: Value
    maximised: bool
    tag: int

    @property
    def cost(self) -> Affine:
        """What a solver minimises."""
        return -self.value.affine if self.maximised else self.value.affine


@frozen(eq=False)
class CompiledFamily:
    """`kinds` names the library devices that this one is, or is a kind of."""

    name: str
    device: str
    kinds: tuple[str, ...]
    labels: tuple[Label, ...]
    ports: Mapping[str, Ints]
    members: Mapping[str, Value]
    totals: tuple[str, ...]
    spans: Sequence[Span]
    buses: tuple[Ints, ...]
    """For each end, the bus of each instance. A device on another has the ends of its host."""
    texts: Mapping[str, tuple[str, ...]] = field(factory=dict)
    """By phase, the members that are texts."""
    hosts: str = ""
    """The family that its first port leads to."""


@frozen(eq=False)
class Compiled:
    """`decisions` tells for each decision's name whether it is a `choose`.

    If there is a `template`, the problem is its own and each value is that of one operating point.
    """

    problem: Problem
    objectives: tuple[Objective, ...]
    values: Mapping[str, Value]
    reports: Mapping[str, Value]
    outcomes: Mapping[str, Value]
    constraints: tuple[Stated, ...]
    decisions: Mapping[str, bool]
    families: tuple[CompiledFamily, ...]
    operating_points: Frame
    probabilities: Floats
    formulation: str
    approximate: bool
    base_power: float
    warnings: tuple[Diagnostic, ...]
    template: Template | None = None
    late_reports: tuple[str, ...] = ()
    """Those that rest on prices, and so are worked out from the solution."""
    by_phase: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of scenarios and periods."""
        return self.template.shape if self.template else self.operating_points.shape[:2]

    @property
    def size(self) -> int:
        """Operating points times instances."""
        return self.operating_points.size * max(sum(len(family.labels) for family in self.families), 1)

    @property
    def priced(self) -> list[Ints]:
        """The tags of each constraint whose duals a result holds."""
        return [each.tags for each in self.constraints if each.named and not each.relaxed]

    @property
    def dual_tags(self) -> Ints:
        return np.unique(join(self.priced, np.int64))

    def over(self, part: Template) -> Compiled:
        """For some of its template's operating points."""
        return evolve(self, template=part, problem=part.problem, probabilities=part.probabilities)
