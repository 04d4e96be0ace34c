"""What a result says of switching and of outages."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Label
from gridlang.results import Move, NetworkState, Outage, Quantity
from gridlang.results.records import cube_shape, numbers_of
from gridlang.semantics import Compiled
from gridlang.verification.view import NetworkView

_ORDER = ("open", "close", "island")
"""Opening first never closes a loop, nor joins an island to the grid."""


def has_outages(compiled: Compiled) -> bool:
    network = NetworkView(compiled)
    return any(
        each.members["in_service"].frame.scenarios
        for each in (*network.lines, *network.families("Generator"))
    )


def _cube(quantity: Quantity) -> Floats:
    return quantity.data.reshape(cube_shape(quantity))


def moves(network: NetworkView, values: Mapping[str, Quantity]) -> tuple[Move, ...]:
    """A move has a period only where switches may change from one to the next."""
    found: list[tuple[int, int, int, Move]] = []

    def add(action: str, family: str, like: Quantity, happens: Bools) -> None:
        scenarios = like.coords.get("scenario")
        for instance, period, scenario in np.argwhere(happens).tolist():
            when = period if happens.shape[1] > 1 else None, scenarios[scenario] if scenarios else None
            move = Move(action, f"{family}[{like.coords['instance'][instance]}]", *when)
            found.append((scenario, period, _ORDER.index(action), move))

    def changes(state: Floats) -> Floats:
        steps = np.diff(np.nan_to_num(np.round(state)), axis=1, prepend=0)
        return steps if steps[:, 1:].any() else steps[:, :1]

    for name in (family.name for family in network.lines):
        if (moved := values.get(f"{name}.moved")) and (closed := values.get(f"{name}.closed")):
            places = {label: at for at, label in enumerate(closed.coords["instance"])}
            steps = changes(_cube(moved))
            state = np.round(_cube(closed)[[places[label] for label in moved.coords["instance"]]])
            state = np.broadcast_to(state, _cube(moved).shape)[:, : steps.shape[1]]
            # An outage that begins or ends changes what counts as built, and moves nothing.
            is_move = (steps != 0) & (np.diff(state, axis=1, prepend=-1) != 0)
            add("open", name, moved, is_move & (state == 0))
            add("close", name, moved, is_move & (state == 1))
    if islands := values.get("bus.island_source"):
        add("island", "bus", islands, changes(_cube(islands)) > 0)
    return tuple(move for *_, move in sorted(found, key=lambda each: each[:3]))


def outage_table(
    state: NetworkState, rows: Sequence[Outage], probabilities: Floats
) -> tuple[tuple[Outage, ...], float | None]:
    """`rows` with the network's figures, and the energy that is not supplied in a year, if that is known for all."""
    count = len(rows)

    def by_scenario(quantity: Quantity | None) -> Floats:
        cube = np.zeros((1, 1, 1)) if quantity is None else read[quantity].reshape(cube_shape(quantity))
        return np.broadcast_to(cube, (*cube.shape[:2], count))

    # Large values come from running the power flows again, which they can share.
    wanted = [each for each in (state.voltage, state.loading, state.unserved, state.outage_hours) if each]
    read = dict(zip(wanted, numbers_of(wanted), strict=True))
    voltage, loading = by_scenario(state.voltage), by_scenario(state.loading)
    unserved = by_scenario(state.unserved).sum(axis=0).mean(axis=0)
    unserved = np.where(np.abs(unserved) < 1e-3, 0, unserved)
    hours = np.nan_to_num(by_scenario(state.outage_hours)).max(axis=1)
    # Scenarios with the same line out, such as its levels of load, share its hours.
    same = np.unique(hours > 0, axis=1, return_inverse=True)[1].ravel()
    share = probabilities / np.maximum(np.bincount(same, probabilities), 1e-300)[same]
    energy = np.where((hours > 0).sum(axis=0) > 1, np.nan, hours.sum(axis=0) * unserved * share)
    figures = (
        (voltage == 0).any(axis=1).sum(axis=0),
        unserved,
        energy if hours.any() else energy * np.nan,
        np.fmin.reduce(np.where(voltage > 0, voltage, np.nan), axis=(0, 1)),
        np.fmax.reduce(loading, axis=(0, 1), initial=np.nan),
    )
    table, is_solved = [], np.asarray(np.isfinite(voltage).all(axis=(0, 1)))
    for at, row in enumerate(rows):
        dead, power, lost, lowest, highest = (
            None if np.isnan(each[at]) else each[at].item() for each in figures
        )
        filled = evolve(
            row,
            dead_buses=dead,
            unserved_kw=power,
            energy_not_supplied_kwh=lost,
            min_voltage_pu=lowest,
            max_loading_percent=highest,
        )
        table.append(filled if is_solved[at] else row)
    is_known = hours.any() and is_solved.all() and np.isfinite(energy).all()
    return tuple(table), float(energy.sum()) if is_known else None


def with_dead_buses(values: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """The model takes a dead bus for one at 1 pu. The result shows it at zero."""
    found, live = dict(values), values.get("bus.energised")
    for name in ("bus.v", "bus.v2"):
        if live and (own := values.get(name)):
            places: dict[Label, int] = {label: at for at, label in enumerate(own.coords["instance"])}
            numbers = _cube(own).copy()
            numbers[[places[label] for label in live.coords["instance"]]] *= np.round(_cube(live))
            found[name] = evolve(own, data=numbers.reshape(own.data.shape))
    return found
