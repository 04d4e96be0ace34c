"""What may differ between two compilations of one text."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Floats, Ints, Label
from gridlang.diagnostics import Span, error, listing
from gridlang.semantics.values import Value
from gridlang.units import parse_unit


@frozen(eq=False)
class Override:
    """In each scenario the parameter `target` becomes `gain * parameter + offset`.

    The two values are over the scenarios and over whichever instances and periods they change.
    """

    target: str
    gain: Value
    offset: Value


@frozen(eq=False)
class Fit:
    """The mean, the peak, and the mean and steepest ramp of one quantity, on typical days and in their history."""

    name: str
    unit: str
    days: Floats
    history: Floats


@frozen(eq=False)
class ScenarioSet:
    """Where scenarios stand for clusters, `members` are the clustered cases and `owners` their scenarios.

    A set that is to be refined was reduced from `source`, and `heirs` are the scenarios that stand for those.
    """

    labels: tuple[Label, ...]
    probabilities: Floats
    overrides: tuple[Override, ...] = ()
    members: ScenarioSet | None = None
    owners: Ints | None = None
    source: ScenarioSet | None = None
    heirs: Ints | None = None
    fits: tuple[Fit, ...] = ()

    def take(self, index: Ints) -> ScenarioSet:
        """Some of the scenarios, as if no others could happen."""
        labels, weights = tuple(self.labels[i] for i in index), self.probabilities[index] + 1e-300

        def part(value: Value) -> Value:
            if value.frame.scenarios is None:
                return value
            return value.gather(value.frame.positions[index], evolve(value.frame, scenarios=labels))

        overrides = tuple(evolve(o, gain=part(o.gain), offset=part(o.offset)) for o in self.overrides)
        if self.members is None or self.owners is None:
            return ScenarioSet(labels, weights / weights.sum(), overrides)
        position = np.full(len(self.labels), -1)
        position[index] = np.arange(len(index))
        kept = np.flatnonzero(position[self.owners] >= 0)
        owners = position[self.owners[kept]]
        return ScenarioSet(labels, weights / weights.sum(), overrides, self.members.take(kept), owners)


@frozen(eq=False)
class Decided:
    """A decision taken earlier, by `[period, instance]` and in the given unit."""

    numbers: Floats
    instances: tuple[Label, ...] | None
    unit: str

    def over(self, like: Value, span: Span, *, spread: bool = True) -> Value:
        """Unless it is `spread`, it has only the periods that it was given."""
        numbers, axis, unit = self.numbers, like.frame.instances, parse_unit(self.unit or "1", span)
        if axis is not None:
            known = {label: position for position, label in enumerate(self.instances or ())}
            if missing := [label for label in axis.labels if label not in known]:
                raise error(
                    span,
                    f"the plan has no value for {axis.family}[{listing(missing)}]",
                    "use a plan made for this model",
                )
            numbers = numbers[:, [known[label] for label in axis.labels]]
        if len(numbers) not in (1, like.frame.shape[1]) or unit.dimension != (like.dimension or ()):
            raise error(
                span,
                "the plan has other periods or units than this decision",
                "use a plan made for this model",
            )
        frame = like.frame if spread else evolve(like.frame, periods=like.frame.periods and len(numbers))
        return Value.of(np.broadcast_to(numbers * unit.scale, frame.shape), like.dimension, frame)


@frozen(eq=False)
class Solved:
    """A value of a solution or a power flow, by `[scenario, period, instance]`. An axis that it lacks has length 1."""

    numbers: Floats
    instances: tuple[Label, ...] | None
    unit: str


@frozen(eq=False)
class Memory:
    """What the windows of a rolling horizon share, each under the place in the text that it belongs to.

    `whole` gives what is known for the whole horizon, `history` what has happened, by `[scenario, period, instance]`,
    and `ends` the levels at which the first window closed its cycles. `passed` has the checks that no period bears on.
    """

    whole: dict[Hashable, Callable[[], object]] = field(factory=dict)
    history: dict[Hashable, Floats] = field(factory=dict)
    ends: dict[Hashable, Floats] = field(factory=dict)
    passed: set[Hashable] = field(factory=set)


@frozen(eq=False)
class RollingWindow:
    """`count` periods from `first`, of which the first `applied` are carried out."""

    first: int
    count: int
    applied: int


@frozen(eq=False)
class Setting:
    """`shared` decisions are the same in all scenarios. When `idle`, every decision stays at its start.

    A `template` is compiled for one operating point. In it, the series and the `changeable` names are named data.
    `solved` gives values by name, which stand in for their definitions. With a `memory` and no `window`, the whole of
    a rolling horizon is compiled.
    """

    formulation: str | None = None
    scenarios: ScenarioSet | None = None
    shared: frozenset[str] = frozenset()
    fixed: Mapping[str, Decided] = field(factory=dict)
    idle: bool = False
    template: bool = False
    changeable: frozenset[str] = frozenset()
    solved: Callable[[str], Solved | None] | None = None
    memory: Memory | None = None
    window: RollingWindow | None = None

    @property
    def probabilities(self) -> Floats:
        return self.scenarios.probabilities if self.scenarios else np.ones(1)
