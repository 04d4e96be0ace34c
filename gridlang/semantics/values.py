"""What expressions evaluate to."""

from __future__ import annotations

import functools

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Array, Floats, Ints, Label
from gridlang.diagnostics import Span, error, listing
from gridlang.ir import Affine, Axes
from gridlang.units import PLAIN, Dimension, Unit, default_unit


@frozen(eq=False)
class Axis:
    """Some instances of a family. Inside a device the axis is its `own`: there, `sum` leaves it alone."""

    family: str
    family_labels: tuple[Label, ...]
    index: Ints
    by_bus: bool = False
    own: bool = False

    def __len__(self) -> int:
        return len(self.index)

    @property
    def labels(self) -> tuple[Label, ...]:
        return tuple(map(self.family_labels.__getitem__, self.index.tolist()))

    def equals(self, other: Axis) -> bool:
        if self.index is other.index:
            return self.family == other.family
        return self.family == other.family and self.index.tobytes() == other.index.tobytes()

    def take(self, positions: Array) -> Axis:
        return evolve(self, index=self.index[positions])

    @functools.cached_property
    def _is_in_order(self) -> bool:
        return _counts_up(self.index)

    def positions(self, other: Axis) -> Ints:
        """Where each instance of `other` stands on this axis, or -1."""
        if other.family == self.family:
            if len(self.index) == len(self.family_labels) and self._is_in_order:
                return other.index
            table = np.full(len(self.family_labels), -1)
            table[self.index] = np.arange(len(self))
            return table[other.index]
        known = {label: i for i, label in enumerate(self.labels)} if self.by_bus and other.by_bus else {}
        return np.array([known.get(label, -1) for label in other.labels], np.int64)


@frozen(eq=False)
class Frame:
    """The axes that a value has."""

    scenarios: tuple[Label, ...] | None = None
    periods: int | None = None
    instances: Axis | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        instances = 1 if self.instances is None else len(self.instances.index)
        return len(self.scenarios) if self.scenarios else 1, self.periods or 1, instances

    @property
    def size(self) -> int:
        scenarios, periods, instances = self.shape
        return scenarios * periods * instances

    @property
    def axes(self) -> Axes:
        return Axes(self.scenarios, self.periods, None if self.instances is None else self.instances.labels)

    @property
    def positions(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def with_instances(self, instances: Axis | None) -> Frame:
        return Frame(self.scenarios, self.periods, instances)


@frozen(eq=False)
class Value:
    """Numbers, or affine functions of the decisions, over a frame.

    A `dimension` of None fits any other: it belongs to a bare 0 or `inf`. `unit` is how the value is shown.
    The first `undefined` periods have no value, as after `prev`.
    """

    affine: Affine
    dimension: Dimension | None = PLAIN
    frame: Frame = Frame()
    unit: Unit | None = None
    undefined: int = 0

    @staticmethod
    def of(numbers: Array | float, dimension: Dimension | None = PLAIN, frame: Frame | None = None) -> Value:
        return Value(Affine.of_constant(numbers), dimension, frame or Frame())

    @property
    def is_constant(self) -> bool:
        return self.affine.is_constant

    @property
    def numbers(self) -> Floats:
        return self.affine.constant.reshape(self.frame.shape)

    @property
    def shown_in(self) -> Unit:
        return self.unit or default_unit(self.dimension)

    def at(self, x: Floats) -> Floats:
        return self.affine.at(x).reshape(self.frame.shape)

    def with_entries(self, affine: Affine, frame: Frame) -> Value:
        return Value(affine, self.dimension, frame, self.unit, self.undefined)

    def gather(self, positions: Array, frame: Frame) -> Value:
        return self.with_entries(self.affine.take(positions.ravel()), frame)

    def in_periods(self, periods: slice | Ints) -> Value:
        """Those periods, as a time axis of their own."""
        positions = self.frame.positions[:, periods]
        undefined = int((np.arange(self.frame.shape[1])[periods] < self.undefined).sum())
        return evolve(
            self.gather(positions, evolve(self.frame, periods=positions.shape[1])), undefined=undefined
        )

    def pick(self, positions: Ints, axis: Axis | None) -> Value:
        """The instances at `positions`, as those of `axis`."""
        frame = self.frame.with_instances(axis)
        if len(positions) == self.frame.shape[2] and _counts_up(positions):
            return self.with_entries(self.affine, frame)
        return self.gather(self.frame.positions[:, :, positions], frame)

    def spread(self, frame: Frame) -> Affine:
        """The entries over a frame that has at least this value's axes."""
        if frame is self.frame:
            return self.affine
        value, own, wanted = self, self.frame.instances, frame.instances
        if own is not None and wanted is not None and not own.equals(wanted):
            value = self.pick(own.positions(wanted), wanted)
        if value.frame.shape == frame.shape:
            return value.affine
        if value.is_constant:
            return Affine.of_constant(np.full(frame.shape, value.numbers))
        return value.affine.take(np.full(frame.shape, value.frame.positions).ravel())

    def over(self, frame: Frame) -> Value:
        return self.with_entries(self.spread(frame), frame)

    def added_into(self, positions: Ints, axis: Axis) -> Value:
        """Add each instance into the one at its position on `axis`."""
        frame = self.frame.with_instances(axis)
        return self.with_entries(
            self.affine.scatter(frame.positions[:, :, positions].ravel(), frame.size), frame
        )


@frozen(eq=False)
class Curve:
    """The corners of a piecewise linear function."""

    xs: Floats
    ys: Floats
    x_dimension: Dimension | None
    y_dimension: Dimension | None


@frozen(eq=False)
class Objects:
    """A text or a curve, or one for each instance."""

    items: tuple[Label | Curve, ...]
    instances: Axis | None = None

    def pick(self, positions: Ints, axis: Axis | None) -> Objects:
        return Objects(tuple(self.items[position] for position in positions), axis)


@frozen(eq=False)
class Data:
    """Numbers from a file or a list, not yet tied to an axis. With `instances`, they have a column for each."""

    numbers: Floats
    dimension: Dimension | None
    unit: Unit | None
    name: str
    instances: Axis | None = None


def common_frame(frames: list[Frame], span: Span) -> Frame:
    """Axes match by name, and instances by label."""
    scenarios = periods = instances = None
    axes: list[Axis] = []
    for frame in frames:
        scenarios, periods = scenarios or frame.scenarios or None, periods or frame.periods or None
        if frame.instances is not None:
            axes.append(frame.instances)
    for axis in axes if len(axes) < 2 else sorted(axes, key=lambda axis: not axis.own):
        if instances is None:
            instances = axis
        elif not axis.equals(instances):
            covered = (axis.positions(instances) >= 0).all() and (
                len(instances) or axis.family == instances.family or axis.by_bus
            )
            if not covered or (len(axis) != len(instances) and not instances.own):
                raise error(
                    span,
                    f"these are over different instances: {_describe(instances)} and {_describe(axis)}",
                    "reduce one with 'sum(... over instance)', or select the same labels from both",
                )
    for frame in frames:
        if frame.instances is instances and frame.periods == periods and frame.scenarios is scenarios:
            return frame
    return Frame(scenarios, periods, instances)


def _counts_up(index: Ints) -> bool:
    return index.tobytes() == np.arange(len(index), dtype=index.dtype).tobytes()


def _describe(axis: Axis) -> str:
    return f"{axis.family}[{listing(axis.labels, 4)}]"
