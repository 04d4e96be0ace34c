"""The outcome of a template whose variables were found piece by piece."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.ir import Template
from gridlang.ir.trajectory import Trajectory
from gridlang.ir.windows import Sheet, points_at_once, windows
from gridlang.methods.runtime import Outcome, Run
from gridlang.semantics import Compiled
from gridlang.studies.large.checking import check, stored_columns
from gridlang.studies.large.solving import Schedule, first_point


def sheet_of(numbers: Floats, template: Template) -> Sheet:
    sheet = Sheet(len(numbers), windows(template.shape, points_at_once(template.width)))
    sheet.put(np.arange(template.count), numbers)
    return sheet


def judge(
    compiled: Compiled, variables: Floats, duals: Floats | None, run: Run, costs: Floats | None = None
) -> Outcome:
    """The numbers are by operating point. `costs` are those of the scenarios. The outcome has no bound."""
    template = compiled.template
    assert template is not None
    endless = Run(run.options, progress=run.progress, executor=run.executor)
    checked = check(compiled, sheet_of(variables, template), np.arange(template.count), endless)
    assert checked is not None
    columns = stored_columns(template, compiled.approximate)
    trajectory, true = (Trajectory(template, columns, sheet) for sheet in (checked.point, checked.true_point))
    x = first_point(trajectory, compiled)
    schedule = Schedule(
        summary=checked.summary,
        failed=checked.failed.reshape(template.shape),
        point=x,
        true_point=x,
        trajectory=trajectory,
        true_trajectory=true,
        dual_tags=compiled.dual_tags,
        duals=None if duals is None else sheet_of(duals, template),
        residuals=checked.residuals,
        scenario_costs=costs,
    )
    return Outcome(x, template.problem.cost(x), None, schedule)
