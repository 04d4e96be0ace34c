"""What a model asks of a solver, told without solving."""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Ints
from gridlang.diagnostics import GridError
from gridlang.ir import Problem, Template, class_name
from gridlang.ir.expansion import Expansion
from gridlang.methods import policy
from gridlang.passes import CONIC, NONLINEAR, NotConvexError, program_columns, rewrite
from gridlang.semantics.blame import blamed
from gridlang.studies.preparation import Prepared, Study


@frozen
class Size:
    stage: str
    problem_class: str
    formulation: str
    buses: int
    periods: int
    scenarios: int
    variables: int
    integers: int
    constraints: int
    cones: int
    warnings: tuple[str, ...]


def sizes(study: Study) -> list[Size]:
    """A later stage is counted with the earlier ones' decisions still open."""
    found: list[Size] = []
    for step in study.steps:
        scenarios = study.scenarios(step)
        written_out = study.structure(scenarios).size <= policy.QUICK_TO_WRITE_OUT
        if found:
            found.append(_size(study.prepare(step, scenarios, {}, written_out=written_out)))
        else:
            found.append(_size(study.check_all(scenarios, written_out=written_out)))
    return found


def _one_point(template: Template) -> Problem:
    """Written out for its first operating point, where a link has only that one to read."""
    links = (evolve(link, function="at", parameter=np.zeros(1)) for link in template.links)
    first = evolve(template.part(slice(1), slice(1)), links=tuple(links))
    return Expansion(first, np.flatnonzero(template.variables), by_scenario=False).problem


def _size(prepared: Prepared) -> Size:
    """Counted without building the matrices, whose library takes as long to import as all the rest takes to run."""
    compiled, warnings = prepared.compiled, [str(found) for found in prepared.warnings]
    problem = _one_point(compiled.template) if compiled.template else compiled.problem
    try:
        work = rewrite(problem, CONIC)[0]
    except GridError as err:
        if not isinstance(err, NotConvexError):
            raise GridError(blamed(prepared.model, err.diagnostics)) from None
        work = rewrite(problem, NONLINEAR)[0]
        warnings += [
            str(evolve(found, severity="warning"))
            for found in err.diagnostics
            if compiled.formulation != "ac"
        ]
    scenarios, periods, _ = compiled.operating_points.shape
    columns, (free, defined, _) = work.builder.columns, program_columns(work)

    def count(tags: Ints) -> int:
        if not compiled.template:
            return len(tags)
        has_axis = np.array(work.builder.provenance.operating_points(tags)) >= 0
        return int(np.where(has_axis, [[scenarios], [periods]], 1).prod(axis=0).sum())

    integers = count(columns.tags[free][(columns.integer & (columns.lower < columns.upper))[free]])
    cones, squares = (
        sum(count(each.tags) for each in work.cones),
        any(len(index) for index, _ in work.squares),
    )
    return Size(
        prepared.name,
        class_name(integers > 0, len(defined) > 0, cones > 0, squares),
        compiled.formulation,
        sum(len(family.labels) for family in compiled.families if family.name == "bus"),
        periods,
        scenarios,
        count(columns.tags[free]),
        integers,
        sum(count(rows.tags) for rows, _ in work.rows),
        cones,
        tuple(warnings),
    )
