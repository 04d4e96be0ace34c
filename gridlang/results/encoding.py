"""Results as JSON, and back. The records' own annotations are the schema."""

import collections.abc
import functools
import types
import typing
from typing import Any

import attrs
import numpy as np
import orjson

from gridlang.arrays import Label
from gridlang.results.records import AXES, Quantity
from gridlang.results.result import FlowRecord, ResultRecord

FORMAT = 1
_hints = functools.cache(typing.get_type_hints)


def encode_result(result: ResultRecord) -> bytes:
    """The last stage's values stand once, at the top."""
    fields = _fields(result)
    fields["reports"] = _reports(result.reports)
    fields["stages"] = [
        {**_fields(stage), "reports": _reports(stage.reports), "objectives": _reports(stage.objectives)}
        for stage in result.stages
    ]
    for stage in fields["stages"]:
        if stage["values"] is result.values:
            del stage["values"]
    return _dumps({"format": FORMAT, **fields})


def encode_flow(flow: FlowRecord) -> bytes:
    return _dumps({"format": FORMAT, **_fields(flow)})


def decode_result(document: dict[str, Any]) -> ResultRecord:
    """Raises KeyError, TypeError or ValueError for a document of another shape."""
    result: ResultRecord = _decode(ResultRecord, document)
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
            *(
                (each, len(network.lines))
                for each in (network.closed, network.apparent_power, network.loading)
            ),
        ]
        if (
            not {*named, *network.sources, *network.regulated} <= {*range(len(network.buses))}
            or any(len(line.buses) != 2 for line in network.lines)
            or any(each.data.shape[:1] != (length,) for each, length in lengths)
        ):
            raise ValueError("the network's parts do not fit its buses and lines")


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in attrs.fields(type(record))}


def _reports(reports: collections.abc.Mapping[str, Quantity]) -> dict[str, Any]:
    return {
        name: {
            "value": each.data,
            "unit": each.unit,
            **({"dims": each.dims, "coords": each.coords} if each.dims else {}),
        }
        for name, each in reports.items()
    }


def _dumps(document: dict[str, Any]) -> bytes:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return np.ascontiguousarray(item) if item.ndim else item.item()
        return _fields(item)

    return orjson.dumps(document, plain, orjson.OPT_SERIALIZE_NUMPY)


def _decode(kind: Any, raw: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Quantity:
        dims = tuple(raw.get("dims", ()))
        if dims != tuple(axis for axis in AXES if axis in dims):
            raise ValueError(f"{dims!r:.40} are not axes")
        coords = {dim: _decode(tuple[Label, ...], raw["coords"][dim]) for dim in dims}
        data = np.array(raw["data"] if "data" in raw else raw["value"], float)
        return Quantity(dims, coords, data.reshape([len(coords[dim]) for dim in dims]), str(raw["unit"]))
    if origin in (types.UnionType, typing.Union):
        return raw if type(raw) in arguments else _decode(arguments[0], raw)
    if origin is tuple:
        return tuple(_decode(arguments[0], item) for item in _decode(list, raw))
    if origin is collections.abc.Mapping:
        return {key: _decode(arguments[1], item) for key, item in raw.items()}
    if attrs.has(kind):
        hints, raw = _hints(kind), _decode(dict, raw)
        return kind(**{name: _decode(hint, raw[name]) for name, hint in hints.items() if name in raw})
    if kind is float:
        return np.nan if raw is None else float(raw)
    if not isinstance(raw, kind):
        raise TypeError(f"{raw!r:.40} is not of type {kind.__name__}")
    return raw
