"""The steps of switching and the outages of a result, as rows of text."""

import itertools
from collections.abc import Sequence

from gridlang.arrays import Label
from gridlang.results.printing import figure, headed, period_names
from gridlang.results.records import Move
from gridlang.results.result import Record, ResultRecord


def move_rows(result: ResultRecord) -> list[list[str]]:
    """Under a row of headings, the moves of each scenario and period that has any."""
    last = max((each.period or 0 for each in result.switching), default=0) + 1
    times = period_names(len(result.timestamps) or last, result.period_hours, result.timestamps)
    rows = [
        [str(scenario)] * (scenario is not None)
        + [times[period or 0]] * (period is not None)
        + [_joined(list(moves))]
        for (scenario, period), moves in itertools.groupby(
            result.switching, lambda each: (each.scenario, each.period)
        )
    ]
    first = result.switching[0]
    return [
        ["scenario"] * (first.scenario is not None) + ["time"] * (first.period is not None) + ["moves"],
        *rows,
    ]


def outage_rows(record: Record) -> list[list[str]]:
    """Under a row of headings, without the columns that say nothing."""
    outages, moves = record.outages, dict[Label | None, list[Move]]()
    for move in record.switching if isinstance(record, ResultRecord) else ():
        moves.setdefault(move.scenario, []).append(move)
    unit = record.unit if isinstance(record, ResultRecord) else ""
    figures: dict[str, list[float | None]] = {
        headed("objective", unit): [each.objective for each in outages],
        "dead buses": [each.dead_buses for each in outages],
        "unserved [kW]": [each.unserved_kw for each in outages],
        "not supplied [kWh/year]": [each.energy_not_supplied_kwh for each in outages],
        "lowest [pu]": [each.min_voltage_pu and round(each.min_voltage_pu, 4) for each in outages],
        "loading [%]": [each.max_loading_percent and round(each.max_loading_percent, 1) for each in outages],
    }
    columns = {
        "outage": [str(each.scenario) for each in outages],
        "status": [each.status for each in outages],
        **{name: [figure(x and round(x, 4)) for x in own] for name, own in figures.items() if any(own)},
    }
    if moves and all(each.period is None for own in moves.values() for each in own):
        columns["switching"] = [_joined(moves.get(each.scenario, moves.get(None, []))) for each in outages]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _joined(moves: Sequence[Move]) -> str:
    return ", ".join(map(str, moves))
