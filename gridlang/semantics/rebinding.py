"""A compiled template with other values of its params, without compiling again."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.ir import TemplateBuilder
from gridlang.ir.template_builder import kinds_of
from gridlang.semantics.compiled import Compiled
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.setting import ScenarioSet
from gridlang.semantics.sources import Sources
from gridlang.semantics.values import Value

_MOST_CHANGE = 10
"""Of the largest number. The typical sizes were chosen for the first values."""


def rebound(
    before: Sources, model: Instantiation, compiled: Compiled, after: Sources, scenarios: ScenarioSet | None
) -> Compiled | None:
    """None if the change may alter more than numbers, or has an error that the compiler must put in words."""
    template, builder = compiled.template, model.output.builder
    assert template is not None and isinstance(builder, TemplateBuilder)
    old = {each.name: each.numbers for each in template.given if each.name}
    changed = {
        name
        for name in {*before.params, *after.params}
        if before.params.get(name) is not after.params.get(name)
    }
    if (
        changed - old.keys()
        or changed & builder.observed
        or not _are_equal(model.setting.scenarios, scenarios)
    ):
        return None
    fresh = Instantiation(after, evolve(model.setting, changeable=model.setting.changeable | changed))
    counts = {}
    try:
        for name in sorted(changed):
            word = fresh.names.definitions[name].name
            was, now = model.named(word), fresh.named(word)
            if not (isinstance(was, Value) and isinstance(now, Value)) or _form(was) != _form(now):
                return None
            counts[name] = not was.dimension
    except GridError:
        return None
    assert isinstance(fresh.output.builder, TemplateBuilder)
    new = {each.name: each.numbers for each in fresh.output.builder.template().given if each.name in changed}
    if (
        fresh.errors.diagnostics
        or new.keys() != changed
        or not all(_fits(old[name], new[name], counts[name]) for name in new)
    ):
        return None
    template = template.with_numbers(new)
    if (columns := template.ranges()) is None:
        return None
    problem = evolve(template.problem, columns=columns)
    return evolve(compiled, problem=problem, template=evolve(template, problem=problem))


def _form(value: Value) -> object:
    return value.dimension, value.shown_in.text, value.frame.shape, value.frame.periods


def _fits(old: Floats, new: Floats, may_count: bool) -> bool:
    """Data that were whole numbers, or 0 and 1, may have been compiled as such."""
    low, high = sorted(float(np.abs(each).max()) for each in (old, new))
    keeps_kind = not may_count or all(
        (now | ~was).all() for was, now in zip(kinds_of(old), kinds_of(new), strict=True)
    )
    return old.shape == new.shape and keeps_kind and (high <= _MOST_CHANGE * low or not new.any())


def _are_equal(first: ScenarioSet | None, second: ScenarioSet | None) -> bool:
    if first is None or second is None:
        return first is second

    def contents(each: ScenarioSet) -> object:
        values = [part for override in each.overrides for part in (override.gain, override.offset)]
        numbers = [(value.frame.axes.instances, value.numbers.tobytes()) for value in values]
        return (
            each.labels,
            each.probabilities.tobytes(),
            [override.target for override in each.overrides],
            numbers,
        )

    return contents(first) == contents(second)
