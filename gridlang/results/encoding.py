"""Results as JSON, and back. The records' own annotations are the schema."""

import collections.abc
import functools
import types
import typing
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np
import orjson

from gridlang.arrays import Floats, Label
from gridlang.results.records import AXES, Quantity, numbers_of
from gridlang.results.result import FlowRecord, Record, ResultRecord
from gridlang.results.selection import without_bulk

FORMAT = 1
Stored: TypeAlias = Callable[[dict[str, Any]], Quantity]
"""Gives a quantity whose numbers are not in the document."""
_hints = functools.cache(typing.get_type_hints)
_GAP, _NUMBERS_AT_ONCE = b"\0", 500_000
"""The first stands for numbers that are to come. JSON never holds that byte."""


def json_pieces(record: Record) -> Iterator[bytes]:
    """A large result is worked out as it is written."""
    record, omitted = without_bulk(record)
    waiting: list[Quantity] = []

    def entry(quantity: Quantity) -> dict[str, Any]:
        waiting.append(quantity)
        return {"data": orjson.Fragment(_GAP)}

    first, *rest = dumps(record, entry, {"omitted": omitted} if omitted else {}).split(_GAP)
    yield first
    for numbers, after in zip(numbers_of(waiting), rest, strict=True):
        yield from _numbers(numbers)
        yield after


def to_json(record: Record) -> str:
    return b"".join(json_pieces(record)).decode()


def dumps(record: Record, entry: Callable[[Quantity], dict[str, Any]], more: dict[str, Any]) -> bytes:
    """`entry` gives the keys for a quantity's numbers. The last stage's values stand once, at the top."""
    fields = _fields(record)
    fields["reports"] = _reports(record.reports)
    if isinstance(record, FlowRecord):
        del fields["network"]
    else:
        if judged := record.out_of_sample:
            fields["out_of_sample"] = {**_fields(judged), "reports": _reports(judged.reports)}
        fields["stages"] = [
            {**_fields(stage), "reports": _reports(stage.reports), "objectives": _reports(stage.objectives)}
            for stage in record.stages
        ]
        for stage in fields["stages"]:
            if stage["values"] is record.values:
                del stage["values"]

    def plain(item: Any) -> Any:
        if isinstance(item, Quantity):
            return {"dims": item.dims, "coords": item.coords, **entry(item), "unit": item.unit}
        if isinstance(item, _Report):
            own = item.quantity
            axes = {"dims": own.dims, "coords": own.coords} if own.dims else {}
            found = {"value" if key == "data" else key: each for key, each in entry(own).items()}
            return {**dict.fromkeys(found), "unit": own.unit, **axes, **found}
        return item.tolist() if isinstance(item, np.ndarray) else _fields(item)

    return orjson.dumps({"format": FORMAT, **fields, **more}, plain, orjson.OPT_SERIALIZE_NUMPY)


def decode(document: dict[str, Any], stored: Stored | None = None) -> Record:
    """Raises KeyError, TypeError or ValueError for a document of another shape."""
    if "converged" in document:
        flow: FlowRecord = _decode(FlowRecord, document, stored)
        return flow
    result: ResultRecord = _decode(ResultRecord, document, stored)
    _check_references(result)
    stages = (
        stage if "values" in raw else attrs.evolve(stage, values=result.values)
        for stage, raw in zip(result.stages, document["stages"], strict=True)
    )
    return attrs.evolve(result, stages=tuple(stages))


def _check_references(result: ResultRecord) -> None:
    """Positions and lengths that one part states about another."""
    for front in (stage.pareto for stage in result.stages if stage.pareto):
        complete = all(point.objectives.keys() == front.units.keys() for point in front.points)
        if not complete or front.picked not in range(len(front.points)):
            raise ValueError("a Pareto front lacks a point or an objective")
    if result.probabilities and result.probabilities.dims != ("scenario",):
        raise ValueError("the probabilities are not by scenario")
    if network := result.network:
        named = [bus for placed in (*network.lines, *network.devices) for bus in placed.buses]
        lengths = [
            *((each, len(network.buses)) for each in (network.voltage, network.vmin, network.vmax)),
            *((each, len(network.node_buses)) for each in (network.node_voltage,) if each),
            *((each, len(network.settings)) for each in (network.set_points,) if each),
            *(
                (each, len(network.lines))
                for each in (network.closed, network.apparent_power, network.loading)
            ),
        ]
        if (
            not {*named, *network.sources, *network.regulated, *network.node_buses}
            <= {*range(len(network.buses))}
            or any(len(line.buses) != 2 for line in network.lines)
            or any(each._shape[:1] != (length,) for each, length in lengths)
        ):
            raise ValueError("the network's parts do not fit its buses and lines")


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in attrs.fields(type(record))}


@attrs.frozen
class _Report:
    quantity: Quantity


def _reports(reports: collections.abc.Mapping[str, Quantity]) -> dict[str, _Report]:
    return {name: _Report(each) for name, each in reports.items()}


def _numbers(numbers: Floats) -> Iterator[bytes]:
    if numbers.size <= _NUMBERS_AT_ONCE or len(numbers) == 1:
        yield orjson.dumps(
            np.ascontiguousarray(numbers) if numbers.ndim else numbers.item(),
            None,
            orjson.OPT_SERIALIZE_NUMPY,
        )
        return
    step = max(_NUMBERS_AT_ONCE // numbers[0].size, 1)
    for first in range(0, len(numbers), step):
        yield b"," if first else b"["
        yield next(_numbers(numbers[first : first + step]))[1:-1]
    yield b"]"


def _decode(kind: Any, raw: Any, stored: Stored | None = None) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Quantity:
        dims = tuple(raw.get("dims", ()))
        if dims != tuple(axis for axis in AXES if axis in dims):
            raise ValueError(f"{dims!r:.40} are not axes")
        if stored and "variable" in raw:
            return stored(raw)
        coords = {dim: labels(raw["coords"][dim]) for dim in dims}
        data = np.array(raw["data"] if "data" in raw else raw["value"], float)
        return Quantity(dims, coords, data.reshape([len(coords[dim]) for dim in dims]), str(raw["unit"]))
    if origin in (types.UnionType, typing.Union):
        return raw if type(raw) in arguments else _decode(arguments[0], raw, stored)
    if origin is tuple:
        return tuple(_decode(arguments[0], item, stored) for item in _decode(list, raw))
    if origin is collections.abc.Mapping:
        return {key: _decode(arguments[1], item, stored) for key, item in raw.items()}
    if attrs.has(kind):
        hints, raw = _hints(kind), _decode(dict, raw)
        return kind(**{name: _decode(hint, raw[name], stored) for name, hint in hints.items() if name in raw})
    if kind is float:
        return np.nan if raw is None else float(raw)
    if not isinstance(raw, kind):
        raise TypeError(f"{raw!r:.40} is not of type {kind.__name__}")
    return raw


def labels(raw: Any) -> tuple[Label, ...]:
    if not isinstance(raw, list) or not {*map(type, raw)} <= {int, str}:
        raise TypeError(f"{raw!r:.40} are not labels")
    return tuple(raw)
