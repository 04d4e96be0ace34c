"""A result in a few lines of plain text."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import astuple

from gridlang.arrays import Floats
from gridlang.diagnostics import listing, width
from gridlang.results.records import AcCheck, DayFit, OutOfSample, Pareto, Quantity, Stage, numbers_of
from gridlang.results.result import FlowRecord, ResultRecord

_MOST_NUMBERS, _MOST_ROWS, _MOST_SCHEDULES, _MOST_VIOLATIONS = 24, 12, 5, 5


def figure(value: float | None, unit: str = "") -> str:
    """Six significant digits, without an exponent at everyday sizes."""
    if value is None or np.isnan(value):
        return "-"
    text = f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{round(value, 9) + 0.0:.6g}"
    return f"{text} {unit}".strip()


def table(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Rows may differ in length. A row's last cell does not widen its column."""
    widths = [
        max((width(row[i]) for row in rows if i < len(row) - 1), default=0)
        for i in range(max(map(len, rows), default=0))
    ]
    lines = (
        "  ".join(cell + " " * (size - width(cell)) for cell, size in zip(row, widths, strict=False))
        for row in rows
    )
    return ["".join(c if c.isprintable() else " " for c in indent + line).rstrip() for line in lines]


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
    how = ", ".join(result.backends) + "".join(f"; {method}" for method in result.methods)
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
    sections += _sections(Reports=result.reports)
    if judged := result.out_of_sample:
        rows = [
            *judgement_rows(judged),
            *(("", str(each)) for each in judged.ac_check.violations[:_MOST_VIOLATIONS]),
        ]
        rows += [
            row
            for name, each in judged.reports.items()
            if not each.dims
            for row in _rows(name, each, each.data)
        ]
        sections.append(["Out of sample", *table(rows, "  ")])
    sections += _sections(Decisions=decisions, Values=others if with_values else {})
    return "\n\n".join("\n".join(section) for section in sections)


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
    sections = [table(rows), *_sections(Values=flow.values if with_values else {})]
    return "\n\n".join("\n".join(section) for section in sections)


def _sections(**titled: Mapping[str, Quantity]) -> Iterator[list[str]]:
    for title, quantities in titled.items():
        each = zip(quantities.items(), numbers_of([*quantities.values()]), strict=True)
        if rows := [row for (name, quantity), data in each for row in _rows(name, quantity, data)]:
            yield [title, *table(rows, "  ")]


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


def _rows(name: str, quantity: Quantity, data: Floats) -> list[tuple[str, str]]:
    unit, labels = quantity.unit, quantity.coords.get("instance")
    if labels is None:
        return [(name, _numbers(data, unit))]
    if data.ndim == 1 and len(labels) > _MOST_ROWS:
        common, counts = np.unique(np.round(data, 6), return_counts=True)
        usual = common[counts.argmax()]
        others = [
            f"[{label}] {figure(x)}" for label, x in zip(labels, np.round(data, 6), strict=True) if x != usual
        ]
        if len(others) <= _MOST_NUMBERS:
            return [
                (name, f"{listing(others, _MOST_NUMBERS)}{'; the rest ' * bool(others)}{figure(usual, unit)}")
            ]
    if len(labels) > (_MOST_ROWS if data.ndim == 1 else _MOST_SCHEDULES):
        return [(name, _numbers(data.reshape(-1, 1), unit))]
    family, dot, member = name.partition(".")
    return [
        (f"{family}[{label}]{dot}{member}", _numbers(row, unit))
        for label, row in zip(labels, data, strict=True)
    ]


def _numbers(data: np.ndarray, unit: str) -> str:
    known = data[np.isfinite(data)]
    if not known.size or (data == known[0]).all():
        return figure(float(data.flat[0]) if data.size else None, unit)
    if data.ndim == 1 and (
        data.size <= _MOST_NUMBERS // 4 or (data.size <= _MOST_NUMBERS and not (known % 1).any())
    ):
        return f"{' '.join(map(figure, data.tolist()))} {unit}".strip()
    noise = 1e-6 * np.abs(known).max()
    low, high = (0.0 if abs(end) < noise else float(end) for end in (known.min(), known.max()))
    return f"{figure(low)} to {figure(high, unit)}, mean {figure(float(known.mean()))}"
