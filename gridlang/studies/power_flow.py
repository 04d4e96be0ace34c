"""A plain AC power flow of a model: no optimisation, and every decision at its start."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Floats
from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.ir import TemplateBuilder
from gridlang.ir.windows import Window, windows
from gridlang.methods import policy
from gridlang.methods.runtime import Run, stream_tasks
from gridlang.results import FlowRecord, Quantity
from gridlang.semantics import Compiled, Decided, Instantiation, Setting, Sources
from gridlang.semantics.compiler import compile_model
from gridlang.semantics.lifting import is_template_error
from gridlang.semantics.size import MOST_WRITTEN_OUT, size_and_points
from gridlang.studies.idle_flow import IdleFlow, Totals, idle_flow
from gridlang.studies.large.deferring import BULKY, Layout, deferred_quantities
from gridlang.studies.network_state import by_point
from gridlang.verification.network import Network
from gridlang.verification.topology import network_errors

_PLAIN_KINDS = {"Bus", "Line", "Shunt", "Load", "Generator", "Substation", "Renewable"}
_SQUARES = "bus.v2"
_BUSES_AT_ONCE, _FEWEST_POINTS = 600_000, 48
"""The first counts each bus once for every operating point."""


def power_flow(sources: Sources, run: Run) -> FlowRecord:
    compiled = _template(sources, run) or _compiled(sources)
    network = Network(compiled)
    if not network.size:
        place = Span(sources.main.file.source)
        raise error(
            place, "the model has no buses", "add 'network ieee33', or 'bus 1, 2, 3 { nominal = 10 kV }'"
        )
    errors, x = (
        network_errors(network),
        compiled.template.data(np.zeros(1, int)) if compiled.template else np.empty(0),
    )
    if not network.slack(x).any():
        raise error(errors[0].span, errors[0].message, errors[0].mend)
    if compiled.template:
        totals, values = _by_windows(compiled, run)
    else:
        errors += _wavering_regulators(network)
        totals, values = _at_once(sources, network)
    converged, count = all(each.converged for each in totals), compiled.operating_points.size
    warnings = (*compiled.warnings, *(evolve(err, severity="warning") for err in errors))
    return FlowRecord(
        converged,
        sum(each.load for each in totals) / count,
        1e3 * sum(each.losses for each in totals) / count if converged else None,
        min(each.lowest for each in totals) if converged else None,
        max(each.highest for each in totals) if converged else None,
        tuple(map(str, warnings)),
        values,
    )


def _compiled(sources: Sources, fixed: Mapping[str, Decided] | None = None) -> Compiled:
    return compile_model(Instantiation(sources, Setting(idle=True, fixed=fixed or {})), ())


def _may_follow_voltage(compiled: Compiled) -> bool:
    return any(not _PLAIN_KINDS & set(family.kinds) for family in compiled.families)


def _template(sources: Sources, run: Run) -> Compiled | None:
    """None for a small model, and for one whose periods cannot be solved apart."""
    setting = Setting(idle=True, template=True)
    model = Instantiation(sources, setting)
    if model.names.unusable:
        return None
    size, points = size_and_points(model, None)
    if "template" not in policy.choose_methods(policy.StageStructure(size, points), run.options):
        return None
    try:
        compiled = compile_model(model, ())
    except GridError as err:
        if size > MOST_WRITTEN_OUT or (size > policy.QUICK_TO_WRITE_OUT and not is_template_error(err)):
            raise
        return None
    network = Network(compiled)
    generators = [
        family.members[name]
        for family in network.families("Generator")
        for name in ("holds_voltage", "in_service")
    ]
    if not network.size or not all(each.is_constant for each in generators):
        return None
    if not _may_follow_voltage(compiled):
        return compiled
    fixed = {_SQUARES: Decided(np.ones((1, network.size)), network.buses[0].labels, "")}
    model = Instantiation(sources, evolve(setting, fixed=fixed, changeable=frozenset(fixed)))
    with contextlib.suppress(GridError):
        varying, builder = compile_model(model, ()), model.output.builder
        assert isinstance(builder, TemplateBuilder)
        members = Network(varying).buses[0].members
        if _SQUARES not in builder.observed:
            follows = any(
                _SQUARES in builder.names_in(members[name].affine) for name in ("active", "reactive")
            )
            return varying if follows else compiled
    return None


def _at_once(sources: Sources, network: Network) -> tuple[list[Totals], dict[str, Quantity]]:
    def at_voltages(squared: Floats) -> Network:
        return Network(_compiled(sources, {_SQUARES: Decided(squared, network.buses[0].labels, "")}))

    solved = idle_flow(network, at_voltages if _may_follow_voltage(network.compiled) else None)
    readings = solved.readings().items()
    return [solved.totals], {
        name: by_point(network, each.numbers(), each.unit, each.labels) for name, each in readings
    }


def _by_windows(compiled: Compiled, run: Run) -> tuple[list[Totals], dict[str, Quantity]]:
    """The largest values are not kept. Asking for them runs the power flows again."""
    assert compiled.template is not None
    template, frame, compiled = compiled.template, compiled.operating_points, evolve(compiled, values={})
    cut = windows(template.shape, max(_BUSES_AT_ONCE // Network(compiled).size, _FEWEST_POINTS))

    def part(window: Window) -> Compiled:
        return compiled.over(template.part(window.scenarios, window.periods))

    def read(keys: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
        return lambda index: _summed_up(part(cut[index]), keys, run)[1]

    first = _solved(part(Window(slice(0, 1), slice(0, 1), 0))).readings()
    small = [name for name, each in first.items() if len(each.labels) * frame.size <= BULKY]
    tasks = ((part(window), small) for window in cut)
    found = list(run.progress.counted(stream_tasks(_summed_up, tasks, run), len(cut)))
    layouts = {name: Layout(frame, each.unit, each.labels) for name, each in first.items()}
    values = deferred_quantities(layouts, cut, read, run.executor.jobs, compiled.size)
    for name in small:
        pieces = [
            np.broadcast_to(own[name], (len(window.points), len(first[name].labels)))
            for window, (_, own) in zip(cut, found, strict=True)
        ]
        values[name] = by_point(Network(compiled), np.vstack(pieces), first[name].unit, first[name].labels)
    return [totals for totals, _ in found], values


def _solved(part: Compiled) -> IdleFlow:
    template = part.template
    assert template is not None

    def at_voltages(squared: Floats) -> Network:
        return Network(part.over(template.with_numbers({_SQUARES: squared[None]})))

    follows = any(each.name == _SQUARES for each in template.given)
    return idle_flow(Network(part), at_voltages if follows else None)


def _summed_up(part: Compiled, keys: Sequence[str], _: Run) -> tuple[Totals, dict[str, Floats]]:
    solved = _solved(part)
    readings = solved.readings()
    return solved.totals, {key: readings[key].numbers() for key in keys}


def _wavering_regulators(network: Network) -> list[Diagnostic]:
    message = "'holds_voltage' varies by period, and a power flow regulates only where it is always true"
    return [
        Diagnostic(family.spans[0], message, "give it one value", severity="warning")
        for family in network.families("Generator")
        if np.ptp(network.member([family], "holds_voltage", np.empty(0)), axis=0).any()
    ]
