"""Which buses and nodes of a feeder have a supply. Buses that have none are left out, with all that stands at them."""

from collections.abc import Iterable, Sequence

from gridlang.readers.opendss.branches import Branch
from gridlang.readers.opendss.devices import Device
from gridlang.readers.opendss.engine import Engine, Unmodelled

_Node = tuple[str, int]
_LAST_PHASE, _NEUTRAL = 3, 4


class Supply:
    """`nodes` has the numbers of each live bus, `positions` counts them all from 1, and `first_at` names an element."""

    def __init__(
        self, engine: Engine, sources: Sequence[Device], branches: Sequence[Branch], devices: Sequence[Device]
    ) -> None:
        self._engine, self._fed = engine, _reached(sources, branches)
        live = {bus for bus, _ in self._fed}
        self.kept_branches = [each for each in branches if _is_kept(each, live)]
        self._kept = {each.name for each in devices if self._is_supplied(each)}
        self.first_at: dict[str, str] = {}
        used: set[_Node] = set()
        for name, bus, nodes in (
            *((each.name, end.bus, end.nodes) for each in self.kept_branches for end in each.ends),
            *((each.name, each.bus, leg) for each in (*sources, *self.kept(devices)) for leg in each.legs),
        ):
            self.first_at.setdefault(bus, name)
            used.update((bus, node) for node in nodes if bus in live)
        self.nodes: dict[str, list[int]] = {}
        for bus, _, number in (node.rpartition(".") for node in engine.voltages):
            if (bus, int(number)) in used:
                self.nodes.setdefault(bus, []).append(int(number))
            if (bus, int(number)) not in self._fed and int(number) <= _LAST_PHASE:
                engine.remark(
                    "these nodes have no supply, and what stands at them is left out", f"{bus}.{number}"
                )
        every = ((bus, node) for bus, nodes in self.nodes.items() for node in nodes)
        self.positions = {node: at for at, node in enumerate(every, 1)}
        lines = (each for each in self.kept_branches if each.name.startswith("line."))
        self.four_wire = {
            end.bus for each in lines for end in each.ends if _NEUTRAL in end.nodes and self._is_low(end.bus)
        }

    def kept(self, devices: Iterable[Device]) -> list[Device]:
        return [each for each in devices if each.name in self._kept]

    def unfed(self, bus: str) -> int:
        """A bit for each of its phases' numbers that leads to no source."""
        return sum(
            2 ** (node - 1)
            for node in self.nodes[bus]
            if node <= _LAST_PHASE and (bus, node) not in self._fed
        )

    def _is_low(self, bus: str) -> bool:
        return bool(abs(self._engine.across(bus, _NEUTRAL, 0)) < 0.3 * self._engine.volts[bus])

    def _is_supplied(self, device: Device) -> bool:
        fed = [[node for node in leg if (device.bus, node) in self._fed] for leg in device.legs]
        # A neutral alone is no supply, unless it is all that the leg stands at.
        has_supply = [
            any(node <= _LAST_PHASE for node in own) or len(own) == sum(map(bool, leg))
            for own, leg in zip(fed, device.legs, strict=True)
        ]
        with self._engine.refusing(device.name):
            if any(has_supply) and not all(has_supply):
                raise Unmodelled("a device of which only some phases have a supply")
        return all(has_supply)


def _is_kept(branch: Branch, live: set[str]) -> bool:
    """One that is open towards a dead bus still draws its charging current."""
    are_live = [end.bus in live for end in branch.ends]
    return all(are_live) or (any(are_live) and not branch.turns.size)


def _reached(sources: Sequence[Device], branches: Sequence[Branch]) -> set[_Node]:
    """The nodes that conductors join to a source."""
    groups: dict[_Node, list[list[_Node]]] = {}
    for branch in (each for each in branches if each.row["in_service"]):
        nodes = [(end.bus, node) for end in branch.ends for node in end.nodes]
        for turns in branch.turns.tolist():
            for node in (
                group := [node for node, weight in zip(nodes, turns, strict=True) if weight and node[1]]
            ):
                groups.setdefault(node, []).append(group)
    waiting = [(each.bus, node) for each in sources for leg in each.legs for node in leg if node]
    reached = set(waiting)
    while waiting:
        for group in groups.get(waiting.pop(), ()):
            waiting += (new := [node for node in group if node not in reached])
            reached.update(new)
    return reached
