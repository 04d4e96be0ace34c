"""What a solve returns."""

from gridlang.results.network import NetworkState, Placed, Setting
from gridlang.results.printing import figure, table
from gridlang.results.records import (
    AXES,
    AcCheck,
    Conflict,
    DayFigures,
    DayFit,
    Deferred,
    Move,
    Outage,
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
from gridlang.results.summary import flow_summary, summary
