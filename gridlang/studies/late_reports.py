"""Reports that are worked out from a solution or a power flow, and the prices that they may use."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from attrs import evolve

from gridlang import units
from gridlang.arrays import Array, Floats
from gridlang.diagnostics import GridError, error
from gridlang.powerflow.flow import Grid
from gridlang.results import NetworkState, Quantity
from gridlang.results.records import cube_shape
from gridlang.semantics import Compiled, Instantiation, Scope, Setting, Sources, Value
from gridlang.semantics.members import measured
from gridlang.semantics.setting import Solved
from gridlang.studies.quantities import quantities
from gridlang.syntax import tree as t

Lookup: TypeAlias = Callable[[str], Solved | None]
_PRICE, _REACTIVE_PRICE = "bus.active_balance", "bus.reactive_balance"
_PARTS = ("bus.energy_price", "bus.loss_price")
_ENERGY = units.multiply(units.POWER, units.TIME)


def worked_out(
    sources: Sources, setting: Setting, reports: Iterable[t.Statement], lookup: Lookup
) -> tuple[dict[str, Quantity], dict[str, GridError]]:
    """The reports, and why any has no value. Only what they need is evaluated."""
    model, failed = _model(sources, evolve(setting, template=False), lookup), {}
    values: dict[str, Value] = {}
    for each in reports:
        assert isinstance(each, t.Definition) and each.value
        try:
            values[each.name.text] = measured(each.value, Scope(model, each.name.text))
        except GridError as err:
            failed[each.name.text] = err
    return quantities(values, np.empty(0)), failed


def late_statements(
    model: Instantiation, compiled: Compiled, statements: Iterable[t.Statement]
) -> list[t.Statement]:
    every = (*statements, *model.names.declared("report").values())
    return [
        each for each in every if isinstance(each, t.Definition) and each.name.text in compiled.late_reports
    ]


def check_late_reports(model: Instantiation, compiled: Compiled, statements: Iterable[t.Statement]) -> None:
    """With made-up prices, so that an error does not wait for the end of the solve."""
    objective = compiled.objectives[0].value.shown_in.text if compiled.objectives else ""
    bodies = {each.name: each.body for each in compiled.constraints if each.named and not each.relaxed}

    def lookup(name: str) -> Solved | None:
        if (body := bodies.get(_PRICE if name in _PARTS else name)) is None or body.frame.instances is None:
            return None
        per = units.default_unit(
            units.multiply(units.parse_unit(objective or "1").dimension, body.dimension or (), -1)
        )
        numbers = np.random.default_rng(len(name)).uniform(1, 2, (1, 1, len(body.frame.instances)))
        return Solved(numbers, body.frame.instances.labels, _price_unit(per.text, objective)[0])

    trial = _model(model.names.sources, evolve(model.setting, template=True), lookup)
    for each in late_statements(model, compiled, statements):
        assert isinstance(each, t.Definition) and each.value
        try:
            measured(each.value, Scope(trial, each.name.text))
        except GridError as err:
            # Idle decisions are mostly zero, which the solution need not be.
            if not any(
                "zero" in found.message or "no real value" in found.message for found in err.diagnostics
            ):
                model.errors.report(err)


def _model(sources: Sources, setting: Setting, lookup: Lookup) -> Instantiation:
    return Instantiation(
        sources, evolve(setting, idle=True, solved=functools.cache(lookup), memory=None, window=None)
    )


def as_solved(quantity: Quantity) -> Solved:
    return Solved(_by_point(quantity), quantity.coords.get("instance"), quantity.unit)


def _by_point(quantity: Quantity) -> Floats:
    """By scenario, period and instance."""
    return quantity.data.reshape(cube_shape(quantity)).T


def solution_lookup(
    compiled: Compiled,
    values: Mapping[str, Quantity],
    duals: Mapping[str, Quantity],
    network: NetworkState | None,
    objective_unit: str,
    hours: float,
) -> Lookup:
    def price(name: str) -> Solved:
        """For an hour of one scenario, where the dual is for a period and weighs as its scenario does."""
        if name not in duals:
            raise error(None, "the solver gave no duals", "")
        dual = duals[name]
        unit, is_per_hour = _price_unit(dual.unit, objective_unit)
        numbers = (
            _by_point(dual) * units.parse_unit(dual.unit or "1").scale / units.parse_unit(unit or "1").scale
        )
        if "scenario" in dual.dims:
            numbers = numbers / np.maximum(compiled.probabilities, 1e-300)[:, None, None]
        return Solved(numbers / (hours if is_per_hour else 1), dual.coords.get("instance"), unit)

    @functools.cache
    def parts() -> tuple[Floats, Floats]:
        from gridlang.powerflow.sensitivity import delivered_prices

        assert network is not None
        both = price(_PRICE).numbers + 1j * price(_REACTIVE_PRICE).numbers
        grid = _grid(network, values.get("bus.island_source"), compiled.shape)
        at_source, delivered = (
            each.reshape(both.shape) for each in delivered_prices(grid, both.reshape(-1, both.shape[2]))
        )
        return at_source, (delivered - at_source) * (not compiled.approximate)

    named = {each.name for each in compiled.constraints if each.named}

    def lookup(name: str) -> Solved | None:
        if name in values:
            return as_solved(values[name])
        if name in _PARTS:
            return evolve(price(_PRICE), numbers=parts()[_PARTS.index(name)])
        return price(name) if name in named and "." in name else None

    return lookup


def _price_unit(dual: str, objective: str) -> tuple[str, bool]:
    """And whether it is per hour: a dual for a power becomes one for an energy, unless the objective is a rate."""
    own, whole = (units.parse_unit(text or "1", None).dimension for text in (dual, objective))
    is_rate = whole == units.POWER or dict(whole).get("h") == -1
    is_per_hour = units.multiply(whole, own, -1) == units.POWER and not is_rate
    dimension = units.multiply(own, units.TIME, -1) if is_per_hour else own
    above = units.default_unit(units.multiply(dimension, _ENERGY)).text
    return f"{above}/MWh" if units.is_money(above) else units.default_unit(dimension).text, is_per_hour


def _grid(state: NetworkState, islands: Quantity | None, shape: tuple[int, int]) -> Grid:
    def rows(quantity: Quantity) -> Array:
        numbers = _by_point(quantity)
        return np.broadcast_to(numbers, (*shape, numbers.shape[2])).reshape(-1, numbers.shape[2])

    start, end = np.array([line.buses for line in state.lines], np.int64).reshape(-1, 2).T
    base, size = rows(state.nominal)[:, end] ** 2, len(state.buses)
    voltage = rows(state.voltage) * np.exp(1j * np.radians(rows(state.angle)))
    forming = np.zeros(voltage.shape, bool)
    if islands:
        forming[:, [state.buses.index(label) for label in islands.coords["instance"]]] = rows(islands) > 0.5
    return Grid(
        start,
        end,
        impedance=(rows(state.resistance) + 1j * rows(state.reactance)) / base,
        charging=(rows(state.conductance) + 1j * rows(state.susceptance)) * base,
        tap=rows(state.ratio) * np.exp(1j * np.radians(rows(state.shift))),
        closed=rows(state.closed) > 0.5,
        shunt=(rows(state.shunt_active) + 1j * rows(state.shunt_reactive)) / 1e3,
        injection=np.zeros((1, size), complex),
        slack=np.isin(np.arange(size), state.sources),
        regulated=np.zeros(size, bool),
        voltage=voltage,
        forming=forming,
    )
