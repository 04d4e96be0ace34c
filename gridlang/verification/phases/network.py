"""The parts of a model by phase, gathered into one `PhaseGrid`."""

import functools

import numpy as np

from gridlang.arrays import Array, Bools, Floats, Ints, Sparse, join, sparse
from gridlang.powerflow.phases.grid import Draws, Elements, Law, PhaseGrid
from gridlang.semantics import Compiled, CompiledFamily
from gridlang.verification.view import NetworkView

LAST_PHASE = 3


class PhaseNetwork(NetworkView):
    """`owners` are the branches, and then the sources. Parts are counted through all their families."""

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled)
        self._named = {family.name: family for family in compiled.families}
        self.nodes, self.sources = self.families("Node"), self.families("Substation")
        self.connections, self.owners = self.families("Connection"), [*self.lines, *self.sources]
        self.terminals, self.conductors = (
            self.parts(self.owners, "terminals"),
            self.parts(self.owners, "conductors"),
        )
        self.legs, self.draws = self.parts(self.connections, "legs"), self.families("_Draw")

    def parts(self, owners: list[CompiledFamily], name: str) -> list[CompiledFamily]:
        found = (self._named.get(f"{owner.name}._{name}") for owner in owners)
        return [family for family in found if family and family.labels]

    def fixed(self, families: list[CompiledFamily], name: str) -> Floats:
        """A member that is part of the network's structure."""
        return join([family.members[name].numbers[0, 0] for family in families])

    def first_of(self, families: list[CompiledFamily], name: str) -> int:
        """Where the family of that name begins among these."""
        before = families[: [each.name for each in families].index(name)]
        return sum(len(each.labels) for each in before)

    def hosts(self, parts: list[CompiledFamily], owners: list[CompiledFamily]) -> Ints:
        """The position of each part's owner."""
        firsts = (self.first_of(owners, family.name.rpartition(".")[0]) for family in parts)
        return join(
            [first + family.ports["owner"] for first, family in zip(firsts, parts, strict=True)], np.int64
        )

    def legs_of(self, family: str) -> tuple[int, CompiledFamily]:
        """Of a device at one bus, and where they begin."""
        return self.first_of(self.legs, name := f"{family}._bus._legs"), self._named[name]

    @functools.cached_property
    def node_buses(self) -> Ints:
        return self.port(self.nodes, "bus")

    @functools.cached_property
    def node_numbers(self) -> Ints:
        """With a last entry of 0 for the earth."""
        return np.append(self.fixed(self.nodes, "_number"), 0).astype(np.int64)

    @functools.cached_property
    def is_phase(self) -> Bools:
        return self.fixed(self.nodes, "is_phase") > 0

    @functools.cached_property
    def terminal_nodes(self) -> Ints:
        return self.fixed(self.terminals, "node").astype(np.int64) - 1

    @functools.cached_property
    def terminal_owners(self) -> Ints:
        return self.hosts(self.terminals, self.owners)

    @functools.cached_property
    def terminal_sides(self) -> Ints:
        return self.fixed(self.terminals, "side").astype(np.int64)

    @functools.cached_property
    def leg_owners(self) -> Ints:
        return self.hosts(self.legs, self.connections)

    @functools.cached_property
    def leg_nodes(self) -> tuple[Ints, Ints]:
        start, end = (self.fixed(self.legs, name).astype(np.int64) - 1 for name in ("start", "end"))
        return start, end

    @functools.cached_property
    def draw_legs(self) -> Ints:
        firsts = (self.legs_of(family.name.partition(".")[0])[0] for family in self.draws)
        return join(
            [at + np.arange(len(own.labels)) for at, own in zip(firsts, self.draws, strict=True)], np.int64
        )

    @functools.cached_property
    def elements(self) -> list[str]:
        """For each branch and source, its name in OpenDSS, or nothing if the model has added it."""
        return [name for family in self.owners for name in family.texts["_element"]]

    def volts(self, x: Floats) -> Floats:
        """By bus, the kV of 1 pu."""
        return np.asarray(self.member(self.buses, "nominal", x)[0] / np.sqrt(3))

    def grid(self, x: Floats) -> PhaseGrid:
        """The network with the decisions of `x`."""
        draws, of = self.draws, functools.partial(self.member, self.draws, x=x)
        laws = (
            Law(*(of(f"{name}_{power}") for name in ("impedance", "current", "exponent"))) for power in "pq"
        )
        return PhaseGrid(
            len(self.node_buses),
            x.shape[1] if x.ndim > 1 else self.shape[0] * self.shape[1],
            self._elements(x),
            self.leg_nodes,
            self.complex_member(self.legs, "_shared_p", "_shared_q", x),
            self.complex_member(self.legs, "_g", "_b", x),
            Draws(
                self.draw_legs,
                self.complex_member(draws, "p", "q", x),
                np.sqrt(of("_rated2")),
                (next(laws), next(laws)),
                *map(of, ("vlow", "vmin", "vmax", "edges_at_rated", "limits_current")),
            ),
        )

    def _elements(self, x: Floats) -> Elements:
        couplings, admittances = self.parts(self.owners, "couplings"), self.parts(self.owners, "admittances")
        own = np.arange(self.turns.shape[0])
        first, second = (self._siblings(couplings, name, self.conductors) for name in ("first", "second"))
        mutual, skew = (self.complex_member(couplings, f"{name}r", f"{name}x", x) for name in ("", "skew_"))
        values = self.complex_member(self.conductors, "r", "x", x), mutual + skew, mutual - skew
        height = max(map(len, values))
        return Elements(
            self.terminal_nodes,
            self.member(self.terminals, "_gain", x),
            self.complex_member(self.terminals, "g", "b", x),
            self.turns,
            self.complex_member(self.conductors, "driving_re", "driving_im", x),
            (np.concatenate([own, first, second]), np.concatenate([own, second, first])),
            np.hstack([np.broadcast_to(each, (height, each.shape[1])) for each in values]),
            (
                self._siblings(admittances, "first", self.terminals),
                self._siblings(admittances, "second", self.terminals),
            ),
            self.complex_member(admittances, "g", "b", x),
        )

    @functools.cached_property
    def turns(self) -> Sparse:
        links, targets = (
            self.parts(self.owners, "links"),
            {"conductor": self.conductors, "terminal": self.terminals},
        )
        places = tuple(self._siblings(links, name, among) for name, among in targets.items())
        shape = tuple(sum(len(family.labels) for family in among) for among in targets.values())
        return sparse.csr_array((self.fixed(links, "turns"), places), shape)

    def _siblings(self, parts: list[CompiledFamily], name: str, among: list[CompiledFamily]) -> Ints:
        """The positions of the other parts that a member numbers, or -1 for none."""
        kind, found = among[0].name.rpartition(".")[2] if among else "", []
        for family in parts:
            numbers = self.fixed([family], name).astype(np.int64)
            first = self.first_of(among, f"{family.name.rpartition('.')[0]}.{kind}")
            found.append(np.where(numbers > 0, first + numbers - 1, -1))
        return join(found, np.int64)


def summed(values: Array, owners: Ints, count: int, weights: Array | float = 1.0) -> Array:
    """By operating point, the weighted sum of the values of each owner's parts."""
    weights = np.broadcast_to(weights, len(owners))
    own = np.flatnonzero(weights)
    return np.asarray(
        (sparse.csr_array((weights[own] * 1, (owners[own], own)), (count, len(owners))) @ values.T).T
    )
