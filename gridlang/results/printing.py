"""Numbers and tables as plain text."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from gridlang import units
from gridlang.arrays import Floats
from gridlang.diagnostics import GridError, width

_NOISE, _NEARLY = 1e-6, 1e-5
_SOLVED_FOR = (units.POWER, units.multiply(units.POWER, units.TIME))


def figure(value: float | None, unit: str = "") -> str:
    """Six significant digits, without an exponent at everyday sizes."""
    if value is None or np.isnan(value):
        return "-"
    text = f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{round(value, 9) + 0.0:.6g}"
    return f"{text} {unit}".strip()


def table(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Rows may differ in length. A row's last cell does not widen its column."""
    widths = [
        max((width(row[i]) for row in rows if i < len(row) - 1), default=0)
        for i in range(max(map(len, rows), default=0))
    ]
    lines = (
        "  ".join(cell + " " * (size - width(cell)) for cell, size in zip(row, widths, strict=False))
        for row in rows
    )
    return ["".join(c if c.isprintable() else " " for c in indent + line).rstrip() for line in lines]


def headed(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def instance_name(name: str, label: object) -> str:
    family, dot, member = name.partition(".")
    return f"{family}[{label}]{dot}{member}"


class Denoiser:
    """Rounds away what a solver leaves beside zero and beside round numbers. Figures of one kind share a scale."""

    def __init__(self, shown: Iterable[tuple[Floats, str]]) -> None:
        self._sizes: dict[units.Dimension, float] = {}
        for data, text in shown:
            if unit := _unit(text):
                self._sizes[unit.dimension] = max(
                    self._sizes.get(unit.dimension, 0), _largest(data) * unit.scale
                )

    def __call__(self, data: Floats, text: str) -> Floats:
        unit, size = _unit(text), _largest(data)
        if unit and unit.dimension:
            least = 1e-3 * (unit.dimension in _SOLVED_FOR)
            size = max(size, max(self._sizes.get(unit.dimension, 0), least) / unit.scale)
        size = max(size, 100 * (text == "%"))
        with np.errstate(all="ignore"):
            step = 10 ** (np.floor(np.log10(np.abs(data))) - 2)
            rounded = np.round(data / step) * step
            data = np.where(np.abs(data - rounded) <= _NEARLY * np.abs(data), rounded, data)
        return np.asarray(np.where(np.abs(data) < _NOISE * size, 0.0, data))


def _unit(text: str) -> units.Unit | None:
    try:
        return units.parse_unit(text or "1")
    except GridError:
        return None


def _largest(data: Floats) -> float:
    return float(np.abs(data[np.isfinite(data)]).max(initial=0))


def period_names(count: int, hours: float, timestamps: Sequence[str]) -> list[str]:
    """The time of day at which each begins, with the date where there are several."""
    if timestamps:
        moments = [datetime.fromisoformat(each) for each in timestamps]
        days = "%Y-%m-%d " * (count * hours > 25)
        return [each.strftime(f"{days}%H:%M" + ":%S" * (hours < 1 / 60)) for each in moments]
    if count * hours > 24 or round(60 * hours, 6) % 1:
        return list(map(str, range(count)))
    return ["{:02}:{:02}".format(*divmod(round(60 * hours * at), 60)) for at in range(count)]
