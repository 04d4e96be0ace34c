"""The regulators and switched capacitors that a power flow runs."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, join
from gridlang.diagnostics import Span, error
from gridlang.powerflow.phases.grid import Banks, Controls, PhaseGrid, Regulators
from gridlang.semantics import CompiledFamily
from gridlang.verification.phases.network import PhaseNetwork
from gridlang.verification.view import by_family


class Automation:
    """`acts` tells which regulators are automatic, and `switches` which capacitor controls."""

    def __init__(self, network: PhaseNetwork, x: Floats) -> None:
        self._network, self._x = network, x
        self.regulators, self._controls = network.families("Regulator"), network.families("CapacitorControl")
        self.acts, self._switches = (
            self._of(own, "automatic") > 0 for own in (self.regulators, self._controls)
        )
        self.banks = network.families("CapacitorBank")
        self._banks = self._hosts(self._controls, self.banks)[self._switches]
        self.transformers = self._hosts(self.regulators, network.lines)

    @property
    def is_idle(self) -> bool:
        return not (self.acts.any() or self._switches.any())

    def controlled(self, grid: PhaseGrid, carried: Floats | None) -> tuple[PhaseGrid, Controls]:
        """The grid with its controlled taps at 0 and banks in. Each scenario starts afresh, as does the first point."""
        network, x, regulators, banks = self._network, self._x, self._regulators(), self._switched_banks()
        taps = network.member(self.regulators, "position", x)[:, self.acts]
        gain = np.array(
            np.broadcast_to(
                grid.elements.gain, (max(len(taps), len(grid.elements.gain)), len(grid.elements.nodes))
            )
        )
        for first, last, ratio in zip(*regulators[:2], (1 + regulators.step * taps).T, strict=True):
            gain[:, first:last] *= ratio[:, None]
        admittance, spans = grid.admittance.copy(), network.fixed(network.legs, "_span2")
        whole = (
            self._of(self.banks, "_sign") * self._of(self.banks, "step") * self._of(self.banks, "steps")
        )[self._banks]
        for first, last, power in zip(*banks[:2], whole, strict=True):
            admittance[:, first:last] = 1j * power / (last - first) / spans[first:last]
        initial = np.append(taps[0], self._of(self.banks, "position")[self._banks] > 0)
        restarts = np.arange(grid.points) % network.shape[1] == 0
        restarts[0] = carried is None
        controls = Controls(regulators, banks, initial, initial if carried is None else carried, restarts)
        return evolve(grid, elements=evolve(grid.elements, gain=gain), admittance=admittance), controls

    def positions(self, states: Floats) -> dict[str, Floats]:
        """Of each family of regulators and of banks."""
        network, count = self._network, int(self.acts.sum())
        taps, steps = (
            np.array(
                np.broadcast_to(own := network.member(each, "position", self._x), (len(states), own.shape[1]))
            )
            for each in (self.regulators, self.banks)
        )
        taps[:, self.acts], steps[:, self._banks] = (
            states[:, :count],
            states[:, count:] * self._of(self.banks, "steps")[self._banks],
        )
        return by_family(self.regulators, taps) | by_family(self.banks, steps)

    def _of(self, families: list[CompiledFamily], name: str) -> Floats:
        """A control keeps the settings of the first operating point."""
        return np.asarray(self._network.member(families, name, self._x)[0])

    def _hosts(self, families: list[CompiledFamily], among: list[CompiledFamily]) -> Ints:
        firsts = (self._network.first_of(among, family.hosts) for family in families)
        return join(
            [at + next(iter(own.ports.values())) for at, own in zip(firsts, families, strict=True)], np.int64
        )

    def _ends(self, branches: Ints, sides: Floats) -> tuple[Ints, Ints]:
        """The first terminal of these ends, and the one after their last."""
        keys = self._network.terminal_owners * 100 + self._network.terminal_sides
        return np.searchsorted(keys, branches * 100 + sides), np.searchsorted(
            keys, branches * 100 + sides, "right"
        )

    def _regulators(self) -> Regulators:
        network, own = self._network, self.transformers[self.acts]

        def of(name: str) -> Floats:
            return self._of(self.regulators, name)[self.acts]

        (first, last), back = self._ends(own, of("winding")), of("_return").astype(np.int64)
        sensed = first + of("phase").astype(np.int64) - 1
        for at in np.flatnonzero((sensed < first) | (sensed >= last))[:1].tolist():
            span = _spans(self.regulators)[np.flatnonzero(self.acts)[at]]
            raise error(
                span, "this regulator measures a phase that its winding has not", "count 'phase' from 1"
            )
        # A line has no terminal for its return.
        has_star = join(
            [np.full(len(each.labels), "Line" not in each.kinds) for each in network.lines], bool
        )[own]
        volts = network.volts(self._x)[
            np.where(of("winding") == 1, network.from_bus[own], network.to_bus[own])
        ]
        return Regulators(
            first,
            last,
            sensed,
            np.where(back > 0, first + back - 1, np.where(has_star, last - 1, -1)),
            of("target") / volts,
            of("band") / volts,
            np.asarray((of("drop_r") + 1j * of("drop_x")) / volts**2, np.complex128),
            of("_rated") / volts,
            *map(of, ("step", "min_tap", "max_tap", "_most_steps", "delay", "_reverses_at")),
        )

    def _switched_banks(self) -> Banks:
        network = self._network

        def of(name: str) -> Floats:
            return self._of(self._controls, name)[self._switches]

        owners, legs = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for family in self.banks:
            at, own = network.legs_of(family.name)
            owners.append(network.first_of(self.banks, family.name) + own.ports["owner"])
            legs.append(at + np.arange(len(own.labels)))
        first = np.concatenate(legs)[np.searchsorted(np.concatenate(owners), self._banks)]
        last = first + np.bincount(np.concatenate(owners))[self._banks]
        watched = self._watched()
        start, end = (np.where(watched >= 0, each, 0) for each in self._ends(watched, of("side")))
        phase, current_phase = (of(name).astype(np.int64) - 1 for name in ("phase", "current_phase"))
        count = np.where(watched >= 0, end - start, last - first)
        for at in np.flatnonzero(
            (np.minimum(phase, current_phase) < 0) | (np.maximum(phase, current_phase) >= count)
        )[:1]:
            span = _spans(self._controls)[np.flatnonzero(self._switches)[at]]
            raise error(
                span, "this control measures a conductor that is not there", "count 'phase' and 'side' from 1"
            )
        node = np.where(
            watched >= 0,
            network.terminal_nodes[start + phase],
            network.leg_nodes[0][first + phase * (watched < 0)],
        )
        volts = network.volts(self._x)[network.node_buses[node]]
        return Banks(
            *(first, last, node, np.where(watched >= 0, start + current_phase, -1), start, end),
            *(
                of("on_below") / volts,
                of("off_above") / volts,
                of("on_current") * volts,
                of("off_current") * volts,
            ),
            *map(of, ("on_reactive", "off_reactive", "delay", "delay_off")),
        )

    def _watched(self) -> Ints:
        """The branch that each control measures, or -1."""
        texts = [text for family in self._controls for text in family.texts["watches"]]
        names = (
            f"{each.name}.{label}".lower() for each in self._network.lines for label in each.labels if texts
        )
        places, found = {"": -1} | {name: at for at, name in enumerate(names)}, []
        for at in np.flatnonzero(self._switches).tolist():
            if texts[at].lower() not in places:
                mend = "name a family of lines or transformers and a label, as in 'line.650632'"
                raise error(_spans(self._controls)[at], f"there is no branch '{texts[at]}' to watch", mend)
            found.append(places[texts[at].lower()])
        return np.array(found, np.int64)


def _spans(families: list[CompiledFamily]) -> list[Span]:
    return [span for family in families for span in family.spans]
