"""Which operating points of a template can be solved apart."""

from typing import Literal, TypeAlias

import numpy as np
from attrs import evolve

from gridlang.ir import SCENARIO, TIME, Affine, Template

Unit: TypeAlias = Literal["operating point", "scenario", "whole"]
_AXES: dict[Unit, list[int]] = {"operating point": [SCENARIO, TIME], "scenario": [SCENARIO]}


def separated(
    template: Template, *, through_risks: bool = False, by_periods: bool = True
) -> tuple[Unit, Template]:
    """The smallest unit that nothing ties to another, and the template with the objective of one such unit.

    The whole objective is the mean of that over the units, by their probabilities. `through_risks`, it need only
    rise with each scenario's cost, as under a CVaR: that has the same solutions, but other bounds.
    """
    problem = template.problem
    rows = [part for each in problem.constraints for part in each.parts]
    lacking = ~template.axes(problem.columns.tags[template.variables]) & (np.array(template.shape) > 1)
    for unit, axes in list(_AXES.items())[not by_periods :]:
        objective = _without_sums(template, axes, ("sum",))
        if through_risks and unit == "scenario":
            objective = _one_cost(template, objective)
        needed = template.needed_by(objective, *rows)
        is_tied = any(link.axis in axes and needed[link.columns].any() for link in template.links)
        if not (is_tied or lacking[:, axes].any()) and max(template.shape[axis] for axis in axes) > 1:
            return unit, evolve(template, problem=evolve(problem, objective=objective))
    return "whole", template


def cost_of_one_point(template: Template) -> Affine | None:
    """The objective is the mean of this over the operating points. None if it is no such mean."""
    cost = _without_sums(template, [SCENARIO, TIME], ("sum",))
    return None if (template.needed_by(cost) & template.is_link).any() else cost


def is_tied_by_plan_alone(template: Template) -> bool:
    """Whether the operating points share whole numbers that hold for all of them, and nothing else."""
    problem, columns = template.problem, template.problem.columns
    axes = template.axes(columns.tags[template.variables])
    is_shared = (~axes & (np.array(template.shape) > 1)).any(axis=1)
    rows = [part for each in problem.constraints for part in each.parts]
    needed = template.needed_by(_without_sums(template, [SCENARIO, TIME], ("sum",)), *rows)
    is_plan = columns.integer[template.variables] & ~axes.any(axis=1)
    return bool(is_shared.any() and is_plan[is_shared].all() and not (needed & template.is_link).any())


def _one_cost(template: Template, expected: Affine) -> Affine:
    """With each risk as an expectation, if all are of the same cost. Otherwise `expected` as it is."""
    whole = _without_sums(template, [SCENARIO], ("sum", "cvar", "max"))
    risks = [each for each in template.links if each.function in ("cvar", "max") and each.axis == SCENARIO]
    moves, along = template.reached_from(template.variables), whole.matrix(template.width).toarray()[0]
    for link in risks:
        weights = expected.matrix(template.width).toarray()[0, link.columns]
        own = (link.arguments.matrix(template.width).toarray() * moves)[weights != 0]
        lengths = np.linalg.norm(own, axis=1) * np.linalg.norm(along * moves)
        if (weights < 0).any() or (own @ along < (1 - 1e-12) * lengths).any():
            return expected
    return whole


def _without_sums(template: Template, axes: list[int], functions: tuple[str, ...]) -> Affine:
    objective = template.problem.objective
    for link in reversed(template.links):
        chosen = np.isin(objective.columns, link.columns)
        if link.function in functions and link.axis in axes and chosen.any():
            terms = link.arguments.take(np.searchsorted(link.columns, objective.columns[chosen]))
            objective = objective.substitute(
                chosen, terms * (template.shape[TIME] if link.axis == TIME else 1)
            )
    return objective.merged()
