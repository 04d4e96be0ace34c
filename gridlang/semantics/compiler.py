"""Evaluate every statement of a model, gathering all errors, and return its IR."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Ints
from gridlang.diagnostics import GridError, error
from gridlang.ir import Affine, Origin, TemplateBuilder
from gridlang.semantics import expressions
from gridlang.semantics.added_members import aside
from gridlang.semantics.checks import check
from gridlang.semantics.compiled import Compiled, CompiledFamily, Objective
from gridlang.semantics.constraints import Stated, state
from gridlang.semantics.devices import defined_twice
from gridlang.semantics.families import unused_family
from gridlang.semantics.lifting import is_known, unfit_data
from gridlang.semantics.members import measured
from gridlang.semantics.scaling import set_scales
from gridlang.semantics.scope import Context, Family, Scope
from gridlang.semantics.size import check_room, check_size
from gridlang.semantics.solved import is_too_early
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_SAMPLED = 64


def compile_model(model: Context, statements: Sequence[t.Statement]) -> Compiled:
    """`statements` are the goal, constraints, checks and reports that apply to this solve."""
    if model.names.unusable:
        model.errors.raise_any()
    size = check_size(model, model.setting.scenarios)
    if not model.setting.template:
        check_room(model, size)
    values: dict[str, Value] = {}
    stated: list[Stated] = []
    with model.errors.reporting():
        _ = model.clock, model.names.formulation

    for name, definition in model.names.definitions.items():
        with model.errors.reporting(span=definition.span), _put_off(name, []):
            found = model.named(definition.name)
            if isinstance(found, Value) and (definition.keyword != "param" or name in model.output.decisions):
                values[name] = found
    families = []
    for name, sources in model.names.families.items():
        with model.errors.reporting(span=sources[0].use):
            families.append(_compile_family(model, model.family(name, sources[0].use), values, stated))
    _check_the_unused(model)

    objectives: list[Objective] = []
    reports: dict[str, Value] = {}
    late: list[str] = []
    for statement in (*statements, *model.names.declared("report").values()):
        with model.errors.reporting(span=statement.span):
            if isinstance(statement, t.Constraint):
                name = statement.name.text if statement.name else f"constraint on line {statement.span.line}"
                _apply(statement, Scope(model, name), stated)
            elif isinstance(statement, t.Goal):
                objectives += [_objective(model, statement, node) for node in statement.objectives]
            elif isinstance(statement, t.Definition) and statement.value and not model.setting.window:
                with _put_off(statement.name.text, late):
                    reports[statement.name.text] = measured(
                        statement.value, Scope(model, statement.name.text)
                    )
    model.errors.raise_any()
    values |= model.output.grouped

    builder, scenarios = model.output.builder, model.setting.scenarios
    totals = [family.members[name] for family in families for name in family.totals]
    per_unit = [
        each.body.affine
        for each in stated
        if len(each.tags)
        and not each.body.dimension
        and builder.provenance.element(int(each.tags[0])).origin.physics
    ]
    if isinstance(builder, TemplateBuilder):
        totals = _with_data(builder, totals)
    base = set_scales(builder, model.output.variables, totals, Affine.stack(per_unit))
    if objectives:
        problem = builder.build(objectives[0].cost, objectives[0].tag)
    else:
        problem = builder.build(Affine.of_constant(0), int(builder.tags(Origin("objective", None))[0]))
    return Compiled(
        problem=problem,
        objectives=tuple(objectives),
        values={name: value for name, value in values.items() if "._" not in f".{name}"},
        reports=reports,
        outcomes=dict(model.output.outcomes),
        constraints=tuple(stated),
        decisions=dict(model.output.decisions),
        families=tuple(families),
        operating_points=Frame(scenarios.labels if scenarios else None, model.clock[0]),
        probabilities=model.setting.probabilities,
        formulation=model.names.formulation.name.text,
        approximate=model.names.formulation.approximate,
        base_power=base,
        warnings=tuple(dict.fromkeys(model.errors.diagnostics)),
        template=builder.template(problem) if isinstance(builder, TemplateBuilder) else None,
        late_reports=tuple(late),
        by_phase=model.names.by_phase,
    )


@contextlib.contextmanager
def _put_off(name: str, late: list[str]) -> Iterator[None]:
    try:
        yield
    except GridError as err:
        if not is_too_early(err):
            raise
        late.append(name)


def _with_data(builder: TemplateBuilder, totals: list[Value]) -> list[Value]:
    """Give the columns the ranges and sizes that follow from the data. Returns the data's part of the totals."""
    template, columns = builder.template(), builder.columns
    if (ranged := template.ranges()) is None:
        raise unfit_data()
    columns.lower[:], columns.upper[:], columns.start[:] = ranged.lower, ranged.upper, ranged.start
    size = np.maximum(-ranged.lower, ranged.upper)[template.is_data]
    columns.scale[template.is_data] = np.where((size > 0) & (size < np.inf), size, 1)
    # Steps of the golden ratio meet all hours of the day.
    x = template.data((np.arange(_SAMPLED) * 0.618034 % 1 * template.count).astype(np.int64))
    peaks = (np.abs(total.affine.at(x)).max(axis=1) for total in totals)
    return [evolve(total, affine=Affine.of_constant(peak)) for total, peak in zip(totals, peaks, strict=True)]


def _compile_family(
    model: Context, family: Family, values: dict[str, Value], stated: list[Stated]
) -> CompiledFamily:
    model.assignments.check_names(family)
    device, members, texts = family.device, {}, {}
    for part in device.parts:
        if isinstance(part.statement, t.Constraint) and part.statement.keyword == "check":
            with model.errors.reporting(family):
                if scope := model.members.scope(family, part, "check"):
                    check(part.statement, scope)
    for name in (*device.members, *model.assignments.local_names(family)):
        with model.errors.reporting(family):
            found, full_name = model.members.whole(family, name), f"{family.name}.{name}"
            if isinstance(found, Value):
                members[name] = found
                is_given = (
                    device.keyword_of(name) in ("param", None)
                    and is_known(found, model.output.builder)
                    and full_name not in model.output.decisions
                )
                if found.frame.size and not is_given:
                    values[full_name] = found
            elif model.names.by_phase:
                texts[name.removeprefix(aside("", {""}))] = tuple(map(str, found.items))
    for part in device.parts:
        statement = part.statement
        with model.errors.reporting(family):
            if isinstance(statement, t.Flow):
                model.members.flow(family, part)
            elif isinstance(statement, t.Constraint) and statement.keyword != "check":
                name = (
                    statement.name.text
                    if statement.name
                    else f"{statement.keyword} on line {statement.span.line}"
                )
                if scope := model.members.scope(family, part, name):
                    _apply(statement, scope, stated)
    members |= {name: members[own] for name in model.names.taken if (own := aside(name, {name})) in members}
    kinds = tuple(d.name.text for d in device.lineage if d.span.source.library)
    totals = tuple(name for name in members if device.keyword_of(name) == "total")
    ports = {port: index for port, (_, index) in family.ports.items()}
    hosts = next((host.name for host, _ in family.ports.values()), "")
    return CompiledFamily(
        family.name,
        device.name,
        kinds,
        family.labels,
        ports,
        members,
        totals,
        family.spans,
        _buses(family),
        texts,
        hosts,
    )


def _buses(family: Family) -> tuple[Ints, ...]:
    return tuple(
        end
        for host, index in family.ports.values()
        for end in ([index] if host.name == "bus" else [ends[index] for ends in _buses(host)])
    )


def _apply(statement: t.Constraint, scope: Scope, stated: list[Stated]) -> None:
    if statement.keyword == "check":
        check(statement, scope)
    elif not scope.model.setting.idle:
        stated += state(statement, scope)


def _check_the_unused(model: Context) -> None:
    """Errors in statements that nothing else leads to."""
    for statement in model.sets:
        with model.errors.reporting():
            if model.assignments.root(statement.target) is None:
                expressions.evaluate(statement.target, Scope(model, "set"))
                raise error(
                    statement.target.span,
                    "'set' needs a family or some of its instances",
                    "write for example 'set load[10, 12] { ... }'",
                )
    for extension in model.names.of_kind(t.Device):
        with model.errors.reporting():
            model.names.require("device", extension.name)
    used = {sources[0].device.text for sources in model.names.families.values()}
    for name, device in model.names.declared("device").items():
        if name not in used and "bus" in model.names.families:
            with model.errors.reporting(span=device.span):
                found = model.names.device(device.name)
                if not any(d.base and d.base.text == "any" for d in found.lineage):
                    _compile_family(model, unused_family(Scope(model, name), found), {}, [])
    named: dict[str, t.Word] = {}
    for constraint in model.names.of_kind(t.Constraint):
        if constraint.name and named.setdefault(constraint.name.text, constraint.name) is not constraint.name:
            model.errors.report(GridError([defined_twice(constraint.name, named[constraint.name.text].span)]))


def _objective(model: Context, goal: t.Goal, node: t.Measured) -> Objective:
    text = node.value.span.text
    scope = Scope(model, text if isinstance(node.value, t.Word) else "objective")
    value = measured(node, scope)
    frame = value.frame
    left = [
        name
        for name, axis in (
            ("instance", frame.instances),
            ("period", frame.periods),
            ("scenario", frame.scenarios),
        )
        if axis is not None
    ]
    if left or value.undefined:
        mended = f"sum({text})" if left != ["scenario"] else text
        mended = f"expect({mended})" if "scenario" in left else mended
        others = "; 'cvar' and 'worst' also reduce scenarios" * ("scenario" in left)
        raise error(
            node.value.span,
            f"an objective is one number, but this has one for each {' and '.join(left or ['period'])}",
            f"write '{mended}'{others}",
        )
    if not all(abs(value.affine.constant) < float("inf")):
        raise error(
            node.value.span, "this objective is infinite", "give the limits that it uses finite values"
        )
    tag = int(model.output.builder.tags(scope.at(node).origin(frame))[0])
    return Objective(scope.name, evolve(value, affine=value.affine.merged()), goal.keyword == "maximize", tag)
