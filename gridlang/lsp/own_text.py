"""The quick check's tasks, one for each part of a model's own text. They share an evaluation, so any order will do."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridlang.diagnostics import Span
from gridlang.semantics import Family, Instantiation, Objective, Scope, compiler
from gridlang.semantics.checks import check
from gridlang.semantics.members import measured
from gridlang.studies.stages import Step, check_decided
from gridlang.studies.strategy import read_strategy
from gridlang.syntax import tree as t


class Task(NamedTuple):
    """It adds the errors of the text at `spans` to its model's."""

    spans: list[Span]
    run: Callable[[], None]


def of_definitions(model: Instantiation) -> Iterator[Task]:
    names = model.names
    yield Task(
        [each.span for each in names.of_kind(t.Statement, "time", "formulation")], lambda: _check_basis(model)
    )
    for each in (*names.definitions.values(), *names.declared("report").values()):
        yield Task([each.span], functools.partial(_check_statement, model, each))
    for name, sources in names.families.items():
        sets = [each.span for each in model.sets if model.assignments.root(each.target) == name]
        device = names.declared("device").get(sources[0].device.text)
        spans = [*(each.use for each in sources), *sets, *([device.span] if device else ())]
        yield Task(spans, functools.partial(_check_family, model, name))
    yield Task([each.span for each in model.sets], lambda: compiler._check_the_unused(model))


def of_step(model: Instantiation, step: Step) -> Iterator[Task]:
    for each in step.statements:
        yield Task([each.span], functools.partial(_check_statement, model, each))


def decided(step: Step) -> list[t.Expression]:
    return [node for part in step.parts for node in part.directives("decide")]


def check_strategies(model: Instantiation, step: Step) -> None:
    """For a model with no other errors, since `solve` and `pick` are judged against its objectives."""
    with model.errors.reporting():
        check_decided(decided(step), model)
        objectives = {
            part: [each for goal in part.statements for each in _objectives(model, goal)]
            for part in step.parts
        }
        is_ranked = False
        for part, own in objectives.items():
            strategy = read_strategy(part, own or objectives[step.owner], model, is_ranked)
            is_ranked |= part is step.parts[0] and strategy.search is not None
            check_decided(strategy.searched, model)


def _check_basis(model: Instantiation) -> None:
    with model.errors.reporting():
        _ = model.clock, model.names.formulation


def _objectives(model: Instantiation, goal: t.Statement) -> list[Objective]:
    def compute() -> list[Objective]:
        return (
            [compiler._objective(model, goal, each) for each in goal.objectives]
            if isinstance(goal, t.Goal)
            else []
        )

    return model.memo.once(goal, goal.keyword, goal, None, compute)


def _check_statement(model: Instantiation, statement: t.Statement) -> None:
    # What is known only after solving is left to the thorough check.
    may_wait = compiler._put_off("", []) if isinstance(statement, t.Declaration) else contextlib.nullcontext()
    with model.errors.reporting(span=statement.span), may_wait:
        if isinstance(statement, t.Constraint):
            compiler._apply(statement, Scope(model, "constraint"), [])
        elif isinstance(statement, t.Definition) and statement.keyword == "report" and statement.value:
            measured(statement.value, Scope(model, statement.name.text))
        elif isinstance(statement, t.Declaration):
            model.named(statement.name)
        else:
            _objectives(model, statement)


def _check_family(model: Instantiation, name: str) -> None:
    use = model.names.families[name][0].use
    with model.errors.reporting(span=use):
        _check_members(model, model.family(name, use))


def _check_members(model: Instantiation, family: Family) -> None:
    """Its parameters with their checks, and the statements that the model itself gives its device."""
    model.assignments.check_names(family)
    device, given = family.device, model.assignments.of(family)
    written = [each.name.text for each in given if not each.name.span.source.library]
    is_touched = written or not model.names.families[family.name][0].from_network
    needed = [name for name, param in device.params.items() if not param.value]
    for part in device.parts:
        statement = part.statement
        is_own = not statement.span.source.library
        with model.errors.reporting(family):
            if isinstance(statement, t.Constraint):
                is_check = statement.keyword == "check"
                if (is_own or (is_check and is_touched)) and (
                    scope := model.members.scope(family, part, "check")
                ):
                    check(statement, scope) if is_check else compiler._apply(statement, scope, [])
            elif is_own and isinstance(statement, t.Flow):
                model.members.flow(family, part)
            elif is_own and isinstance(statement, t.Declaration) and statement.keyword != "report":
                model.members.whole(family, statement.name.text)
    for name in dict.fromkeys((*written, *needed)):
        if name in device.params or name in model.assignments.local_names(family):
            with model.errors.reporting(family):
                model.members.whole(family, name)
