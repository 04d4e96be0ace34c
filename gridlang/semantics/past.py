"""How a window of a rolling horizon meets the rest of it. Whatever reads along time also reads what has happened."""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.ir import TOLERANCE, Affine
from gridlang.semantics.compiled import Output
from gridlang.semantics.constraints import add_rows
from gridlang.semantics.lifting import is_known, on_real_axes
from gridlang.semantics.scope import Scope
from gridlang.semantics.setting import Memory
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_T = TypeVar("_T")


def _key(node: t.Node, scope: Scope, value: Value | None = None) -> Hashable:
    axis = scope.axis if value is None else value.frame.instances
    return scope.name, scope.callers, node.span, axis and axis.index.tobytes()


def read_once(node: t.Node, scope: Scope, read: Callable[[], _T]) -> _T:
    """For a file, which every window would read alike."""
    if (memory := scope.model.setting.memory) is None:
        return read()
    return cast(_T, memory.whole.setdefault(_key(node, scope), functools.cache(read))())


def of_horizon(value: Value, node: t.Node, scope: Scope, reduce: Callable[[Value], Value]) -> Value:
    """A reduction over time. Of data it covers the whole horizon, and of decisions the past and this window."""
    model, key = scope.model, _key(node, scope, value)
    memory, window, builder = model.setting.memory, model.setting.window, model.output.builder
    if memory is None or not value.frame.periods:
        return reduce(value)
    if window is None:
        found, scenarios = reduce(value), model.setting.scenarios
        if is_known(value, builder):
            labels = scenarios.labels if scenarios and found.frame.scenarios else None
            frame = Frame(labels, found.frame.periods and model.clock[0], found.frame.instances)
            memory.whole[key] = functools.cache(
                lambda: found.with_entries(Affine.of_constant(on_real_axes(found, builder)), frame)
            )
        return found
    found = cast(Value, memory.whole[key]()) if key in memory.whole else reduce(with_past(value, node, scope))
    return (
        found.in_periods(slice(window.first, window.first + window.count)) if found.frame.periods else found
    )


def with_past(value: Value, node: t.Node, scope: Scope, most: int | None = None) -> Value:
    """With the periods before the window in front of its own, or the `most` latest of them."""
    model, key = scope.model, _key(node, scope, value)
    if model.setting.window is None or model.setting.memory is None or not value.frame.periods:
        return value
    model.output.watched[key] = value
    if (history := model.setting.memory.history.get(key)) is None or most == 0:
        return value
    history = history[:, -most:] if most else history
    frame = evolve(value.frame, periods=history.shape[1] + value.frame.periods)
    order = np.concatenate(
        [np.arange(history.size).reshape(history.shape), history.size + value.frame.positions], 1
    )
    affine = Affine.stack(
        [Affine.of_constant(np.nan_to_num(history, posinf=np.inf, neginf=-np.inf)), value.affine]
    )
    undefined = int(np.isnan(history).any(axis=(0, 2)).sum()) + value.undefined
    return evolve(value.with_entries(affine.take(order.ravel()), frame), undefined=undefined)


def close_cycle(first: Value, node: t.Node, scope: Scope) -> None:
    """`first` stands before the first period. If it is a decision, as a cycle's end is, every window repeats it."""
    model, key, algebra = scope.model, _key(node, scope, first), scope.at(node)
    if (
        model.setting.window is None
        or model.setting.memory is None
        or first.is_constant
        or first.frame.periods
    ):
        return
    if (level := model.setting.memory.ends.get(key)) is None:
        model.output.watched[key] = first
    else:
        held = evolve(first, affine=Affine.of_constant(level))
        add_rows(algebra.excess(first, held, TOLERANCE), algebra, equality=True)


def remember(memory: Memory, output: Output, x: Floats, applied: int) -> None:
    """Add the periods of a solved window that are carried out."""
    for key, value in output.watched.items():
        numbers = value.at(x)
        if not value.frame.periods:
            memory.ends[key] = numbers
            continue
        numbers[:, : value.undefined] = np.nan
        memory.history[key] = np.concatenate(
            [memory.history.get(key, numbers[:, :0]), numbers[:, :applied]], 1
        )
