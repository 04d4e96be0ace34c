"""Values of the compiler, at a point, as a result's quantities."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Array, Floats, Label, add_at
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import Outcome
from gridlang.results import Quantity, Residual
from gridlang.semantics import Compiled, Frame, Value


def laid_out(numbers: Array, frame: Frame, unit: str, labels: tuple[Label, ...] | None = None) -> Quantity:
    """`numbers` is by scenario, period and instance. `labels` stands in for the frame's instances."""
    axes = {
        "instance": labels if frame.instances is None else frame.instances.labels,
        "time": None if frame.periods is None else tuple(range(frame.periods)),
        "scenario": frame.scenarios,
    }
    coords = {name: coord for name, coord in axes.items() if coord is not None}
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


def duals(compiled: Compiled, outcome: Outcome, goal: Goal) -> dict[str, Quantity]:
    """For each named constraint, how fast the objective rises with its limit."""
    tags, slopes = outcome.duals
    if not len(tags):
        return {}
    by_tag = add_at(tags, slopes, int(compiled.problem.provenance.starts[-1]) + 1)
    dimension = units.parse_unit(goal.unit or "1").dimension
    found: dict[str, Quantity] = {}
    for stated in compiled.constraints:
        body = stated.body
        if stated.named and not stated.relaxed and len(stated.tags):
            unit = units.default_unit(units.multiply(dimension, body.dimension or (), -1))
            gain = stated.sign * units.parse_unit(goal.unit or "1").scale / goal.scale / unit.scale
            numbers = by_tag[np.minimum(stated.tags, len(by_tag) - 1)].reshape(body.frame.shape) * gain + 0.0
            dual, other = laid_out(numbers, body.frame, unit.text), found.get(stated.name)
            # Of the two limits in a chain, at most one binds.
            found[stated.name] = (
                evolve(dual, data=dual.data + other.data) if other and other.coords == dual.coords else dual
            )
    return found


def residuals(compiled: Compiled, x: Floats) -> dict[str, Residual]:
    found = {}
    for stated in compiled.constraints:
        body = stated.body
        if stated.relaxed and body.frame.size:
            miss = np.abs(body.affine.at(x))
            relative = miss / body.affine.magnitude(compiled.problem.columns.scale)
            found[stated.name] = Residual(
                float(miss.max()) / body.shown_in.scale, body.shown_in.text, float(relative.max())
            )
    return found
