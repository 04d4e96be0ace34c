"""The power flow's view of a solution, as part of a result."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Array, Bools, Label
from gridlang.results import NetworkState, Placed, Quantity, Setting
from gridlang.semantics import CompiledFamily, Frame
from gridlang.studies.quantities import laid_out
from gridlang.verification.view import NetworkView


class ByPoint(NamedTuple):
    """With `brief`, numbers that are the same in every operating point get no axes but their instances."""

    numbers: Array
    unit: str
    labels: tuple[Label, ...]
    brief: bool = False


class Electrical(NamedTuple):
    """`members` are the quantities of a `NetworkState`."""

    slack: Bools
    regulated: Bools
    members: dict[str, ByPoint]
    node_buses: tuple[int, ...] = ()
    settings: tuple[Setting, ...] = ()


def by_point(
    network: NetworkView, values: Array, unit: str, labels: tuple[Label, ...], brief: bool = False
) -> Quantity:
    if len(values) == 1 and (brief or network.shape != (1, 1)):
        return laid_out(values[None], Frame(), unit, labels)
    return laid_out(values.reshape(*network.shape, -1), network.compiled.operating_points, unit, labels)


def network_state(
    network: NetworkView, found: Electrical, quantities: Mapping[str, Quantity]
) -> NetworkState:
    others = [
        family
        for family in network.compiled.families
        if family not in (*network.buses, *network.lines, *network.families("Node"))
        and "." not in family.name
    ]
    return NetworkState(
        buses=network.buses[0].labels,
        sources=tuple(np.flatnonzero(found.slack).tolist()),
        regulated=tuple(np.flatnonzero(found.regulated).tolist()),
        lines=tuple(each for family in network.lines for each in _placed(family)),
        devices=tuple(each for family in others for each in _placed(family)),
        node_buses=found.node_buses,
        settings=found.settings,
        **quantities,
    )


def _placed(family: CompiledFamily) -> list[Placed]:
    places = np.array(family.buses, int).reshape(-1, len(family.labels) or 1).T.tolist()
    return [
        Placed(family.name, label, family.device, family.kinds, tuple(at))
        for label, at in zip(family.labels, places, strict=False)
    ]
