"""The AC check of a template's point, a window at a time."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints
from gridlang.ir import Affine, Problem, Template
from gridlang.ir.trajectory import Trajectory, completed
from gridlang.ir.windows import Sheet
from gridlang.methods.runtime import Run, stream_tasks
from gridlang.results import AcCheck, Residual
from gridlang.semantics import Compiled
from gridlang.studies.quantities import residuals
from gridlang.verification.check import Checker
from gridlang.verification.findings import joined


@frozen(eq=False)
class Checked:
    """`failed` is by operating point. The sheets hold the `stored_columns` of a replay's two points."""

    summary: AcCheck
    failed: Bools
    point: Sheet
    true_point: Sheet
    residuals: Mapping[str, Residual]


def stored_columns(template: Template, approximate: bool) -> Ints:
    """The variables, and the atoms that the check may set to other values than follow from those."""
    kept = template.variables.copy()
    for atom in template.problem.atoms:
        kept[atom.columns] = approximate or atom.function == "step"
    return np.flatnonzero(kept & ~template.reached_from(template.is_link))


def worst_residuals(found: list[Mapping[str, Residual]]) -> dict[str, Residual]:
    def worst(name: str, figure: str) -> float:
        return float(max(getattr(each[name], figure) for each in found))

    return {
        name: evolve(first, value=worst(name, "value"), relative=worst(name, "relative"))
        for name, first in found[0].items()
    }


def check(
    compiled: Compiled, variables: Sheet, points: Ints, run: Run, *, is_final: bool = True
) -> Checked | None:
    """None if time has run out. Unless it `is_final`, lazy rows are the caller's, who gets every true point."""
    template, cut, run = compiled.template, variables.windows, run.finishing()
    assert template is not None
    problem = template.problem.without_laziness() if is_final else template.problem
    rows = [each for each in problem.constraints if not each.lazy]
    functions = [part for each in rows for part in each.parts]
    claimed = Trajectory(template, np.flatnonzero(template.variables), variables).linked(*functions)
    columns, keeps_true = stored_columns(template, compiled.approximate), compiled.approximate or not is_final
    tasks = (
        (
            compiled.over(claimed.part(index)),
            problem,
            variables[index],
            points[window.points],
            columns,
            keeps_true,
        )
        for index, window in enumerate(cut)
    )
    point, checks, failed, misses = Sheet(len(columns), cut), [], [], []
    true_point = Sheet(len(columns), cut) if keeps_true else point
    checked = run.doing("checking").progress.counted(stream_tasks(_check_window, tasks, run), len(cut))
    for index, (summary, marks, numbers, true, residual) in enumerate(checked):
        point[index] = numbers
        if keeps_true:
            true_point[index] = true
        checks.append(summary)
        failed.append(marks)
        misses.append(residual)
    if len(checks) < len(cut):
        return None

    # The links have held the claimed values so far.
    is_tied = template.reached_from(template.is_link)
    tied = [each.take(~each.body.all_terms(~is_tied[each.body.columns])) for each in rows if not each.relaxed]
    if tied := [each for each in tied if len(each.tags)]:
        own = Affine.stack([part for each in tied for part in each.parts])
        linked = Trajectory(template, columns, true_point).linked(own)
        needed = template.needed_by(own, through_links=False)
        for index, window in enumerate(cut):
            checker = Checker(compiled.over(linked.part(index)), points[window.points])
            if not failed[index].any():
                replay = checker.rows(tied, linked.point(index, needed))
                checks.append(replay.summary)
                failed[index] = replay.failed.ravel()
    return Checked(joined(checks), np.concatenate(failed), point, true_point, worst_residuals(misses))


def _check_window(
    compiled: Compiled,
    solved: Problem,
    variables: Floats,
    points: Ints,
    columns: Ints,
    keeps_true: bool,
    _: Run,
) -> tuple[AcCheck, Bools, Floats, Floats | None, dict[str, Residual]]:
    assert compiled.template is not None
    x = completed(compiled.template, np.flatnonzero(compiled.template.variables), variables)
    replay = Checker(compiled, points)(x, solved)
    true = replay.true_point[columns] if keeps_true else None
    return (
        replay.summary,
        replay.failed.ravel(),
        replay.point[columns],
        true,
        residuals(compiled, replay.point),
    )
