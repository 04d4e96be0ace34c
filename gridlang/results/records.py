"""The parts of a result. Their fields are the keys of its JSON form."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import field, frozen

from gridlang.arrays import Floats, Label

if TYPE_CHECKING:
    import xarray

AXES = ("instance", "time", "scenario")
_NUMBERS_AT_ONCE = 12_000_000


class Source:
    """Where the numbers of a large result come from."""

    def pieces(self, keys: Sequence[str]) -> Iterator[tuple[str, slice, slice, Floats]]:
        """A key, some periods and scenarios, and their numbers over all three axes."""
        raise NotImplementedError

    def labelled(self, key: str) -> Any:
        """An array of which xarray can read a part, if the source has one."""
        return None


@frozen(eq=False)
class Deferred:
    """One that is `bulky` is left out of text files."""

    source: Source
    key: str
    bulky: bool = False


@frozen(eq=False)
class Quantity:
    """Numbers over some of `instance`, `time` and `scenario`, in that order. NaN stands for no value.

    Those of a large result are worked out, or read from their file, when `data` is first used.
    """

    dims: tuple[str, ...]
    coords: Mapping[str, tuple[Label, ...]]
    _data: Floats | Deferred
    unit: str

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantity, (self.dims, self.coords, self.data, self.unit)

    @property
    def data(self) -> Floats:
        if isinstance(self._data, Deferred):
            object.__setattr__(self, "_data", next(numbers_of([self])))
        assert not isinstance(self._data, Deferred)
        return self._data

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims)

    @property
    def value(self) -> Any:
        """A float, or nested lists of them."""
        return self.data.tolist()

    def __float__(self) -> float:
        return float(self.data.item())

    def _labelled(self, name: str) -> xarray.DataArray:
        import xarray

        coords = {
            dim: np.array(labels, object) if len(set(map(type, labels))) > 1 else list(labels)
            for dim, labels in self.coords.items()
        }
        numbers = (
            self._data.source.labelled(self._data.key)
            if isinstance(self._data, Deferred)
            else self._data.copy()
        )
        numbers = next(numbers_of([self])) if numbers is None else numbers
        variable = xarray.Variable(self.dims, numbers, {"units": self.unit, "unit": self.unit})
        return xarray.DataArray(variable, coords, name=name)


def deferred(quantity: Quantity) -> Deferred | None:
    return quantity._data if isinstance(quantity._data, Deferred) else None


def size_of(quantity: Quantity) -> int:
    return math.prod(quantity._shape)


def cube_shape(quantity: Quantity) -> tuple[int, ...]:
    """By instance, period and scenario, with length 1 for an axis that it lacks."""
    return tuple(len(quantity.coords.get(axis, "1")) for axis in AXES)


def numbers_of(quantities: Sequence[Quantity]) -> Iterator[Floats]:
    """Each one's `data`, without keeping it. Neighbours with one source are worked out together."""
    ready: dict[int, Floats] = {}
    for position, quantity in enumerate(quantities):
        if not isinstance(first := quantity._data, Deferred):
            yield first
            continue
        if position not in ready:
            group, size = dict[int, tuple[str, Quantity]](), 0
            for later, each in enumerate(quantities[position:], position):
                if (own := deferred(each)) and own.source is first.source and later not in ready:
                    if group and (size := size + size_of(each)) > _NUMBERS_AT_ONCE:
                        break
                    group[later] = own.key, each
            whole = {key: np.empty(cube_shape(each)) for key, each in group.values()}
            for key, periods, scenarios, numbers in first.source.pieces(list(whole)):
                whole[key][:, periods, scenarios] = numbers
            ready |= {later: whole[key].reshape(each._shape) for later, (key, each) in group.items()}
            del whole
        yield ready.pop(position)


@frozen
class Violation:
    kind: str
    element: str
    period: int | None
    scenario: Label | None
    value: float
    limit: float
    unit: str

    def __str__(self) -> str:
        when = "" if self.period is None else f" in period {self.period}"
        when += "" if self.scenario is None else f" in scenario {self.scenario}"
        figures = f": {self.value:.5g} {self.unit}" * bool(self.unit) + f" against {self.limit:.5g}" * bool(
            self.limit
        )
        return f"{self.kind} at {self.element}{when}{figures}"


@frozen
class AcCheck:
    """The voltages are the power flow's. `violations` holds the worst twenty of each kind.

    `binding` holds one place for each kind of the network's limits that the solution reaches.
    """

    passed: bool = False
    max_voltage_error_pu: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    violations: tuple[Violation, ...] = ()
    binding: tuple[Violation, ...] = ()


@frozen
class Move:
    """One step of switching: `open` or `close` a line, or `island` at a bus. It is from the network as built."""

    action: str
    element: str
    period: int | None
    scenario: Label | None

    def __str__(self) -> str:
        return (
            f"form an island at {self.element}"
            if self.action == "island"
            else f"{self.action} {self.element}"
        )


@frozen
class Outage:
    """One scenario of a study of outages. `objective` and `bound` are its own, if it was solved alone.

    `unserved_kw` is the mean over the periods. The energy is that of a year, by failure rates and repair times.
    """

    scenario: Label
    status: str
    objective: float | None = None
    bound: float | None = None
    dead_buses: int | None = None
    unserved_kw: float | None = None
    energy_not_supplied_kwh: float | None = None
    min_voltage_pu: float | None = None
    max_loading_percent: float | None = None


@frozen
class Conflict:
    """A limit that stands in the way of a solution. It binds hardest at the first of `instances`.

    The conflicts that share a `remedy` number are to be changed together, each from `value` to `needed`. That is
    `confirmed` if the changed model was solved and passed the AC check. `setting` is the change for `--set`.
    """

    limit: str
    instances: tuple[Label, ...] = ()
    period: int | None = None
    scenario: Label | None = None
    file: str | None = None
    line: int | None = None
    value: float | None = None
    needed: float | None = None
    unit: str = ""
    remedy: int | None = None
    confirmed: bool = False
    setting: Mapping[str, str] = field(factory=dict)


@frozen
class Residual:
    """The worst miss of a `relax` equation, in its unit and relative to the size of its terms."""

    value: float
    unit: str
    relative: float


@frozen
class ParetoPoint:
    """`setting` holds the limits or weights that gave the point, and `score` its rank by the pick."""

    objectives: Mapping[str, float]
    setting: Mapping[str, float]
    status: str
    score: float | None


@frozen
class Pareto:
    """`picked` is a position in `points`."""

    units: Mapping[str, str]
    points: tuple[ParetoPoint, ...]
    picked: int
    picked_by: str
    weights: tuple[float, ...]


@frozen(eq=False)
class Stage:
    """`history` is a search's best objectives after each iteration, in the order of `objectives`."""

    name: str
    status: str
    objective: float | None = None
    unit: str = ""
    bound: float | None = None
    gap: float | None = None
    objectives: Mapping[str, Quantity] = field(factory=dict)
    pareto: Pareto | None = None
    history: tuple[tuple[float, ...], ...] = ()
    failed_scenarios: tuple[Label, ...] = ()
    ac_check: AcCheck = AcCheck()
    reports: Mapping[str, Quantity] = field(factory=dict)
    values: Mapping[str, Quantity] = field(factory=dict, repr=False)
    seconds: float = 0.0


@frozen(eq=False)
class OutOfSample:
    """The plan, held and operated in other scenarios. The `objective` and `reports` leave out those with no solution.

    Where a follower operates the plan, the objective is its own.
    """

    status: str
    scenarios: int
    objective: float | None
    unit: str
    failed_scenarios: tuple[Label, ...]
    failed_share: float
    ac_check: AcCheck
    reports: Mapping[str, Quantity]
    seconds: float


@frozen
class DayFigures:
    """A ramp is the change from one period to the next within a day."""

    mean: float
    peak: float
    mean_ramp: float
    steepest_ramp: float


@frozen
class DayFit:
    """How well typical days match their history in one quantity. The means compare as the energies do."""

    name: str
    unit: str
    days: DayFigures
    history: DayFigures


@frozen
class Provenance:
    model: str
    sha256: str
    params: Mapping[str, str]
    formulation: str
    seed: int
    versions: Mapping[str, str]
