"""Values of the compiler, at a point, as a result's quantities."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Array, Floats, Ints, Label, add_at, beside
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import Outcome
from gridlang.results import Quantity, Residual
from gridlang.semantics import Compiled, Decided, Frame, Value


class DualGain(NamedTuple):
    """A named constraint's dual is the sum of the solver's at some tags, each times its gain."""

    frame: Frame
    unit: str
    terms: list[tuple[Ints, float]]


def coordinates(frame: Frame, labels: tuple[Label, ...] | None = None) -> dict[str, tuple[Label, ...]]:
    """`labels` stands in for the frame's instances."""
    axes = {
        "instance": labels if frame.instances is None else frame.instances.labels,
        "time": None if frame.periods is None else _periods(frame.periods),
        "scenario": frame.scenarios,
    }
    return {name: coord for name, coord in axes.items() if coord is not None}


@functools.lru_cache(1)
def _periods(count: int) -> tuple[Label, ...]:
    return tuple(range(count))


def laid_out(numbers: Array, frame: Frame, unit: str, labels: tuple[Label, ...] | None = None) -> Quantity:
    """`numbers` is by scenario, period and instance."""
    coords = coordinates(frame, labels)
    data = np.array(numbers.T, float, order="C").reshape([len(coord) for coord in coords.values()])
    return Quantity(tuple(coords), coords, data, unit)


def quantities(values: Mapping[str, Value], x: Floats) -> dict[str, Quantity]:
    found = {}
    for name, value in values.items():
        numbers = value.at(x) / value.shown_in.scale + 0.0
        numbers[:, : value.undefined] = np.nan
        found[name] = laid_out(numbers, value.frame, value.shown_in.text)
    return found


def over_all(quantity: Quantity, scenarios: tuple[Label, ...]) -> Quantity:
    """The quantity with NaN for the scenarios that it lacks."""
    if "scenario" not in quantity.dims:
        return quantity
    data = np.full((*quantity.data.shape[:-1], len(scenarios)), np.nan)
    position = {label: index for index, label in enumerate(scenarios)}
    data[..., [position[label] for label in quantity.coords["scenario"]]] = quantity.data
    return evolve(quantity, coords={**quantity.coords, "scenario": scenarios}, data=data)


def dual_gains(compiled: Compiled, goal: Goal) -> dict[str, DualGain]:
    """For each named constraint, how fast the objective rises with its limit."""
    dimension = units.parse_unit(goal.unit or "1").dimension
    found: dict[str, DualGain] = {}
    for stated in compiled.constraints:
        body = stated.body
        if stated.named and not stated.relaxed and len(stated.tags):
            unit = units.default_unit(units.multiply(dimension, body.dimension or (), -1))
            gain = stated.sign * units.parse_unit(goal.unit or "1").scale / goal.scale / unit.scale
            # Of the two limits in a chain, at most one binds.
            other = found.get(stated.name)
            chained = other.terms if other and coordinates(other.frame) == coordinates(body.frame) else []
            found[stated.name] = DualGain(body.frame, unit.text, [*chained, (stated.tags, gain)])
    return found


def duals(compiled: Compiled, outcome: Outcome, goal: Goal) -> dict[str, Quantity]:
    tags, slopes = outcome.duals
    if not len(tags):
        return {}
    by_tag, found = add_at(tags, slopes, int(compiled.problem.provenance.starts[-1]) + 1), {}
    for name, (frame, unit, terms) in dual_gains(compiled, goal).items():
        numbers = np.sum([by_tag[np.minimum(own, len(by_tag) - 1)] * gain for own, gain in terms], axis=0)
        found[name] = laid_out(numbers.reshape(frame.shape) + 0.0, frame, unit)
    return found


def residuals(compiled: Compiled, x: Floats) -> dict[str, Residual]:
    found = {}
    for stated in compiled.constraints:
        body = stated.body
        if stated.relaxed and body.frame.size:
            miss = np.abs(body.affine.at(x))
            relative = miss / beside(body.affine.magnitude(compiled.problem.columns.scale), x)
            found[stated.name] = Residual(
                float(miss.max()) / body.shown_in.scale, body.shown_in.text, float(relative.max())
            )
    return found


def as_decided(quantity: Quantity) -> Decided:
    data = quantity.data[..., 0] if "scenario" in quantity.dims else quantity.data
    labels = quantity.coords.get("instance")
    return Decided(data.reshape(len(labels or "1"), -1).T, labels, quantity.unit)
