"""From the answers of a study's steps to its result."""

import contextlib
import hashlib
import time
from collections.abc import Mapping
from importlib import metadata

import attrs
import numpy as np
from attrs import evolve

from gridlang.diagnostics import listing
from gridlang.methods.runtime import Run
from gridlang.results import (
    DayFigures,
    DayFit,
    NetworkState,
    Outage,
    Pareto,
    ParetoPoint,
    Provenance,
    Quantity,
    ResultRecord,
    Stage,
)
from gridlang.semantics import Frame, ScenarioSet, Sources
from gridlang.studies import quantities
from gridlang.studies.answer import Answer
from gridlang.studies.large.readings import WindowReadings
from gridlang.studies.large.solving import Schedule
from gridlang.studies.late_reports import late_statements, solution_lookup, worked_out
from gridlang.studies.outages import has_outages, moves, outage_table, with_dead_buses
from gridlang.studies.readings import Readings
from gridlang.verification.check import Replay
from gridlang.verification.view import NetworkView

INTERRUPTED = "the run was interrupted"
_PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy", "ipopt": "cyipopt"}


def step_result(sources: Sources, run: Run, answer: Answer) -> ResultRecord:
    """One step's share of the result. `study_result` fills in the rest from the stages."""
    readings = None if answer.outcome.point is None else _readings(answer, run)
    stage, prepared = _stage(answer, readings, run.gap), answer.prepared
    result = ResultRecord(
        status=stage.status,
        stages=(stage,),
        notes=tuple(_notes(answer, stage)),
        conflicts=answer.conflicts,
        warnings=tuple(map(str, prepared.warnings)),
        provenance=provenance(sources, prepared.compiled.formulation, run),
        period_hours=prepared.period_hours,
        timestamps=prepared.model.calendar.timestamps,
        zone=prepared.model.calendar.zone_name,
        outages=answer.apart,
    )
    return _with_details(result, answer, readings) if readings else result


def study_result(steps: list[ResultRecord], complete: bool, run: Run, seconds: float) -> ResultRecord:
    stages = [step.stages[0] for step in steps]
    last, status = stages[-1], stages[-1].status
    notes = [f"{step.stages[0].name}: " * (len(steps) > 1) + note for step in steps for note in step.notes]
    if status == "optimal" and not (complete and all(stage.status == "optimal" for stage in stages)):
        status = "feasible"
    if status != "optimal" and (run.stopped() or time.monotonic() >= run.deadline.limit):
        notes.append(INTERRUPTED if run.deadline.interrupted.raised else "the time limit was reached")
    if run.log.out_of_work and status != "optimal":
        notes += [
            f"{stage.name}: " * (len(steps) > 1) + _unproved(stage)
            for stage in stages
            if stage.status != "optimal"
        ]
        notes.append("the proof has used up its budget of work; give '--time-limit SECONDS' to let it go on")
    if not complete and last.values:
        notes.append(f"the stages after '{last.name}' were not solved")
    return evolve(
        steps[-1],
        status=status,
        objective=last.objective,
        unit=last.unit,
        bound=last.bound,
        gap=last.gap,
        ac_check=last.ac_check,
        reports={name: report for stage in stages for name, report in stage.reports.items()},
        stages=tuple(stages),
        notes=tuple(dict.fromkeys(notes)),
        conflicts=tuple(conflict for step in steps for conflict in step.conflicts),
        typical_days=next((step.typical_days for step in reversed(steps) if step.typical_days), ()),
        warnings=tuple(dict.fromkeys(warning for step in steps for warning in step.warnings)),
        backends=tuple(run.log.backends),
        methods=tuple(run.log.methods),
        seconds=seconds,
        provenance=evolve(steps[-1].provenance, versions=_versions(run)),
        values=last.values,
    )


def day_fits(scenarios: ScenarioSet | None) -> tuple[DayFit, ...]:
    return tuple(
        DayFit(each.name, each.unit, DayFigures(*each.days.tolist()), DayFigures(*each.history.tolist()))
        for each in (scenarios.fits if scenarios else ())
    )


def _unproved(stage: Stage) -> str:
    if stage.status != "feasible":
        return "no true solution was found, and it is not proved that there is none"
    if stage.objective is None or stage.bound is None or stage.gap is None:
        return "this answer is true, and it is not known how much better another could be"
    room = f"{abs(stage.objective - stage.bound):.3g} {stage.unit}".strip()
    return f"this answer is true, and another could be better by at most {room} ({100 * stage.gap:.3g} %)"


def _readings(answer: Answer, run: Run) -> Readings | WindowReadings:
    compiled, verdict = answer.prepared.compiled, answer.outcome.verdict
    if isinstance(verdict, Schedule):
        return WindowReadings(compiled, verdict, run.executor.jobs)
    return Readings(compiled, answer.outcome)


def _with_details(result: ResultRecord, answer: Answer, readings: Readings | WindowReadings) -> ResultRecord:
    prepared, state = answer.prepared, readings.network()
    compiled, network = prepared.compiled, NetworkView(prepared.compiled)
    duals = readings.duals(answer.goal)
    if compiled.late_reports:
        result = _with_late_reports(result, answer, readings, duals, state)
    scenarios, probabilities = compiled.operating_points.scenarios, compiled.probabilities
    if answer.all_scenarios:
        scenarios, probabilities = answer.all_scenarios.labels, answer.all_scenarios.probabilities
        if state:
            parts = {k: v for k, v in attrs.asdict(state, recurse=False).items() if isinstance(v, Quantity)}
            state = evolve(state, **_padded(parts, answer))  # type: ignore[arg-type]
    stage = result.stages[0]
    if state and scenarios and has_outages(compiled):
        rows = answer.apart or [Outage(label, stage.status) for label in scenarios]
        outages, energy = outage_table(state, rows, probabilities)
        result = evolve(result, outages=outages, energy_not_supplied_kwh=energy)
    steps = compiled.template.steps if compiled.template else compiled.problem.atoms
    levels = (float(step.parameter[-1]) for step in steps if step.function in ("cvar", "quantile"))
    return evolve(
        result,
        plan=prepared.plan,
        decisions=tuple(
            name for name in compiled.values if name in compiled.decisions and not network.is_state(name)
        ),
        switching=moves(network, stage.values),
        probabilities=quantities.laid_out(probabilities, Frame(scenarios), "") if scenarios else None,
        risk_levels=tuple(sorted(set(levels))),
        outcomes=_padded(readings.quantities(compiled.outcomes), answer),
        residuals=readings.residuals(),
        duals=_padded(duals, answer),
        network=state,
    )


def _with_late_reports(
    result: ResultRecord,
    answer: Answer,
    readings: Readings | WindowReadings,
    duals: Mapping[str, Quantity],
    state: NetworkState | None,
) -> ResultRecord:
    prepared, stage = answer.prepared, result.stages[0]
    compiled, model, setting = prepared.compiled, prepared.model, prepared.model.setting
    if answer.all_scenarios:
        solved = np.flatnonzero([label not in answer.failed for label in answer.all_scenarios.labels])
        setting = evolve(setting, scenarios=answer.all_scenarios.take(solved))
    values = readings.quantities(compiled.values)
    lookup = solution_lookup(compiled, values, duals, state, answer.goal.unit, prepared.period_hours)
    statements = late_statements(model, compiled, prepared.step.statements)
    reports, failed = worked_out(model.names.sources, setting, statements, lookup)
    notes = (
        f"the report '{name}' has no value: {err.diagnostics[0].message}" for name, err in failed.items()
    )
    stage = evolve(stage, reports={**stage.reports, **_padded(reports, answer)})
    return evolve(result, stages=(stage,), notes=(*result.notes, *notes))


def _padded(found: Mapping[str, Quantity], answer: Answer) -> dict[str, Quantity]:
    scenarios = answer.all_scenarios
    return {
        name: quantities.over_all(each, scenarios.labels) if scenarios else each
        for name, each in found.items()
    }


def _stage(answer: Answer, readings: Readings | WindowReadings | None, gap: float) -> Stage:
    prepared, outcome, goal = answer.prepared, answer.outcome, answer.goal
    is_proved = not answer.apart or any(each.status == "infeasible" for each in answer.apart)
    status = ("infeasible" if is_proved else "stopped") if answer.failed else outcome.status(gap)
    stage = Stage(
        prepared.name, status, unit=goal.unit, failed_scenarios=answer.failed, seconds=answer.seconds
    )
    has_goal = bool(goal.name) and not answer.failed
    if has_goal and outcome.bound is not None and np.isfinite(outcome.bound) and status != "infeasible":
        stage = evolve(stage, bound=goal.shown(min(outcome.bound, outcome.cost)))
    if (x := outcome.point) is None or readings is None:
        return stage
    compiled, replay = prepared.compiled, outcome.verdict
    assert isinstance(replay, Replay)
    if has_goal:
        known = stage.bound is not None and outcome.valid
        stage = evolve(stage, objective=goal.shown(outcome.cost), gap=outcome.gap if known else None)
    labels = compiled.operating_points.scenarios or ()
    failing = [label for label, row in zip(labels, replay.failed, strict=False) if row.any()]
    goals = [each for level in prepared.levels for each in level.goals if each.name]
    names = [each.name for each in goals]
    owners = [level.name for level in prepared.levels for each in level.goals if each.name]
    names = [name if names.count(name) == 1 else owner for name, owner in zip(names, owners, strict=True)]
    ranked = prepared.goals if len(outcome.history[0] if outcome.history else ()) > 1 else (goal,)
    return evolve(
        stage,
        objectives={
            name: Quantity((), {}, np.array(each.shown(each.at(x))), each.unit)
            for name, each in zip(names, goals, strict=True)
        },
        pareto=_pareto(answer, gap),
        history=tuple(
            tuple(each.shown(cost) for each, cost in zip(ranked, row, strict=True)) for row in outcome.history
        ),
        failed_scenarios=(*answer.failed, *failing),
        ac_check=evolve(replay.summary, passed=replay.passed and (bool(answer.apart) or not answer.failed)),
        reports=_padded(readings.quantities(compiled.reports, true=True), answer),
        values=_padded(with_dead_buses(readings.quantities(compiled.values)), answer),
    )


def _pareto(answer: Answer, gap: float) -> Pareto | None:
    front, goals = answer.front, answer.prepared.goals
    if front is None:
        return None
    points = tuple(
        ParetoPoint(
            {goal.name: goal.shown(cost) for goal, cost in zip(goals, costs, strict=True)},
            point.setting,
            point.outcome.status(gap),
            score,
        )
        for point, costs, score in zip(front.points, front.costs.tolist(), front.scores.tolist(), strict=True)
    )
    units = {goal.name: goal.unit for goal in goals}
    return Pareto(units, points, front.picked, front.picked_by, tuple(front.weights.tolist()))


def _inexact_notes(count: int, points: int, repaired: bool) -> list[str]:
    where = f" in {count} of {points} operating points" * (points > 1)
    ending = "was repaired to a true solution" if repaired else "the repair found no true solution"
    return [f"the relaxation was not exact{where}, and {ending}"] * (count > 0)


def _notes(answer: Answer, stage: Stage) -> list[str]:
    outcome = answer.outcome
    notes = _inexact_notes(*outcome.inexact, outcome.valid) * (outcome.point is not None)
    notes += [*outcome.notes, *(answer.front.notes if answer.front else ())]
    for status, words in (("infeasible", "there is no solution"), ("stopped", "no solution was found")):
        if own := [each.scenario for each in answer.apart if each.status == status]:
            notes.append(f"{words} in {'scenario' if len(own) == 1 else 'scenarios'} {listing(own, 20)}")
    if (failed := stage.failed_scenarios) and not answer.apart:
        verb = "is infeasible" if answer.failed else "fails the AC check"
        notes.append(
            f"the plan {verb} in {'scenario' if len(failed) == 1 else 'scenarios'} {listing(failed, 20)}"
        )
    if not answer.goal.name and stage.values:
        notes.append("the model has no objective, so any solution that meets its constraints will do")
    if answer.all_scenarios and answer.goal.name:
        objective = f"{answer.goal.shown(answer.outcome.cost):.6g} {answer.goal.unit}".strip()
        notes.append(
            f"the values and reports are those of the other scenarios, over which the objective is {objective}"
        )
    if stage.status == "unverified" and answer.prepared.compiled.approximate:
        exact = answer.prepared.model.names.exact_formulation
        notes.append(
            f"the formulation is an approximation; tighten the limits, or use '--formulation {exact}'"
        )
    elif stage.objective is not None and answer.prepared.compiled.approximate:
        notes.append(
            "the objective, its bound and the values are the approximation's; reports are the power flow's"
        )
    return notes


def _versions(run: Run) -> dict[str, str]:
    versions = {}
    for package in ("gridlang", *(_PACKAGES.get(name, name) for name in run.log.backends)):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def provenance(sources: Sources, formulation: str, run: Run) -> Provenance:
    source = sources.main.file.source
    params = {name: str(value) if np.isscalar(value) else "(data)" for name, value in sources.params.items()}
    digest = hashlib.sha256(sources.fingerprint()).hexdigest()
    return Provenance(
        source.name.encode(errors="replace").decode(), digest, params, formulation, run.options.seed, {}
    )
