"""Quantities as rows of text: a table where that stays short, and else a line each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Floats, Label
from gridlang.diagnostics import listing
from gridlang.results.printing import Denoiser, figure, headed, instance_name, period_names, table
from gridlang.results.records import Quantity, cube_shape, numbers_of
from gridlang.results.result import Record

_MOST_NUMBERS, _MOST_ROWS, _MOST_SCHEDULES = 24, 12, 5
_COLUMNS_ABREAST, _MOST_COLUMNS = 7, 28
_MOST_PERIODS, _MOST_NAMED_SCENARIOS, _MOST_INSTANCES, _FEW_PERIODS = 100, 60, 200, 4


class _Column(NamedTuple):
    heading: str
    numbers: Floats


def sections(record: Record, titled: Mapping[str, Mapping[str, Quantity]]) -> Iterator[list[str]]:
    """Under the title "Reports", a value for each of many instances is listed in full."""
    every = [each for quantities in titled.values() for each in quantities.values()]
    small = {id(each): each.data for each in every if np.prod(each._shape) <= 100_000}
    denoised = Denoiser((small[id(each)], each.unit) for each in every if id(each) in small)
    for title, quantities in titled.items():
        lines: list[tuple[str, str]] = []
        tables: dict[tuple[str, tuple[str, ...]], list[_Column]] = {}
        for (name, each), data in zip(quantities.items(), numbers_of([*quantities.values()]), strict=True):
            data = denoised(data, each.unit) if id(each) in small else data
            rows, columns = _as_columns(name, each, data, record, lists_all=title == "Reports")
            if columns and len(tables.get(rows, ())) + len(columns) <= _MOST_COLUMNS:
                tables.setdefault(rows, []).extend(columns)
            else:
                lines += rows_of(name, each, data)
        blocks = [table(lines, "  ")] * bool(lines)
        for (corner, labels), columns in tables.items():
            for first in range(0, len(columns), _COLUMNS_ABREAST):
                some = columns[first : first + _COLUMNS_ABREAST]
                body = zip(labels, *(map(figure, each.numbers.tolist()) for each in some), strict=True)
                blocks.append(table([(corner, *(each.heading for each in some)), *body], "  "))
        if blocks:
            yield [title, *(line for at, block in enumerate(blocks) for line in [""] * (at > 0) + block)]


def _as_columns(
    name: str, quantity: Quantity, data: Floats, record: Record, *, lists_all: bool
) -> tuple[tuple[str, tuple[str, ...]], list[_Column]]:
    """The corner and the labels of a table's rows, and this quantity's columns. No columns if it is better as lines."""
    coords, unit = quantity.coords, quantity.unit
    instances, periods, scenarios = (coords.get(axis, ()) for axis in ("instance", "time", "scenario"))
    if not data.size or data.size > 100_000:
        return ("", ()), []
    cube = data.reshape(cube_shape(quantity))
    names = [instance_name(name, label) for label in instances] or [name]
    is_short = len(periods) <= _MOST_PERIODS and (
        len(periods) * record.period_hours <= 25 or len(periods) <= _MOST_ROWS
    )
    times = period_names(len(periods), record.period_hours, record.timestamps) if periods and is_short else []
    is_tall = _MOST_SCHEDULES < len(instances) <= _MOST_INSTANCES and len(periods) <= _FEW_PERIODS
    if lists_all and is_tall and len(scenarios) < 2:
        when = [f" at {each}" for each in times] if len(periods) > 1 else [""]
        own = [_Column(headed(name + at, unit), row) for at, row in zip(when, cube[:, :, 0].T, strict=True)]
        return ("", tuple(map(str, instances))), own
    if (cube == cube[:, :1, :1]).all():
        return ("", ()), []
    columns = [_Column(headed(each, unit), row.ravel()) for each, row in zip(names, cube, strict=True)]
    if times and len(scenarios) < 2:
        return ("time" if ":" in times[0] else "period", tuple(times)), columns
    if len(periods) < 2 and len(scenarios) <= _most_scenarios(scenarios) and len(names) <= _MOST_SCHEDULES:
        return ("scenario", tuple(map(str, scenarios))), columns
    return ("", ()), []


def _most_scenarios(labels: Sequence[Label]) -> int:
    """Samples have only numbers, and say more as a range."""
    return _MOST_NAMED_SCENARIOS if any(isinstance(each, str) for each in labels) else _MOST_ROWS


def rows_of(name: str, quantity: Quantity, data: Floats) -> list[tuple[str, str]]:
    unit, labels = quantity.unit, quantity.coords.get("instance")
    if labels is None:
        return [(name, _numbers(data, unit))]
    if data.ndim > 1 and data.size == len(labels):
        data = data.ravel()
    if data.ndim == 1 and len(labels) > _MOST_ROWS:
        common, counts = np.unique(np.round(data, 6), return_counts=True)
        usual = common[counts.argmax()]
        others = [
            f"[{label}] {figure(x)}" for label, x in zip(labels, np.round(data, 6), strict=True) if x != usual
        ]
        if len(others) <= _MOST_NUMBERS:
            return [
                (name, f"{listing(others, _MOST_NUMBERS)}{'; the rest ' * bool(others)}{figure(usual, unit)}")
            ]
    if len(labels) > (_MOST_ROWS if data.ndim == 1 else _MOST_SCHEDULES):
        return [(name, _numbers(data.reshape(-1, 1), unit))]
    return [
        (instance_name(name, label), _numbers(row, unit)) for label, row in zip(labels, data, strict=True)
    ]


def _numbers(data: Floats, unit: str) -> str:
    known = data[np.isfinite(data)]
    if not known.size or (known == known[0]).all():
        return figure(float((known if known.size else data).flat[0]) if data.size else None, unit)
    noise = 1e-6 * np.abs(known).max()
    low, high = (0.0 if abs(end) < noise else float(end) for end in (known.min(), known.max()))
    return f"{figure(low)} to {figure(high, unit)}, mean {figure(float(known.mean()))}"
