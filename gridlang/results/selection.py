"""A result with only some of its values."""

import fnmatch
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from attrs import evolve

from gridlang.diagnostics import error, suggest
from gridlang.results.records import Quantity, deferred
from gridlang.results.result import FlowRecord, ResultRecord

_R = TypeVar("_R", bound=ResultRecord | FlowRecord)
_NETWORK = "network"


def only(record: _R, patterns: Sequence[str]) -> _R:
    """The values and duals that match. A family's name stands for all its members. The plan always stays."""
    names = list(_named(record))
    for pattern in patterns:
        if not any(matches(name, [pattern]) for name in names):
            mend = suggest(
                pattern, names, "give a value such as 'bus.v', a family, or a pattern such as '*.p'"
            )
            raise error(None, f"the result has no '{pattern}' to keep", mend)

    def wanted(quantity: Quantity) -> Quantity:
        own = deferred(quantity)
        return evolve(quantity, data=evolve(own, bulky=False)) if own else quantity

    return _filtered(record, lambda name, _: matches(name, patterns), wanted)


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, each) or name.startswith(f"{each}.") for each in patterns)


def without_bulk(record: _R) -> tuple[_R, list[str]]:
    """Also returns the names of what is left out."""

    def stays(_: str, quantity: Quantity) -> bool:
        return not ((own := deferred(quantity)) and own.bulky)

    plan = record.plan if isinstance(record, ResultRecord) else ()
    omitted = [name for name, each in _named(record).items() if not stays(name, each) and name not in plan]
    return _filtered(record, stays, lambda each: each) if omitted else record, omitted


def _named(record: ResultRecord | FlowRecord) -> dict[str, Quantity]:
    if isinstance(record, FlowRecord):
        return dict(record.values)
    found = {name: each for stage in record.stages for name, each in stage.values.items()}
    return {
        **found,
        **record.values,
        **record.duals,
        **({_NETWORK: record.network.voltage} if record.network else {}),
    }


def _filtered(record: _R, stays: Callable[[str, Quantity], bool], kept: Callable[[Quantity], Quantity]) -> _R:
    plan = record.plan if isinstance(record, ResultRecord) else ()

    def some(values: Mapping[str, Quantity]) -> dict[str, Quantity]:
        return {name: kept(each) for name, each in values.items() if name in plan or stays(name, each)}

    values = some(record.values)
    changes: dict[str, object] = {"values": values}
    if isinstance(record, ResultRecord):
        network = record.network
        changes |= {
            "stages": tuple(
                evolve(stage, values=values if stage.values is record.values else some(stage.values))
                for stage in record.stages
            ),
            "duals": some(record.duals),
            "network": evolve(network, voltage=kept(network.voltage))
            if network and stays(_NETWORK, network.voltage)
            else None,
        }
    return evolve(record, **changes)  # type: ignore[arg-type]
