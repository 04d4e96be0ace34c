"""A pandapower net as rows of plain values, from its JSON or from the object.

The JSON names Python modules and classes. Those names are only ever compared, never imported.
"""

import functools
import json
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from attrs import field, frozen

from gridlang.diagnostics import GridError, Source, Span, error

_SAVE_AGAIN = "save the network again with pandapower.to_json"
_CORRECT = "correct it in pandapower"
_LARGEST = 1e15
"""Far above any real value, and low enough for a product of several to stay finite."""


@frozen(eq=False)
class Element:
    """One row of a table. An empty cell, be it null, NaN or pandas' NA, is absent from `cells`."""

    table: str
    index: int
    cells: Mapping[str, object]
    span: Span

    def __str__(self) -> str:
        name = self.cells.get("name")
        shown = isinstance(name, str) and name and name.isprintable()
        return f"{self.table} {self.index}" + (f" ('{str(name)[:40]}')" if shown else "")

    def err(self, cause: str, mend: str = _CORRECT) -> GridError:
        return error(self.span, f"{self} {cause}", mend)

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        value = self._given(column)
        if not _is_number(value):
            raise self.err(f"has {value!a:.40} as its {column}", "give it a finite number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) < 1 / _LARGEST:
            raise self.err(f"has {value:g} as its {column}", "give it a positive number")
        return value

    def limit(self, column: str, default: float) -> float:
        """A number that may be infinite."""
        value = self.cells.get(column)
        return value if isinstance(value, float) and math.isinf(value) else self.number(column, default)

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.err(f"has {value:g} as its {column}", "give it an index, which is a whole number")
        return int(value)

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cells.get(column, default)
        if value not in (True, False):
            raise self.err(f"has {value!a:.40} as its {column}", "give it True or False")
        return bool(value)

    def choice(self, column: str, *allowed: str, default: str | None = None) -> str:
        value = self._given(column) if default is None else self.cells.get(column, default)
        if value not in (*allowed, default):
            raise self.err(f"has {value!a:.40} as its {column}", f"use one of {', '.join(allowed)}")
        return str(value)

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def _given(self, column: str) -> Any:
        if column not in self.cells:
            raise self.err(f"has no {column}", "fill it in; files from before pandapower 2 need saving again")
        return self.cells[column]


Frame = tuple[list[Any], list[Any], list[Any]]
"""A table's columns, index and rows."""


@frozen(eq=False)
class Net:
    """Tables are decoded when first asked for, since results and profiles can be large."""

    span: Span
    settings: Mapping[str, object]
    frames: Mapping[str, Callable[[], Frame]]
    _tables: dict[str, dict[int, Element]] = field(factory=dict)

    def __getitem__(self, table: str) -> dict[int, Element]:
        if table not in self._tables:
            self._tables[table] = self._elements(table) if table in self.frames else {}
        return self._tables[table]

    def target(self, element: Element, column: str, table: str = "bus") -> Element:
        """The element that a cell points to."""
        index = element.whole(column)
        if index not in self[table]:
            raise element.err(f"has the unknown {table} {index} as its {column}")
        return self[table][index]

    def nominal(self, element: Element, column: str = "bus") -> float:
        return self.target(element, column).positive("vn_kv")

    def has_column(self, table: str, column: str) -> bool:
        return table in self.frames and column in self.frames[table]()[0]

    def option(self, name: str, default: object) -> object:
        """One of `user_pf_options`."""
        options = self.settings.get("user_pf_options")
        return options.get(name, default) if isinstance(options, dict) else default

    @property
    def frequency(self) -> float:
        value: Any = self.settings.get("f_hz")
        if not _is_number(value) or value <= 0:
            raise error(self.span, "the network has no frequency", "set net.f_hz to 50 or 60")
        return float(value)

    def _elements(self, table: str) -> dict[int, Element]:
        columns, index, rows = self.frames[table]()
        elements = {}
        for label, row in zip(index, rows, strict=True):
            if not _is_number(label) or label < 0 or label != int(label) or label in elements:
                message = f"the table '{table}' has the index {label!a:.40}, which cannot be a label"
                raise error(self.span, message, "give each row its own whole number, from 0 up")
            cells = {str(name): cell for name, cell in zip(columns, row, strict=True) if not _is_empty(cell)}
            elements[int(label)] = Element(table, int(label), cells, self.span)
        return elements


def net_from_json(source: Source) -> Net:
    # Without its text, which is one long line that no message should quote.
    span = Span(Source(source.name, ""))
    try:
        content = _unwrapped(json.loads(source.text))
        content = json.loads(content) if isinstance(content, str) else content
    except json.JSONDecodeError as err:
        place = Span(source, err.lineno, err.colno, err.lineno, err.colno + 1)
        raise error(place, f"this is not JSON: {err.msg.lower()}", _SAVE_AGAIN) from None
    except (RecursionError, ValueError):
        raise error(span, "this JSON nests too deeply or has an overlong number", _SAVE_AGAIN) from None
    if not isinstance(content, dict) or not _is_frame(content.get("bus")):
        raise error(span, "this is not a pandapower network: it has no table 'bus'", _SAVE_AGAIN)

    def decoder(name: str) -> Callable[[], Frame]:
        return functools.cache(lambda: _decode_frame(name, _unwrapped(content[name]), span))

    frames = {name: decoder(name) for name, value in content.items() if _is_frame(value)}
    return Net(
        span, {name: _unwrapped(value) for name, value in content.items() if name not in frames}, frames
    )


def net_from_object(net: object) -> Net:
    span = Span(Source("the pandapower net", ""))
    if not isinstance(net, Mapping) or not hasattr(net.get("bus"), "columns"):
        message = f"a {type(net).__name__} is not a pandapower network"
        raise error(None, message, "pass a pandapower net, or the path of a '.json' or '.m' file")

    def decoder(frame: Any) -> Callable[[], Frame]:
        return functools.cache(
            lambda: (list(frame.columns), list(frame.index), frame.to_numpy(object).tolist())
        )

    frames = {str(name): decoder(value) for name, value in net.items() if hasattr(value, "columns")}
    return Net(span, {str(name): value for name, value in net.items() if name not in frames}, frames)


def _decode_frame(name: str, content: object, span: Span) -> Frame:
    try:
        content = json.loads(content) if isinstance(content, str) else content
    except (RecursionError, ValueError):
        content = None
    match content:
        case {"columns": list(columns), "index": list(index), "data": list(rows)} if len(index) == len(rows):
            if all(isinstance(row, list) and len(row) == len(columns) for row in rows):
                return columns, index, rows
    raise error(span, f"the table '{name}' is damaged, or is not stored as rows under columns", _SAVE_AGAIN)


def _unwrapped(value: object) -> object:
    return value.get("_object", value) if isinstance(value, dict) else value


def _is_frame(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real)
    return is_real and bool(abs(value) <= _LARGEST)


def _is_empty(cell: object) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, float) and math.isnan(cell))
