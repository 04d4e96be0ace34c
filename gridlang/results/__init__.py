"""What a solve returns."""

from gridlang.results.network import NetworkState, Placed
from gridlang.results.records import (
    AXES,
    AcCheck,
    Conflict,
    Pareto,
    ParetoPoint,
    Provenance,
    Quantity,
    Residual,
    Stage,
    Violation,
)
from gridlang.results.result import FlowRecord, ResultRecord
from gridlang.results.summary import figure, flow_summary, summary, table
