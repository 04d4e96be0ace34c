"""A compiled model's families as arrays. Only this package knows the library's basic devices by name."""

import numpy as np

from gridlang.arrays import Array, Complexes, Floats, Ints, beside, join
from gridlang.semantics import Compiled, CompiledFamily, Value


class NetworkView:
    """Arrays are by operating point (a scenario and period) and element, with one row where all of them agree.

    For a template, a point `x` has a column for each operating point.
    """

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self.buses, self.lines = (
            self.families("Bus"),
            self.families("Branch" if compiled.by_phase else "Line"),
        )
        self.from_bus, self.to_bus = self.port(self.lines, "from"), self.port(self.lines, "to")
        self.size = sum(len(family.labels) for family in self.buses)
        self.shape = compiled.shape

    def is_state(self, decision: str) -> bool:
        """Whether this is one of the network's own voltages and flows."""
        family, _, member = decision.partition(".")
        is_own = any(family == each.name for each in (*self.buses, *self.lines, *self.families("Node")))
        return is_own and member not in ("closed", "island_source") and not self.compiled.decisions[decision]

    @property
    def is_reconfigurable(self) -> bool:
        return self._has("_reconfigurable")

    @property
    def may_part(self) -> bool:
        """Whether lines may fail, or buses be dead."""
        return self._has("_may_part")

    def _has(self, flag: str) -> bool:
        return bool(self.size and not self.compiled.by_phase and self.buses[0].members[flag].numbers.any())

    def families(self, kind: str) -> list[CompiledFamily]:
        return [family for family in self.compiled.families if kind in family.kinds and family.labels]

    def port(self, families: list[CompiledFamily], name: str) -> Ints:
        return join([family.ports[name] for family in families], np.int64)

    def by_point(self, value: Value, x: Floats) -> Floats:
        if x.ndim > 1:
            return value.affine.at(x if value.frame.periods or value.frame.scenarios else x[:, :1]).T
        numbers = value.at(x)
        if numbers.shape[:2] != (1, 1):
            numbers = np.broadcast_to(numbers, (*self.shape, numbers.shape[2]))
        return numbers.reshape(-1, numbers.shape[2])

    def as_entries(self, value: Value, numbers: Array) -> Array | None:
        """Numbers by operating point in the order of a value's entries. None if the value has fewer."""
        frame = value.frame
        if not self.compiled.template:
            return numbers.ravel() if frame.size == numbers.size else None
        points = self.compiled.operating_points
        is_whole = frame.scenarios or points.shape[0] == 1, frame.periods or points.shape[1] == 1
        return numbers.T if all(is_whole) and frame.size == numbers.shape[1] else None

    def member(self, families: list[CompiledFamily], name: str, x: Floats) -> Floats:
        parts = [self.by_point(family.members[name], x) for family in families]
        if len(parts) == 1:
            return parts[0]
        points = max(map(len, parts), default=1)
        return np.hstack([np.empty((points, 0)), *(np.broadcast_to(p, (points, p.shape[1])) for p in parts)])

    def complex_member(
        self, families: list[CompiledFamily], real: str, imaginary: str, x: Floats
    ) -> Complexes:
        parts = np.broadcast_arrays(self.member(families, real, x), self.member(families, imaginary, x))
        both = np.empty_like(parts[0], complex)
        both.real, both.imag = parts
        return both

    def put(self, x: Floats, families: list[CompiledFamily], name: str, values: Array) -> None:
        """Where the member is a variable, give it these values in `x`."""
        template = self.compiled.template
        is_free = template.variables if template else self.compiled.problem.variables
        for family, own in zip(families, by_family(families, values).values(), strict=True):
            if (value := family.members.get(name)) is None or value.is_constant:
                continue
            own = own if value.frame.instances is None else own[:, value.frame.instances.index]
            if (entries := self.as_entries(value, own)) is not None:
                affine = value.affine
                lone = (affine.term_counts() == 1)[affine.rows] & is_free[affine.columns]
                rows, weights = affine.rows[lone], beside(affine.weights[lone], x)
                x[affine.columns[lone]] = (entries[rows] - beside(affine.constant[rows], x)) / weights

    def names(self, families: list[CompiledFamily]) -> list[str]:
        return [f"{family.name}[{label}]" for family in families for label in family.labels]


def by_family(families: list[CompiledFamily], values: Array) -> dict[str, Array]:
    ends = np.cumsum([len(family.labels) for family in families], dtype=int)
    return {family.name: part for family, part in zip(families, np.split(values, ends, axis=1), strict=False)}
