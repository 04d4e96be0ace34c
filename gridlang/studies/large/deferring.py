"""Quantities that are worked out a window at a time, when they are asked for."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Floats, Label
from gridlang.ir.windows import Window
from gridlang.methods.runtime import Executor
from gridlang.results import Quantity
from gridlang.results.records import Deferred, Source, numbers_of, size_of
from gridlang.semantics import Frame
from gridlang.semantics.size import MOST_WRITTEN_OUT
from gridlang.studies.quantities import coordinates

Reader: TypeAlias = Callable[[Sequence[str]], Callable[[int], Mapping[str, Array]]]
"""For some keys, a function from a window's number to their numbers, by operating point and instance."""
_SMALL, BULKY = 100_000, 1_000_000


class Layout(NamedTuple):
    """`frame` has the real axes. `labels` stands in for its instances."""

    frame: Frame
    unit: str
    labels: tuple[Label, ...] | None = None


class _Windowed(Source):
    def __init__(self, layouts: Mapping[str, Layout], cut: list[Window], read: Reader, jobs: int) -> None:
        self._layouts, self._cut, self._read, self._jobs = layouts, cut, read, jobs

    def pieces(self, keys: Sequence[str]) -> Iterator[tuple[str, slice, slice, Floats]]:
        read = self._read(keys)

        def is_in(key: str, window: Window) -> bool:
            frame = self._layouts[key].frame
            return bool(
                (frame.scenarios or not window.scenarios.start)
                and (frame.periods or not window.periods.start)
            )

        def of_window(index: int) -> list[tuple[str, slice, slice, Floats]]:
            window, found, pieces = self._cut[index], read(index), []
            for key in (key for key in keys if is_in(key, window)):
                frame, first = self._layouts[key].frame, slice(0, 1)
                numbers = np.broadcast_to(found[key], (len(window.points), found[key].shape[1]))
                numbers = numbers.reshape(*window.shape, numbers.shape[1])
                numbers = numbers[
                    slice(None) if frame.scenarios else first, slice(None) if frame.periods else first
                ]
                periods, scenarios = (
                    window.periods if frame.periods else first,
                    window.scenarios if frame.scenarios else first,
                )
                pieces.append((key, periods, scenarios, np.ascontiguousarray(numbers.T, float)))
            return pieces

        wanted = [
            (index,) for index, window in enumerate(self._cut) if any(is_in(key, window) for key in keys)
        ]
        with contextlib.closing(Executor(self._jobs)) as threads:
            for pieces in threads.stream(of_window, wanted):
                yield from pieces


def deferred_quantities(
    layouts: Mapping[str, Layout], cut: list[Window], read: Reader, jobs: int, model_size: int
) -> dict[str, Quantity]:
    """Those of a model that could be written out are never bulky, so its files hold what they always did."""
    source, found = _Windowed(layouts, cut, read, jobs), {}
    for key, (frame, unit, labels) in layouts.items():
        coords = coordinates(frame, labels)
        quantity = Quantity(tuple(coords), coords, Deferred(source, key), unit)
        is_bulky = model_size > MOST_WRITTEN_OUT and size_of(quantity) > BULKY
        found[key] = evolve(quantity, data=Deferred(source, key, is_bulky))
    return found


def with_small_worked_out(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """In one pass, since a summary asks for them one by one."""
    small = {name: each for name, each in quantities.items() if size_of(each) <= _SMALL}
    numbers = zip(small.items(), numbers_of(list(small.values())), strict=True)
    return {**quantities, **{name: evolve(each, data=data) for (name, each), data in numbers}}
