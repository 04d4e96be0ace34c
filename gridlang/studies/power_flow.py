"""A plain AC power flow of a model: no optimisation, and every decision at its start."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Floats, Label
from gridlang.diagnostics import Diagnostic, GridError, Span, error, listing
from gridlang.ir import TemplateBuilder
from gridlang.ir.windows import Window, windows
from gridlang.methods import policy
from gridlang.methods.runtime import Run, stream_tasks
from gridlang.results import FlowRecord, NetworkState, Outage, Quantity
from gridlang.semantics import Compiled, Decided, Frame, Instantiation, ScenarioSet, Setting, Sources
from gridlang.semantics.compiler import compile_model
from gridlang.semantics.lifting import is_template_error
from gridlang.semantics.namespace import Namespace
from gridlang.semantics.setting import Solved
from gridlang.semantics.size import MOST_WRITTEN_OUT, size_and_points
from gridlang.studies.idle_flow import IdleFlow, Totals, idle_flow
from gridlang.studies.large.deferring import BULKY, Layout, deferred_quantities
from gridlang.studies.late_reports import as_solved, worked_out
from gridlang.studies.network_state import by_point, network_state
from gridlang.studies.outages import has_outages, outage_table
from gridlang.studies.phases.idle_flow import (
    PHASOR_PARTS,
    IdlePhaseFlow,
    idle_phase_flow,
    phasor_part,
    voltage_members,
)
from gridlang.studies.phases.preloading import load_kernel_meanwhile
from gridlang.studies.quantities import laid_out
from gridlang.syntax import tree as t
from gridlang.verification.check import network_of
from gridlang.verification.network import Network
from gridlang.verification.phases.network import PhaseNetwork
from gridlang.verification.topology import network_errors
from gridlang.verification.view import NetworkView

_SQUARES = "bus.v2"
_BUSES_AT_ONCE, _FEWEST_POINTS = 600_000, 48
"""The first counts each bus once for every operating point."""
_Flows = tuple[list[Totals], dict[str, Quantity], NetworkState]


def power_flow(
    sources: Sources,
    run: Run,
    scenarios: ScenarioSet | None = None,
    fixed: Mapping[str, Decided] | None = None,
) -> FlowRecord:
    setting = Setting(scenarios=scenarios, fixed=fixed or {}, idle=True)
    if run.executor.jobs > 1:
        load_kernel_meanwhile(sources)
    model, compiled = _template(sources, setting, run) or _compiled(sources, setting)
    network = network_of(compiled)
    if not network.size:
        place = Span(sources.main.file.source)
        raise error(
            place, "the model has no buses", "add 'network ieee33', or 'bus 1, 2, 3 { nominal = 10 kV }'"
        )
    errors, x = (
        network_errors(network),
        compiled.template.data(np.zeros(1, int)) if compiled.template else np.empty(0),
    )
    if errors if isinstance(network, PhaseNetwork) else not network.slack(x).any():
        raise error(errors[0].span, errors[0].message, errors[0].mend)
    if compiled.template:
        totals, values, state = _by_windows(compiled, run)
    else:
        errors += _wavering_regulators(network)
        totals, values, state = _at_once(model, network)
    converged, count = all(each.converged for each in totals), compiled.operating_points.size
    idle = _idle_decisions(model, network)
    errors += dict.fromkeys(warning for each in totals for warning in each.warnings)
    errors += [_idle_warning(idle, model.names)] if idle else []
    reports, failures = _reports(model, network, setting, values) if converged else ({}, [])
    warnings = (*compiled.warnings, *(evolve(err, severity="warning") for err in (*errors, *failures)))
    record = FlowRecord(
        converged,
        sum(each.load for each in totals) / count,
        1e3 * sum(each.losses for each in totals) / count if converged else None,
        min(each.lowest for each in totals) if converged else None,
        max(each.highest for each in totals) if converged else None,
        tuple(map(str, warnings)),
        values,
        reports,
        idle,
        sources.main.file.source.name.encode(errors="replace").decode(),
        model.calendar.hours,
        model.calendar.timestamps,
        model.calendar.zone_name,
        laid_out(scenarios.probabilities, Frame(scenarios.labels), "") if scenarios else None,
        network=state,
    )
    return _with_outages(record, state, scenarios) if scenarios and has_outages(compiled) else record


def follows_voltage(compiled: Compiled, names: Namespace) -> bool:
    """Whether some device's power may depend on a voltage."""
    for family in compiled.families:
        own = family.members.get("_follows_voltage")
        if family.labels and (family.device not in family.kinds or (own and own.numbers.any())):
            return True
    families = (each.content for own in names.families.values() for each in own)
    written = (*names.of_kind(t.Statement, "set", "extend"), *names.definitions.values(), *families)
    own_text = tuple(
        each for each in (*written, *names.declared("function").values()) if isinstance(each, t.Node)
    )
    nodes = t.walk(tuple(each for each in own_text if not each.span.source.library))
    return any(isinstance(node, t.Word) and node.text in ("v", "v2") for node in nodes)


def _compiled(sources: Sources, setting: Setting) -> tuple[Instantiation, Compiled]:
    return (model := Instantiation(sources, setting)), compile_model(model, ())


def _template(sources: Sources, setting: Setting, run: Run) -> tuple[Instantiation, Compiled] | None:
    """None for a small model, and for one whose periods cannot be solved apart."""
    model = Instantiation(sources, setting := evolve(setting, template=True))
    if model.names.unusable:
        return None
    size, points = size_and_points(model, setting.scenarios)
    if "template" not in policy.choose_methods(policy.StageStructure(size, points), run.options):
        return None
    try:
        compiled = compile_model(model, ())
    except GridError as err:
        if size > MOST_WRITTEN_OUT or (size > policy.QUICK_TO_WRITE_OUT and not is_template_error(err)):
            raise
        return None
    network = network_of(compiled)
    generators = [
        family.members[name]
        for family in network.families("Generator")
        for name in ("holds_voltage", "in_service")
    ]
    if not network.size or not all(each.is_constant for each in generators):
        return None
    if not follows_voltage(compiled, model.names):
        return model, compiled
    voltages = _voltages(network)
    fixed = {
        **setting.fixed,
        **{name: Decided(np.ones((1, len(own))), own, "") for name, own in voltages.items()},
    }
    with contextlib.suppress(GridError):
        other, varying = _compiled(sources, evolve(setting, fixed=fixed, changeable=frozenset(voltages)))
        builder, own = other.output.builder, network_of(varying)
        assert isinstance(builder, TemplateBuilder)
        if not voltages.keys() & builder.observed:
            takers = own.connections if isinstance(own, PhaseNetwork) else own.buses
            powers = [family.members[name] for family in takers for name in ("active", "reactive")]
            powers += [family.members[name] for family in own.families("_Draw") for name in "pq"]
            follows = any(voltages.keys() & builder.names_in(each.affine) for each in powers)
            return model, varying if follows else compiled
    return None


def _voltages(network: Network | PhaseNetwork) -> dict[str, tuple[Label, ...]]:
    """The variables that hold the voltages, with their instances."""
    return (
        voltage_members(network) if isinstance(network, PhaseNetwork) else {_SQUARES: network.buses[0].labels}
    )


def _idle(
    network: Network | PhaseNetwork,
    at_voltages: Callable[[Mapping[str, Floats]], Compiled] | None,
    controls: Floats | None = None,
) -> IdleFlow | IdlePhaseFlow:
    if isinstance(network, PhaseNetwork):
        return idle_phase_flow(network, at_voltages, controls)
    return idle_flow(network, at_voltages)


def _at_once(model: Instantiation, network: Network | PhaseNetwork) -> _Flows:
    def at_voltages(held: Mapping[str, Floats]) -> Compiled:
        labels = _voltages(network)
        known = {
            name: Solved(own.reshape(*network.shape, -1), labels[name], "") for name, own in held.items()
        }
        return _compiled(model.names.sources, evolve(model.setting, solved=known.get))[1]

    solved = _idle(network, at_voltages if follows_voltage(network.compiled, model.names) else None)
    values = {
        name: by_point(network, each.numbers(), each.unit, each.labels)
        for name, each in solved.readings().items()
    }
    state = {name: by_point(network, *each) for name, each in solved.electrical.members.items()}
    return [solved.totals], values, network_state(network, solved.electrical, state)


def _by_windows(compiled: Compiled, run: Run) -> _Flows:
    """The largest values are not kept. Asking for them runs the power flows again."""
    assert compiled.template is not None
    template, frame, compiled = compiled.template, compiled.operating_points, evolve(compiled, values={})
    network = network_of(compiled)
    size = max(map(len, _voltages(network).values()))
    cut = windows(template.shape, max(_BUSES_AT_ONCE // size, _FEWEST_POINTS))
    # The state of the controls as each window begins, where that is not their first.
    controls: list[Floats | None] = [None] * len(cut)

    def part(window: Window) -> Compiled:
        return compiled.over(template.part(window.scenarios, window.periods))

    def read(keys: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
        return lambda index: _summed_up(part(cut[index]), keys, controls[index], run)[1]

    def read_state(_: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
        return lambda index: {
            name: each.numbers
            for name, each in _solved(part(cut[index]), controls[index]).electrical.members.items()
        }

    # Two periods and two scenarios tell what varies.
    sample = _solved(part(Window(slice(0, 2), slice(0, 2), 0)), None)
    first, members = sample.readings(), sample.electrical.members
    small = [name for name, each in first.items() if len(each.labels) * frame.size <= BULKY]

    def in_turn() -> Iterator[tuple[Totals, dict[str, Floats]]]:
        """Each window needs the controls of the one before, but that one is summed up meanwhile."""
        last, summing = None, None
        with ThreadPoolExecutor(1) as beside:
            for index, window in enumerate(cut):
                controls[index] = last if window.periods.start else None
                solved = _solved(part(window), controls[index])
                assert isinstance(solved, IdlePhaseFlow)
                yield from [summing.result()] if summing else ()
                last, summing = solved.flow.states[-1], beside.submit(_sums_of, solved, small)
                if run.executor.jobs == 1:
                    summing.result()
            yield from [summing.result()] if summing else ()

    tasks = ((part(window), small, None) for window in cut)
    has_controls = isinstance(sample, IdlePhaseFlow) and not sample.automation.is_idle
    pieces = in_turn() if has_controls else stream_tasks(_summed_up, tasks, run)
    found = list(run.progress.counted(pieces, len(cut)))
    layouts = {name: Layout(frame, each.unit, each.labels) for name, each in first.items()}
    values = deferred_quantities(layouts, cut, read, run.executor.jobs, compiled.size)
    for name in small:
        parts = [
            np.broadcast_to(own[name], (len(window.points), len(first[name].labels)))
            for window, (_, own) in zip(cut, found, strict=True)
        ]
        values[name] = by_point(network, np.vstack(parts), first[name].unit, first[name].labels)
    state = {name: by_point(network, *each) for name, each in members.items() if len(each.numbers) == 1}
    layouts = {
        name: Layout(frame, each.unit, each.labels) for name, each in members.items() if name not in state
    }
    state |= deferred_quantities(layouts, cut, read_state, run.executor.jobs, compiled.size)
    return [totals for totals, _ in found], values, network_state(network, sample.electrical, state)


def _solved(part: Compiled, controls: Floats | None) -> IdleFlow | IdlePhaseFlow:
    template = part.template
    assert template is not None

    def at_voltages(held: Mapping[str, Floats]) -> Compiled:
        numbers = {name: own.reshape(*template.shape, -1) for name, own in held.items()}
        return part.over(template.with_numbers(numbers))

    voltages = _voltages(network := network_of(part))
    return _idle(
        network, at_voltages if any(each.name in voltages for each in template.given) else None, controls
    )


def _summed_up(
    part: Compiled, keys: Sequence[str], controls: Floats | None, _: Run
) -> tuple[Totals, dict[str, Floats]]:
    return _sums_of(_solved(part, controls), keys)


def _sums_of(solved: IdleFlow | IdlePhaseFlow, keys: Sequence[str]) -> tuple[Totals, dict[str, Floats]]:
    readings = solved.readings()
    return solved.totals, {key: readings[key].numbers() for key in keys}


def _reports(
    model: Instantiation, network: NetworkView, setting: Setting, values: Mapping[str, Quantity]
) -> tuple[dict[str, Quantity], list[Diagnostic]]:
    def lookup(name: str) -> Solved | None:
        if network.compiled.by_phase and name in PHASOR_PARTS:
            return phasor_part(name, as_solved(values["node.v"]), as_solved(values["node.angle"]))
        if network.compiled.by_phase or name not in (_SQUARES, "bus.v"):
            return as_solved(values[name]) if name in values else None
        # As in a solve, a dead bus counts as 1 pu.
        found = as_solved(values["bus.v"])
        return evolve(
            found, numbers=np.where(found.numbers > 0, found.numbers, 1) ** (1 + (name == _SQUARES))
        )

    declared = model.names.declared("report")
    if not declared:
        return {}, []
    reports, failed = worked_out(model.names.sources, setting, declared.values(), lookup)
    return reports, [
        Diagnostic(
            declared[name].span, f"a power flow gives this report no value: {err.diagnostics[0].message}", ""
        )
        for name, err in failed.items()
    ]


def _idle_decisions(model: Instantiation, network: NetworkView) -> tuple[str, ...]:
    """A network's own generators have set points, and so are not idle."""
    own = {name for name, sources in model.names.families.items() if sources[0].from_network}
    skipped = {
        each.name
        for each in network.families("Generator")
        if each.name in own or "StaticGenerator" in each.kinds
    }
    skipped |= {each.name for each in network.families("Substation")}
    open_ = model.output.open_decisions - model.setting.fixed.keys()
    return tuple(
        name
        for name in network.compiled.decisions
        if name in open_
        and "._" not in name
        and not network.is_state(name)
        and name.partition(".")[0] not in skipped
    )


def _idle_warning(idle: tuple[str, ...], names: Namespace) -> Diagnostic:
    first = idle[0].partition(".")[0].partition(" ")[0]
    span = names.families[first][0].use if first in names.families else names.definitions[first].span
    message = f"a power flow decides nothing, and leaves idle at their start values: {listing(idle, 12)}"
    return Diagnostic(
        span, message, "use 'gridlang solve', or write a rule as a 'let', which a power flow obeys"
    )


def _with_outages(record: FlowRecord, state: NetworkState, scenarios: ScenarioSet) -> FlowRecord:
    def by_scenario(quantity: Quantity) -> Floats:
        numbers = as_solved(quantity).numbers
        return np.broadcast_to(numbers, (len(scenarios.labels), *numbers.shape[1:]))

    voltage, low, high, loading = map(by_scenario, (state.voltage, state.vmin, state.vmax, state.loading))
    is_broken = (((voltage > 0) & (voltage < low - 1e-4)) | (voltage > high + 1e-4)).any(axis=(1, 2))
    is_broken |= (loading > 100.01).any(axis=(1, 2))
    rows = [
        Outage(
            label, "no power flow" if np.isnan(own).any() else "outside limits" if broken else "within limits"
        )
        for label, own, broken in zip(scenarios.labels, voltage, np.asarray(is_broken), strict=True)
    ]
    outages, energy = outage_table(state, rows, scenarios.probabilities)
    return evolve(record, outages=outages, energy_not_supplied_kwh=energy)


def _wavering_regulators(network: NetworkView) -> list[Diagnostic]:
    message = (
        "a power flow regulates only where 'holds_voltage' and 'in_service' are always true, but they vary"
    )
    return [
        Diagnostic(family.spans[0], message, "give each one value", severity="warning")
        for family in network.families("Generator")
        for holds, runs in [
            [network.member([family], name, np.empty(0)) for name in ("holds_voltage", "in_service")]
        ]
        if np.ptp(holds * runs, axis=0).any()
    ]
