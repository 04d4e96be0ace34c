"""Where each row and column came from.

A statement that is compiled over scenarios, periods and instances is one `Origin`, and owns a range of integer
tags, one for each of its elements. Rows and columns carry tags through every pass.
"""

import math

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Ints, Label
from gridlang.diagnostics import Diagnostic, Span, at_user_line


@frozen(eq=False)
class Axes:
    """The axes of a value. Elements are laid out by scenario, then period, then instance."""

    scenarios: tuple[Label, ...] | None = None
    periods: int | None = None
    instances: tuple[Label, ...] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return (
            1 if self.scenarios is None else len(self.scenarios),
            self.periods or 1,
            1 if self.instances is None else len(self.instances),
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@frozen(eq=False)
class Origin:
    """`use` is the user's line that brought in a library's `span`. `physics` marks a formulation's statements."""

    name: str
    span: Span | None
    axes: Axes = Axes()
    use: Span | None = None
    physics: bool = False

    def diagnostic(self, message: str, mend: str = "") -> Diagnostic:
        return at_user_line(Diagnostic(self.span, message, mend), self.use, f"'{self.name}'")


@frozen
class Element:
    """One scalar of an origin."""

    origin: Origin
    instance: Label | None
    period: int | None
    scenario: Label | None

    def __str__(self) -> str:
        return self.name + self.when

    @property
    def name(self) -> str:
        family, dot, member = self.origin.name.partition(".")
        return self.origin.name if self.instance is None else f"{family}[{self.instance}]{dot}{member}"

    @property
    def when(self) -> str:
        period = "" if self.period is None else f" in period {self.period}"
        return period + ("" if self.scenario is None else f" in scenario {self.scenario}")


@frozen(eq=False)
class Mention:
    """A place where the user's text names a member, and the columns of atoms that the member is made of."""

    span: Span
    columns: Ints
    in_device: bool


@frozen(eq=False)
class Provenance:
    origins: tuple[Origin, ...]
    starts: Ints
    mentions: tuple[Mention, ...] = ()

    def origin_index(self, tags: Ints) -> Ints:
        return np.asarray(np.searchsorted(self.starts, tags, side="right") - 1)

    def by_user(self, tags: Ints) -> Bools:
        """Which tags come from the user's own text, and from neither the library nor a formulation."""
        own = [bool(o.span and not o.span.source.library and not o.physics) for o in self.origins]
        return np.asarray(np.array(own, bool)[self.origin_index(tags)])

    def is_private(self, tags: Ints) -> Bools:
        return np.asarray(np.array(["._" in origin.name for origin in self.origins])[self.origin_index(tags)])

    def element(self, tag: int) -> Element:
        index = int(self.origin_index(np.array([tag]))[0])
        origin = self.origins[index]
        axes = origin.axes
        scenario, period, instance = map(int, np.unravel_index(tag - self.starts[index], axes.shape))
        return Element(
            origin,
            None if axes.instances is None else axes.instances[instance],
            None if axes.periods is None else period,
            None if axes.scenarios is None else axes.scenarios[scenario],
        )

    def mark(self, points: Bools, tags: Ints) -> None:
        """In a table by scenario and period, set every operating point that one of the tags is about."""
        for point in np.unique(np.column_stack(self.operating_points(tags)), axis=0):
            points[tuple(slice(None) if position < 0 else position for position in point)] = True

    def operating_points(self, tags: Ints) -> tuple[Ints, Ints]:
        """The position of each tag's scenario and period, or -1 where its origin lacks that axis."""
        index = self.origin_index(tags)
        axes = [origin.axes for origin in self.origins]
        shapes = np.maximum(np.array([each.shape for each in axes]), 1)
        scenario, period = np.divmod((tags - self.starts[index]) // shapes[index, 2], shapes[index, 1])
        return (
            np.where(np.array([each.scenarios is not None for each in axes])[index], scenario, -1),
            np.where(np.array([each.periods is not None for each in axes])[index], period, -1),
        )
