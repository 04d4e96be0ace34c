"""A result's tables, as plain text in rows of bounded number."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats, Label
from gridlang.diagnostics import listing
from gridlang.report import risk
from gridlang.report.arrays import cube, expected, greatest, least
from gridlang.report.verdict import percent
from gridlang.results import AcCheck, Quantity, ResultRecord, Stage, figure
from gridlang.results.printing import Denoiser, headed, instance_name
from gridlang.results.summary import fit_rows, judgement_rows
from gridlang.results.switching import move_rows, outage_rows

_MOST_ROWS = 200


@frozen
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int = 0
    picked: int | None = None


def violations(check: AcCheck) -> list[Table]:
    rows = [
        (
            v.kind,
            v.element,
            _text(v.period),
            _text(v.scenario),
            figure(v.value, v.unit),
            figure(v.limit, v.unit),
        )
        for v in check.violations
    ]
    return _table("The worst violations", ("kind", "element", "period", "scenario", "value", "against"), rows)


def stages(result: ResultRecord) -> list[Table]:
    if len(result.stages) < 2 and not any(len(stage.objectives) > 1 for stage in result.stages):
        return []
    rows = [
        (
            stage.name,
            stage.status,
            ", ".join(
                f"{name} = {figure(float(each), each.unit)}" for name, each in stage.objectives.items()
            ),
            percent(stage.gap),
            f"{stage.seconds:.1f}",
        )
        for stage in result.stages
    ]
    return _table("Stages", ("stage", "status", "objectives", "gap", "seconds"), rows)


def outages(result: ResultRecord) -> list[Table]:
    if not result.outages:
        return []
    (headings, *rows), total = outage_rows(result), result.energy_not_supplied_kwh
    return _table(
        "" if total is None else f"Energy not supplied: {figure(total, 'kWh')} a year", headings, rows
    )


def switching(result: ResultRecord) -> list[Table]:
    if not result.switching or (result.outages and "switching" in outage_rows(result)[0]):
        return []
    headings, *rows = move_rows(result)
    return _table("", headings, rows)


def binding(check: AcCheck) -> list[Table]:
    rows = [
        (v.kind, v.element, _text(v.period), _text(v.scenario), figure(v.limit or None, v.unit))
        for v in check.binding
    ]
    return _table("Limits that are reached", ("kind", "element", "period", "scenario", "limit"), rows)


def plan(result: ResultRecord) -> list[Table]:
    """What is decided once, a table for each family. What runs over time is drawn instead."""
    decided = {
        name: result.values[name] for name in (*result.plan, *result.decisions) if name in result.values
    }
    families: dict[str, dict[str, Quantity]] = defaultdict(dict)
    switches = {f"{line.family}.closed" for line in result.network.lines} if result.network else set()
    others, tables = {}, []
    for name, each in decided.items():
        if cube(each).shape[1] > 1:
            continue
        if name in switches:
            tables += _open_lines(result, name.partition(".")[0], each) if cube(each).shape[2] == 1 else []
        elif "instance" in each.dims and cube(each).shape[2] == 1:
            families[name.partition(".")[0]][name] = each
        else:
            others[name] = each
    for family, members in families.items():
        columns = [
            dict(zip(each.coords["instance"], _denoised(each).ravel(), strict=True))
            for each in members.values()
        ]
        labels = list(dict.fromkeys(label for column in columns for label in column))
        used = [label for label in labels if any(abs(column.get(label, 0)) > 1e-6 for column in columns)]
        shown = used if len(labels) > 12 and used else labels
        title = (
            family
            if len(shown) == len(labels)
            else f"{family}: the {len(used)} of {len(labels)} that are not zero"
        )
        headings = [
            "",
            *(headed(name.partition(".")[2] or name, each.unit) for name, each in members.items()),
        ]
        rows = [[f"{family}[{label}]", *(figure(column.get(label)) for column in columns)] for label in shown]
        at = _buses(result, family)
        if any(at.get(label, [str(label)]) != [str(label)] for label in shown):
            headings.insert(1, "at")
            rows = [[row[0], ", ".join(at[label]), *row[1:]] for row, label in zip(rows, shown, strict=True)]
        tables += _table(title, headings, rows)
    return tables + _quantities("Other decisions" if tables else "", others, result)


def figures(result: ResultRecord) -> list[Table]:
    decided = {*result.plan, *result.decisions, *result.reports}
    named = {
        name: each
        for name, each in result.values.items()
        if name not in decided and "." not in name and each.dims in ((), ("scenario",))
    }
    by_scenario = {name: each for name, each in result.reports.items() if each.dims == ("scenario",)}
    labels = next((each.coords["scenario"] for each in by_scenario.values()), ())
    by_scenario = {name: each for name, each in by_scenario.items() if each.coords["scenario"] == labels}
    columns = [map(figure, _denoised(each).ravel().tolist()) for each in by_scenario.values()]
    headings = ["scenario", *(headed(name, each.unit) for name, each in by_scenario.items())]
    is_named = any(isinstance(label, str) for label in labels)
    return [
        *_quantities("Reports", result.reports, result),
        *_table("By scenario", headings, zip(map(str, labels), *columns, strict=True) if is_named else ()),
        *_quantities("Named values", named, result),
    ]


def risks(result: ResultRecord) -> list[Table]:
    rows = [
        {
            "": headed(spread.name, spread.unit),
            "scenarios": str(len(spread.values)),
            "least": figure(spread.values.min()),
            "mean": figure(spread.mean),
            **{name: figure(x) for level in risk.levels(result) for name, x in spread.tail(level).items()},
            "greatest": figure(spread.values.max()),
        }
        for spread in risk.spreads(result)
    ]
    return _table("", list(rows[0]), [list(row.values()) for row in rows]) if rows else []


def typical_days(result: ResultRecord) -> list[Table]:
    headings, *rows = fit_rows(result.typical_days)
    return _table("", headings, rows)


def out_of_sample(result: ResultRecord) -> list[Table]:
    if (judged := result.out_of_sample) is None:
        return []
    rows = [
        (headed(name, each.unit), figure(float(planned)), figure(float(each)))
        for name, each in judged.reports.items()
        if not each.dims and (planned := result.reports.get(name)) and not planned.dims
    ]
    figures = _table("", ("", "as planned", "out of sample"), rows)
    return [*_table("", (), judgement_rows(judged)), *figures, *violations(judged.ac_check)]


def fronts(result: ResultRecord) -> list[Table]:
    return [table for stage in result.stages for table in _front(stage)]


def provenance(result: ResultRecord) -> list[Table]:
    origin, error = result.provenance, result.ac_check.max_voltage_error_pu
    rows = {
        "Model": origin.model,
        "SHA-256": origin.sha256,
        "Params set": ", ".join(f"{name} = {value}" for name, value in origin.params.items()),
        "Formulation": origin.formulation,
        "Solved by": "; ".join(filter(None, [", ".join(result.backends), *result.methods])) or "presolve",
        "Time": f"{result.seconds:.2f} s",
        "Seed": str(origin.seed),
        "Model against power flow": "" if error is None else f"voltages differ by at most {error:.1e} pu",
        "Versions": ", ".join(f"{name} {version}" for name, version in origin.versions.items()),
    }
    return _table("", (), [row for row in rows.items() if row[1]])


def _front(stage: Stage) -> list[Table]:
    if (front := stage.pareto) is None:
        return []
    settings = list(dict.fromkeys(name for point in front.points for name in point.setting))
    names = [headed(name, unit) for name, unit in front.units.items()]
    rows = [
        [
            f"{index}{' (picked)' * (index == front.picked)}",
            *map(figure, [*point.objectives.values(), *map(point.setting.get, settings), point.score]),
            point.status,
        ]
        for index, point in enumerate(front.points)
    ]
    start = max(front.picked + 1 - _MOST_ROWS, 0)
    shown = rows[start : start + _MOST_ROWS]
    headings = ["point", *names, *(f"setting: {name}" for name in settings), front.picked_by, "status"]
    title = f"Weights of the pick: {listing(map(figure, front.weights))}" if front.weights else ""
    return [Table(title, headings, shown, len(rows) - len(shown), front.picked - start)]


def _buses(result: ResultRecord, family: str) -> dict[Label, list[str]]:
    network = result.network
    return {
        each.label: [str(network.buses[bus]) for bus in each.buses]
        for each in ((*network.lines, *network.devices) if network else ())
        if network and each.family == family
    }


def _open_lines(result: ResultRecord, family: str, closed: Quantity) -> list[Table]:
    ends, states = _buses(result, family), zip(closed.coords["instance"], closed.data.ravel(), strict=True)
    rows = [[f"{family}[{label}]", *ends[label]] for label, state in states if state < 0.5]
    return _table("Open lines", ("", "from", "to"), rows)


def _denoised(quantity: Quantity) -> Floats:
    return Denoiser(())(cube(quantity), quantity.unit)


def _quantities(title: str, quantities: Mapping[str, Quantity], result: ResultRecord) -> list[Table]:
    """A row an instance. One that varies over time or scenarios has its mean and its range."""
    rows, count = [], 0
    for name, each in quantities.items():
        data, labels = _denoised(each)[:_MOST_ROWS], each.coords.get("instance")
        names = [name] if labels is None else [instance_name(name, label) for label in labels]
        count += len(names)
        # An earlier stage's report may run over other scenarios, whose probabilities the result does not hold.
        weighted = (
            result.probabilities is not None
            and each.coords.get("scenario") == result.probabilities.coords["scenario"]
        )
        for text, row in zip(names, data, strict=False):
            if row.size == 1 or row.min() == row.max():
                rows.append([text, figure(row[0, 0]), each.unit, ""])
                continue
            means = expected(row, result) if weighted else row[:, 0] if row.shape[1] == 1 else row[:0, 0]
            means = means[np.isfinite(means)]
            middle = f"mean {figure(means.mean())}" if means.size else ""
            rows.append(
                [text, middle, each.unit, f"{figure(least(row).item())} to {figure(greatest(row).item())}"]
            )
    width = 4 if any(row[3] for row in rows) else 3
    shown = [row[:width] for row in rows[:_MOST_ROWS]]
    return [Table(title, ("", "value", "unit", "range")[:width], shown, count - len(shown))] if rows else []


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> list[Table]:
    every = list(rows)
    return [Table(title, headings, every[:_MOST_ROWS], max(len(every) - _MOST_ROWS, 0))] if every else []


def _text(item: object) -> str:
    return "" if item is None else str(item)
