"""The records of a solve and of a power flow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

from attrs import field, frozen

from gridlang.diagnostics import Source, Span, suggest
from gridlang.readers.zones import find_zone
from gridlang.results.network import NetworkState
from gridlang.results.records import (
    AcCheck,
    Conflict,
    DayFit,
    Move,
    Outage,
    OutOfSample,
    Provenance,
    Quantity,
    Residual,
    Stage,
)

if TYPE_CHECKING:
    import xarray


def _find(name: str, record: Record, *mappings: Mapping[str, Quantity]) -> xarray.DataArray:
    for mapping in mappings:
        if name in mapping:
            return _stamped(mapping[name]._labelled(name), record)
    known = [key for mapping in mappings for key in mapping]
    raise KeyError(f"the result has no '{name}'; {suggest(name, known, 'see its values and reports')}")


def _stamped(array: xarray.DataArray, record: Record) -> xarray.DataArray:
    if not record.timestamps or "time" not in array.dims:
        return array
    import pandas

    first = pandas.Timestamp(record.timestamps[0])
    zone = find_zone(record.zone, Span(Source("the result", ""))) if record.zone else first.tzinfo
    stamps = pandas.to_datetime(list(record.timestamps), utc=zone is not None)
    return array.assign_coords(timestamp=("time", stamps.tz_convert(zone) if zone else stamps)).set_xindex(
        "timestamp"
    )


@frozen(eq=False, repr=False, kw_only=True)
class ResultRecord:
    status: str
    objective: float | None = None
    unit: str = ""
    bound: float | None = None
    gap: float | None = None
    ac_check: AcCheck = field(factory=AcCheck)
    reports: Mapping[str, Quantity] = field(factory=dict)
    stages: tuple[Stage, ...] = ()
    notes: tuple[str, ...] = ()
    """What happened, a line each: a repair, a time limit, the cause of infeasibility."""
    conflicts: tuple[Conflict, ...] = ()
    warnings: tuple[str, ...] = ()
    backends: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    seconds: float = 0.0
    provenance: Provenance
    plan: tuple[str, ...] = ()
    """The names of the decisions that are taken before the scenario is known."""
    decisions: tuple[str, ...] = ()
    """The names of all decisions, but for the network's own voltages and flows."""
    period_hours: float = 1.0
    timestamps: tuple[str, ...] = ()
    """When each period begins, if the model has a start."""
    zone: str = ""
    probabilities: Quantity | None = None
    risk_levels: tuple[float, ...] = ()
    outcomes: Mapping[str, Quantity] = field(factory=dict)
    """By scenario, each number that the model takes an expectation or a risk of, under its text."""
    typical_days: tuple[DayFit, ...] = ()
    out_of_sample: OutOfSample | None = None
    switching: tuple[Move, ...] = ()
    outages: tuple[Outage, ...] = ()
    energy_not_supplied_kwh: float | None = None
    residuals: Mapping[str, Residual] = field(factory=dict)
    duals: Mapping[str, Quantity] = field(factory=dict)
    values: Mapping[str, Quantity] = field(factory=dict)
    network: NetworkState | None = None

    def __getitem__(self, name: str) -> xarray.DataArray:
        """A value, a report or a named constraint's dual. An earlier stage's is `"stage:name"`."""
        for stage in self.stages:
            if name.startswith(f"{stage.name}:"):
                return _find(name.partition(":")[2], self, stage.values, stage.reports)
        return _find(name, self, self.reports, self.values, self.duals)


@frozen(eq=False, repr=False)
class FlowRecord:
    """Over several periods, `load_mw` and `losses_kw` are means."""

    converged: bool
    load_mw: float
    losses_kw: float | None
    min_voltage_pu: float | None
    max_voltage_pu: float | None
    warnings: tuple[str, ...]
    values: Mapping[str, Quantity]
    reports: Mapping[str, Quantity] = field(factory=dict)
    idle: tuple[str, ...] = ()
    """The decisions that stay at their start values."""
    model: str = ""
    period_hours: float = 1.0
    timestamps: tuple[str, ...] = ()
    zone: str = ""
    probabilities: Quantity | None = None
    outages: tuple[Outage, ...] = ()
    energy_not_supplied_kwh: float | None = None
    network: NetworkState | None = None
    """For drawing. It is not saved, as the values hold the same."""

    def __getitem__(self, name: str) -> xarray.DataArray:
        return _find(name, self, self.values, self.reports)


Record: TypeAlias = ResultRecord | FlowRecord
