"""What a model asks of a solver, told without solving."""

from attrs import evolve, frozen

from gridlang.diagnostics import GridError
from gridlang.ir import class_name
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
    first = study.check_all(study.scenarios(study.steps[0]))
    return [
        _size(first),
        *(_size(study.prepare(step, study.scenarios(step), {})) for step in study.steps[1:]),
    ]


def _size(prepared: Prepared) -> Size:
    """Counted without building the matrices, whose library takes as long to import as all the rest takes to run."""
    compiled, warnings = prepared.compiled, [str(found) for found in prepared.warnings]
    try:
        work = rewrite(compiled.problem, CONIC)[0]
    except GridError as err:
        if not isinstance(err, NotConvexError):
            raise GridError(blamed(prepared.model, err.diagnostics)) from None
        work = rewrite(compiled.problem, NONLINEAR)[0]
        warnings += [
            str(evolve(found, severity="warning"))
            for found in err.diagnostics
            if compiled.formulation != "ac"
        ]
    scenarios, periods, _ = compiled.operating_points.shape
    columns, (free, defined, _) = work.builder.columns, program_columns(work)
    integers = int((columns.integer & (columns.lower < columns.upper))[free].sum())
    cones, squares = sum(len(each.tags) for each in work.cones), any(len(index) for index, _ in work.squares)
    return Size(
        prepared.name,
        class_name(integers > 0, len(defined) > 0, cones > 0, squares),
        compiled.formulation,
        sum(len(family.labels) for family in compiled.families if family.name == "bus"),
        periods,
        scenarios,
        len(free),
        integers,
        sum(len(rows.tags) for rows, _ in work.rows),
        cones,
        tuple(warnings),
    )
