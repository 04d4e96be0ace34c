"""The power flows of a network by phase under other uses of its envelopes."""

import numpy as np
from attrs import evolve, fields, has

from gridlang.arrays import Array, Floats, join
from gridlang.powerflow.phases.flow import PhaseFlow, run_phase_flow
from gridlang.powerflow.phases.grid import Law, PhaseGrid
from gridlang.semantics import CompiledFamily
from gridlang.verification.phases.limits import limits_of
from gridlang.verification.phases.measures import Measures
from gridlang.verification.phases.network import PhaseNetwork


class PhaseTrials:
    def __init__(
        self, network: PhaseNetwork, x: Floats, flow: PhaseFlow, families: list[CompiledFamily]
    ) -> None:
        self._network, self._x, self._grid = network, x, flow.grid
        self._used = np.broadcast_to(
            used := network.member(families, "p", x), (flow.grid.points, used.shape[1])
        )
        legs = [network.legs_of(family.name) for family in families]
        self._legs = join([first + np.arange(len(own.labels)) for first, own in legs], np.int64)
        firsts = (network.first_of(families, family.name) for family in families)
        self._owners = join(
            [at + own.ports["owner"] for at, (_, own) in zip(firsts, legs, strict=True)], np.int64
        )

    def excess(self, point: int, powers: Floats) -> Floats:
        """By how much each limit is passed, if the envelopes inject these powers: by trial and limit."""
        network, grid = self._network, _at_point(self._grid, point)
        injection = np.tile(grid.injection, (len(powers), 1))
        injection[:, self._legs] += ((powers - self._used[point]) / np.bincount(self._owners))[
            :, self._owners
        ]
        measures = Measures(
            network, run_phase_flow(evolve(grid, points=len(powers), injection=injection)), self._x
        )
        found = [each.excess for each in limits_of(network, self._x, measures, point)]
        for name, part in (
            ("p", measures.supplied.real),
            ("q", measures.supplied.imag),
            ("", np.abs(measures.supplied)),
        ):
            for member, sign in ((f"{name}min", -1), (f"{name}max", 1)) if name else (("rating", 1),):
                limit = _row(network.member(network.sources, member, self._x), point)
                found.append(sign * (part - limit) / network.compiled.base_power)
        is_solved = np.isfinite(measures.voltage).all(axis=1, keepdims=True)
        return np.where(is_solved, np.nan_to_num(np.hstack(found), nan=-1, neginf=-1), np.nan)


def _row(values: Array, point: int) -> Array:
    return np.asarray(values[point % len(values), None])


def _at_point(grid: PhaseGrid, point: int) -> PhaseGrid:
    def cut(item: object) -> object:
        if isinstance(item, np.ndarray):
            return _row(item, point) if item.ndim > 1 else item
        if isinstance(item, Law):
            return Law(*(_row(each, point) for each in item))
        if isinstance(item, tuple):
            return tuple(map(cut, item))
        if has(kind := type(item)):
            return kind(**{each.alias: cut(getattr(item, each.name)) for each in fields(kind)})
        return item

    found = cut(grid)
    assert isinstance(found, PhaseGrid)
    return found
