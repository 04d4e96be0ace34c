"""A rolling horizon: one window after another, and then the check of all that was carried out, in the whole model."""

import time
from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, add_at, join
from gridlang.diagnostics import GridError
from gridlang.ir import Origin, Provenance
from gridlang.methods import policy
from gridlang.methods.multiobjective.goals import Goal, weighted_goal
from gridlang.methods.runtime import Flag, Incumbent, Outcome, Run
from gridlang.results import ResultRecord
from gridlang.semantics import Compiled, ScenarioSet, Setting, Sources
from gridlang.semantics.past import remember
from gridlang.semantics.setting import Memory, RollingWindow
from gridlang.studies.answer import Answer
from gridlang.studies.assembly import step_result
from gridlang.studies.driver import Turn
from gridlang.studies.failures import explained
from gridlang.studies.large.given import judge
from gridlang.studies.preparation import Prepared
from gridlang.studies.strategy import Rolling
from gridlang.verification.check import Checker


class _Carried:
    """Numbers by scenario, period and instance of the whole horizon, under the statement that they belong to."""

    def __init__(self, periods: int) -> None:
        self._periods, self._numbers = periods, dict[Hashable, Floats]()

    def keep(self, provenance: Provenance, groups: list[Ints], by_tag: Floats, window: RollingWindow) -> None:
        for key, origin, first, _ in _keyed(provenance, groups):
            own = by_tag[first : first + origin.axes.size].reshape(origin.axes.shape)
            if not origin.axes.periods:
                self._numbers[key] = own
                continue
            if key not in self._numbers:
                self._numbers[key] = np.zeros((len(own), self._periods, own.shape[2]))
            self._numbers[key][:, window.first : window.first + window.applied] = own[:, : window.applied]

    def found(self, provenance: Provenance, groups: list[Ints]) -> Iterator[tuple[int, Floats, Ints]]:
        """For each group of tags that has numbers: its position, those numbers, and its tags' places among them."""
        for key, _, first, position in _keyed(provenance, groups):
            if key in self._numbers:
                yield position, self._numbers[key], groups[position] - first


def _keyed(provenance: Provenance, groups: list[Ints]) -> Iterator[tuple[Hashable, Origin, int, int]]:
    seen = Counter[Hashable]()
    for position, tags in enumerate(groups):
        if len(tags):
            index = int(provenance.origin_index(tags[:1])[0])
            origin = provenance.origins[index]
            seen[key := (origin.name, origin.span, origin.axes.instances)] += 1
            yield (key, seen[key]), origin, int(provenance.starts[index]), position


def _variables(prepared: Prepared) -> tuple[list[Ints], list[Ints]]:
    """The columns and the tags of each."""
    columns = [own for own, _ in prepared.model.output.variables]
    return columns, [prepared.compiled.problem.columns.tags[own] for own in columns]


def solve_rolling(rolling: Rolling, turn: Turn, scenarios: ScenarioSet | None, run: Run) -> ResultRecord:
    study, began = turn.study, time.monotonic()
    step, setting = (
        study.steps[turn.position],
        Setting(study.formulation, scenarios, fixed=turn.fixed, memory=Memory()),
    )
    whole = _whole(turn, setting)
    periods, has_duals = whole.compiled.shape[1], True
    values, duals, firsts = _Carried(periods), _Carried(periods), range(0, periods, rolling.step)
    run.log.methods["rolling horizon"] = None
    for done, first in enumerate(firsts):
        window = RollingWindow(
            first, min(rolling.window, periods - first), min(rolling.step, periods - first)
        )
        own = evolve(setting, window=window)
        prepared = _with_earlier_choices(study.compile(step, own), values)
        # The objective holds the cost of the past, which must not loosen the gap.
        share = run.share(1 / (len(firsts) - done)).doing(f"window {done + 1} of {len(firsts)}")
        share = share.with_options(gap=run.gap * window.count / (first + window.count))
        share = evolve(share, deadline=evolve(share.deadline, answered=Flag())).quiet()
        share.report()
        answer = turn.solve_written_out(prepared, scenarios, share)
        if (x := answer.outcome.point) is None or not (answer.outcome.valid or prepared.compiled.approximate):

            def recompile(sources: Sources, own: Setting = own) -> Compiled:
                changed = study.with_sources(sources)
                return changed.compile(changed.steps[turn.position], own).compiled

            answer = explained(evolve(answer, seconds=time.monotonic() - began), recompile, run)
            return step_result(study.sources, run, _halted(answer, first))
        assert setting.memory is not None
        remember(setting.memory, prepared.model.output, x, window.applied)
        problem, (columns, tags) = prepared.compiled.problem, _variables(prepared)
        size = int(problem.provenance.starts[-1]) + problem.provenance.origins[-1].axes.size + 1
        values.keep(
            problem.provenance, tags, add_at(join(tags, np.int64), x[join(columns, np.int64)], size), window
        )
        duals.keep(problem.provenance, prepared.compiled.priced, add_at(*answer.outcome.duals, size), window)
        has_duals &= len(answer.outcome.duals[0]) > 0
    goal = _goal(whole)
    outcome = evolve(_carried_out(whole, goal, values, duals if has_duals else None, run), heuristic=True)
    note = f"these are the periods that were carried out of {len(firsts)} windows, so there is no bound"
    return step_result(study.sources, run, Answer(whole, outcome.noting(note), goal))


def _whole(turn: Turn, setting: Setting) -> Prepared:
    study, step = turn.study, turn.study.steps[turn.position]
    study.check_all(setting.scenarios)
    if study.structure(setting.scenarios).size >= policy.LARGE_STAGE:
        try:
            return study.compile(step, evolve(setting, template=True))
        except GridError:
            assert setting.memory is not None
            setting.memory.whole.clear()
    return study.compile(step, setting)


def _goal(whole: Prepared) -> Goal:
    tradeoff = whole.strategy.tradeoff
    if tradeoff and tradeoff.name == "weighted":
        return weighted_goal(whole.goals, tradeoff.numbers["weights"])
    return whole.goals[0]


def _with_earlier_choices(prepared: Prepared, values: _Carried) -> Prepared:
    """What holds for all periods stays as the first window that had it has chosen it."""
    problem, (columns, tags) = prepared.compiled.problem, _variables(prepared)
    for position, numbers, places in values.found(problem.provenance, tags):
        if problem.provenance.operating_points(tags[position][:1])[1][0] < 0:
            problem = problem.with_fixed(columns[position], numbers.ravel()[places])
    return evolve(prepared, compiled=evolve(prepared.compiled, problem=problem))


def _halted(answer: Answer, first: int) -> Answer:
    """Other windows might have left this one a solution, so the model itself is not called infeasible."""
    outcome = answer.outcome
    verdict = "has no solution" if outcome.failure in ("infeasible", "unbounded") else "was not solved"
    note = f"the window from period {first} {verdict}, after what was carried out before it; its periods count from 0"
    return evolve(answer, outcome=Outcome(notes=(note, *outcome.notes)))


def _carried_out(whole: Prepared, goal: Goal, values: _Carried, duals: _Carried | None, run: Run) -> Outcome:
    compiled, (columns, tags) = whole.compiled, _variables(whole)
    problem, template, priced = goal.pursued(compiled.problem), compiled.template, compiled.priced
    prices = list(duals.found(problem.provenance, priced)) if duals else []
    if template is None:
        x = problem.start_point()
        for position, numbers, places in values.found(problem.provenance, tags):
            x[columns[position]] = numbers.ravel()[places]
        found = Incumbent(problem.without_laziness(), Checker(compiled), run).judge(problem.complete(x))
        slopes = join([numbers.ravel()[places] for _, numbers, places in prices], float)
        return evolve(found, duals=(join([priced[position] for position, _, _ in prices], np.int64), slopes))

    def by_point(numbers: Floats, places: Ints) -> Floats:
        return (
            np.broadcast_to(numbers[:, :, places], (*template.shape, len(places)))
            .reshape(template.count, -1)
            .T
        )

    own, dual_tags = np.flatnonzero(template.variables), compiled.dual_tags
    variables, slopes = np.zeros((len(own), template.count)), np.zeros((len(dual_tags), template.count))
    for position, numbers, places in values.found(problem.provenance, tags):
        variables[np.searchsorted(own, columns[position])] = by_point(numbers, places)
    for position, numbers, places in prices:
        slopes[np.searchsorted(dual_tags, priced[position])] = by_point(numbers, places)
    return judge(compiled.over(template.with_problem(problem)), variables, slopes if duals else None, run)
