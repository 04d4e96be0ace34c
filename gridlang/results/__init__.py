"""What a solve returns."""

from gridlang.results.network import NetworkState, Placed
from gridlang.results.records import (
    AXES,
    AcCheck,
    Conflict,
    DayFigures,
    DayFit,
    Deferred,
    OutOfSample,
    Pareto,
    ParetoPoint,
    Provenance,
    Quantity,
    Residual,
    Source,
    Stage,
    Violation,
)
from gridlang.results.result import FlowRecord, Record, ResultRecord
from gridlang.results.summary import figure, flow_summary, summary, table
