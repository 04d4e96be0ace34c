"""A result in a few lines of plain text."""

from collections.abc import Iterator, Sequence

from attrs import astuple

from gridlang.diagnostics import listing
from gridlang.results import listings
from gridlang.results.printing import figure, table
from gridlang.results.records import AcCheck, DayFit, OutOfSample, Pareto, Stage, Violation
from gridlang.results.result import FlowRecord, Record, ResultRecord
from gridlang.results.switching import move_rows, outage_rows

_MOST_VIOLATIONS, _MOST_ROWS = 5, 60


def summary(result: ResultRecord, *, with_values: bool = False) -> str:
    rows = [("Status", result.status)]
    if result.objective is not None:
        rows.append(("Objective", figure(result.objective, result.unit)))
    if result.bound is not None:
        gap = "" if result.gap is None else f" (gap {100 * result.gap:.3f} %)"
        rows.append(("Bound", figure(result.bound, result.unit) + gap))
    if result.values or result.ac_check != AcCheck():
        rows.append(("AC check", _check(result.ac_check)))
        rows += [("", str(violation)) for violation in result.ac_check.violations[:_MOST_VIOLATIONS]]
        rows += [("At a limit", binding_text(result.ac_check.binding))] * bool(result.ac_check.binding)
    how = "; ".join(filter(None, [", ".join(result.backends), *result.methods]))
    rows.append(("Solved by", f"{how or 'presolve'}; {result.seconds:.2f} s"))
    sections = [table(rows) + [f"Note: {note}" for note in result.notes]]
    sections += [
        _stage(stage) for stage in result.stages if len(result.stages) > 1 or len(stage.objectives) > 1
    ]
    sections += [["Typical days against their history", *table(fit_rows(result.typical_days), "  ")]] * bool(
        result.typical_days
    )
    decisions = {name: result.values[name] for name in result.decisions if name in result.values}
    others = {name: each for name, each in {**result.values, **result.duals}.items() if name not in decisions}
    if result.switching or result.outages:
        # The moves and the table of outages say the same in fewer words.
        told = [
            name
            for name, each in decisions.items()
            if name.endswith((".closed", ".island_source")) and each.dims[1:]
        ]
        told += [name for name, each in decisions.items() if result.outages and "scenario" in each.dims]
        decisions = {name: each for name, each in decisions.items() if name not in told or with_values}
    listed = list(
        listings.sections(
            result,
            {"Reports": result.reports, "Decisions": decisions, "Values": others if with_values else {}},
        )
    )
    sections += [listed.pop(0)] if result.reports and listed else []
    if judged := result.out_of_sample:
        rows = [
            *judgement_rows(judged),
            *(("", str(each)) for each in judged.ac_check.violations[:_MOST_VIOLATIONS]),
        ]
        rows += [
            row
            for name, each in judged.reports.items()
            if not each.dims
            for row in listings.rows_of(name, each, each.data)
        ]
        sections.append(["Out of sample", *table(rows, "  ")])
    sections += [*_outages(result), *listed]
    return "\n\n".join("\n".join(section) for section in sections)


def binding_text(binding: Sequence[Violation]) -> str:
    return "; ".join(str(each).partition(":")[0] for each in binding)


def _outages(record: Record) -> Iterator[list[str]]:
    headings: list[str] = []
    if record.outages:
        headings, *rows = outage_rows(record)
        if len(rows) > _MOST_ROWS:
            order = sorted(range(len(rows)), key=lambda at: _severity(record, at))
            rows = [rows[at] for at in order]
        total = record.energy_not_supplied_kwh
        last = [f"  Energy not supplied: {figure(total, 'kWh')} a year"] * (total is not None)
        yield ["Outages", *_cut(headings, rows, "the worst stand first"), *last]
    if isinstance(record, ResultRecord) and record.switching and "switching" not in headings:
        headings, *rows = move_rows(record)
        yield ["Switching", *_cut(headings if headings[1:] else [], rows, "the result holds all")]


def _severity(record: Record, position: int) -> tuple[bool, float, float]:
    outage = record.outages[position]
    return outage.unserved_kw is not None, -(outage.unserved_kw or 0), outage.min_voltage_pu or 0


def _cut(headings: list[str], rows: list[list[str]], remark: str) -> list[str]:
    more = [f"  and {len(rows) - _MOST_ROWS} more; {remark}"] * (len(rows) > _MOST_ROWS)
    return table([headings] * bool(headings) + rows[:_MOST_ROWS], "  ") + more


def fit_rows(fits: Sequence[DayFit]) -> list[list[str]]:
    """Each figure of the typical days, and how far that is from the history's."""

    def cell(ours: float, theirs: float) -> str:
        return f"{ours:.4g}" + (
            f" ({round(100 * (ours - theirs) / abs(theirs)):+d} %)" if abs(theirs) > 1e-9 else ""
        )

    rows = [
        [
            f"{fit.name} [{fit.unit}]" if fit.unit else fit.name,
            *map(cell, astuple(fit.days), astuple(fit.history)),
        ]
        for fit in fits
    ]
    return [["", "mean", "peak", "mean ramp", "steepest ramp"], *rows]


def judgement_rows(judged: OutOfSample) -> list[tuple[str, str]]:
    failed, check = judged.failed_scenarios, judged.ac_check
    verdict = "the plan holds in all" if judged.status == "feasible" else judged.status
    if failed:
        verdict = f"the plan fails in {len(failed)} ({100 * judged.failed_share:.3g} %): {listing(failed, 8)}"
    rows = [("Scenarios", f"{judged.scenarios}; {verdict}")]
    if judged.objective is not None:
        others = ", without those that have no solution" * (judged.status == "infeasible")
        rows.append(("Objective", figure(judged.objective, judged.unit) + others))
    if check.min_voltage_pu is not None:
        rows.append(("Voltages", f"{check.min_voltage_pu:.4f} to {check.max_voltage_pu:.4f} pu"))
    return rows


def flow_summary(flow: FlowRecord, *, with_values: bool = False) -> str:
    rows = [("Converged", "yes" if flow.converged else "no"), ("Load", figure(flow.load_mw, "MW"))]
    if flow.converged:
        voltages = f"{figure(flow.min_voltage_pu)} to {figure(flow.max_voltage_pu, 'pu')}"
        rows += [("Losses", figure(flow.losses_kw, "kW")), ("Voltages", voltages)]
    sections = [
        table(rows),
        *_outages(flow),
        *listings.sections(flow, {"Reports": flow.reports, "Values": flow.values if with_values else {}}),
    ]
    return "\n\n".join("\n".join(section) for section in sections)


def _check(check: AcCheck) -> str:
    verdict = "passed" if check.passed else "FAILED"
    if check.min_voltage_pu is None:
        return verdict
    voltages = f"voltages {check.min_voltage_pu:.4f} to {check.max_voltage_pu:.4f} pu"
    return f"{verdict}: {voltages}, at most {check.max_voltage_error_pu:.1e} pu from the model's"


def _stage(stage: Stage) -> list[str]:
    objectives = [f"{name} = {figure(float(each), each.unit)}" for name, each in stage.objectives.items()]
    lines = [", ".join([f"Stage {stage.name}: {stage.status}", *objectives])]
    return lines + (_front(stage.pareto) if stage.pareto else [])


def _front(pareto: Pareto) -> list[str]:
    settings = list(pareto.points[0].setting)
    names = [f"{name} [{unit}]" if unit else name for name, unit in pareto.units.items()]
    rows = [["", *settings, *names, pareto.picked_by, "status"]]
    for index, point in enumerate(pareto.points):
        numbers = [*(point.setting.get(name) for name in settings), *point.objectives.values(), point.score]
        rows.append(["*" * (index == pareto.picked), *map(figure, numbers), point.status])
    return table(rows, "  ")
