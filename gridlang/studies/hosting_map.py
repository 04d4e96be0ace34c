"""A study that moves one plant from bus to bus, and makes it as large as the network allows. It needs no solver."""

import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import GridError
from gridlang.gap import relative_gap
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import Run, stream_tasks
from gridlang.powerflow.hosting import Hosting
from gridlang.results import AcCheck, ResultRecord, Violation
from gridlang.semantics import Compiled, CompiledFamily, Decided, Instantiation, Setting, Sources
from gridlang.semantics.compiler import compile_model
from gridlang.semantics.namespace import Namespace
from gridlang.studies.assembly import provenance
from gridlang.studies.power_flow import follows_voltage, power_flow
from gridlang.studies.preparation import Prepared, Study
from gridlang.syntax import tree as t
from gridlang.verification.limits import OVERCURRENT, OVERLOAD, OVERVOLTAGE, UNDERVOLTAGE, limits_of
from gridlang.verification.network import Network

_MOST_SIZE, _NUMBERS_AT_ONCE = 5_000_000, 60_000
_SHARE_OF_GAP, _BINDS = 0.9, 1e-5
_NAMES = {"vmin": UNDERVOLTAGE, "vmax": OVERVOLTAGE, "rating": OVERLOAD, "current": OVERCURRENT}


@frozen(eq=False)
class _Plant:
    """Its size is the decision `name`, and the cost is `offset + gain * size`."""

    name: str
    family: str
    unit: str
    scale: float
    low: float
    high: float
    goal: Goal
    gain: float
    offset: float

    def sized(self, size: float, label: object) -> dict[str, Decided]:
        labels = (label,) if "." in self.name and isinstance(label, int | str) else None
        return {self.name: Decided(np.array([[size / self.scale]]), labels, self.unit)}


def placed_family(names: Namespace, param: str) -> t.Family | None:
    """The one family that stands `at` this param and nowhere else."""
    found = [
        each.content
        for sources in names.families.values()
        for each in sources
        if isinstance(each.content, t.Family) and each.content.placement == "at"
        if [getattr(place, "text", None) for place in each.content.places] == [param]
    ]
    return found[0] if len(found) == 1 else None


def hosting_map(
    study: Study, param: str, sites: Sequence[object], run: Run
) -> list[ResultRecord | None] | None:
    """`study` has the plant at the first site. None for another kind of study, and for a case that needs a solver."""
    began = time.monotonic()
    if study.steps[1:] or study.steps[0].scenarios or study.structure(None).size > _MOST_SIZE:
        return None
    prepared = study.check_all(None)
    if prepared.compiled.by_phase:
        return None
    if (plant := _plant(prepared, param)) is None or follows_voltage(prepared.compiled, prepared.model.names):
        return None
    label = next(each for each in prepared.compiled.families if each.name == plant.family).labels[0]
    try:
        networks = [Network(_idle(study, plant.sized(size, label))) for size in (plant.low, plant.high)]
    except GridError:
        return None
    network, x = networks[0], np.empty(0)
    places = {str(label): at for at, label in enumerate(network.buses[0].labels)}
    if (held := _held_voltages(network)) is None:
        return None
    grid, larger = (each.grid(x, held) for each in networks)
    if not {*map(str, sites)} <= places.keys() or network.has_angle_limits(x) or network.may_part:
        return None
    first, slope = places[str(label)], (larger.injection - grid.injection) / (plant.high - plant.low)
    injection = grid.injection - network.supplied(x) - plant.low * slope
    if np.delete(slope, first, axis=1).any() or not slope.any():
        return None
    limits, base = limits_of(network, x, grid), prepared.compiled.base_power
    hosting = Hosting(evolve(grid, injection=injection), limits, slope[:, first], plant.low, plant.high, base)
    buses = np.array([places[str(site)] for site in sites])
    shares = np.array_split(buses, min(-(-len(buses) * network.size // _NUMBERS_AT_ONCE), len(buses)))
    tasks = ((hosting, network, plant, some) for some in shares)
    found = [
        each for own in run.progress.counted(stream_tasks(_cases, tasks, run), len(shares)) for each in own
    ]
    seconds, warnings = (time.monotonic() - began) / len(sites), tuple(map(str, prepared.warnings))
    records: list[ResultRecord | None] = []
    for site, bus, case in zip(sites, buses.tolist(), found, strict=False):
        sources = evolve(study.sources, params={**study.sources.params, param: site})
        if case is None:
            records.append(None)
            continue
        record = evolve(_record(sources, prepared, plant, case, run), seconds=seconds, warnings=warnings)
        if prepared.compiled.reports or not any(records):
            flow = power_flow(
                sources, run.quiet(), fixed=plant.sized(case.size, network.buses[0].labels[bus])
            )
            record = evolve(record, reports=flow.reports, network=None if any(records) else flow.network)
        records.append(record)
    return records


def _idle(study: Study, fixed: Mapping[str, Decided]) -> Compiled:
    return compile_model(Instantiation(study.sources, Setting(idle=True, fixed=fixed)), ())


def _held_voltages(network: Network) -> Floats | None:
    """None if the solver may choose a source's voltage or another generator's power, or a source is not a box."""
    x, generators, sources = np.empty(0), network.families("Generator"), network.families("Substation")
    low, high = np.broadcast_arrays(*(network.member(network.buses, name, x) for name in ("vmin", "vmax")))
    is_reference, at = network.slack(x).copy(), network.port(generators, "bus")
    is_reference[network.port(sources, "bus")] = False
    runs, is_free = (
        network.member(generators, name, x).any(axis=0) for name in ("in_service", "holds_voltage")
    )
    for name, end in itertools.product("pq", ("min", "max")):
        is_free = is_free | (
            network.member(generators, name, x) != network.member(generators, name + end, x)
        ).any(axis=0)
    is_special = any(network.member(generators, name, x).any() for name in ("follows_curves", "may_stop"))
    if is_special or (low < high)[:, is_reference].any() or not is_reference[at[runs & is_free]].all():
        return None
    return np.where(is_reference, low, network.set_voltages(x))


def _plant(prepared: Prepared, param: str) -> _Plant | None:
    """None unless its size is the only choice, the objective is to make that large, and all else is the library's."""
    compiled, model, network = prepared.compiled, prepared.model, Network(prepared.compiled)
    problem, names = compiled.problem, model.names
    family = placed_family(names, param)
    is_plain = len(prepared.levels) == len(prepared.goals) == 1 and not prepared.levels[0].search
    if family is None or not is_plain or compiled.approximate or compiled.late_reports or not network.size:
        return None
    written = [node for node in t.walk(_own_statements(names)) if not node.span.source.library]
    words = [node.text for node in written if isinstance(node, t.Word)]
    if words.count(param) != 2 or any(
        isinstance(node, t.Constraint | t.Device | t.Select) and _may_limit(node, family) for node in written
    ):
        return None
    inside = {node.text for node in t.walk(family.fields) if isinstance(node, t.Word)}
    sources = {each.name for kind in ("Substation", "Generator") for each in network.families(kind)}
    open_ = [
        name
        for name in model.output.open_decisions
        if not network.is_state(name) and name.partition(".")[0] not in sources
    ]
    if inside & {"self", *names.families} or len(open_) != 1 or not compiled.decisions[open_[0]]:
        return None
    size, goal = compiled.values.get(open_[0]), prepared.goals[0]
    own = next(each for each in compiled.families if each.name == family.name.text)
    if (
        size is None
        or len(size.affine.columns) != 1
        or problem.columns.integer[column := size.affine.columns[0]]
    ):
        return None
    cost, low, high = goal.cost.merged(), problem.columns.lower[column], problem.columns.upper[column]
    if cost.columns.tolist() != [column] or cost.weights[0] >= 0 or not -np.inf < low < high < np.inf:
        return None
    if len(own.buses) != 1 or not _scales_with(compiled, own, column):
        return None
    unit = size.shown_in
    return _Plant(
        open_[0],
        own.name,
        unit.text,
        unit.scale,
        low,
        high,
        goal,
        float(cost.weights[0]),
        float(cost.constant[0]),
    )


def _own_statements(names: Namespace) -> tuple[t.Node, ...]:
    families = (each.content for sources in names.families.values() for each in sources)
    declared = (
        each
        for kind in ("param", "series", "let", "objective", "function", "device", "stage")
        for each in names.declared(kind).values()
    )
    return *names.statements, *declared, *(each for each in families if isinstance(each, t.Family))


def _may_limit(node: t.Constraint | t.Device | t.Select, family: t.Family) -> bool:
    """A rule of the user's own, or a label of the plant, which would not hold at another bus."""
    if isinstance(node, t.Select):
        return isinstance(node.owner, t.Word) and node.owner.text == family.name.text
    return node.keyword != "check"


def _scales_with(compiled: Compiled, plant: CompiledFamily, column: int) -> bool:
    """Whether the plant's power is the size times data, and nothing else of the network depends on that size."""
    problem, template = compiled.problem, compiled.template
    is_size = np.arange(len(problem.columns)) == column
    reached, is_data = problem.made_from(is_size), template.is_data if template else is_size & False
    linear = is_size.copy()
    for atom in (each for each in problem.atoms if each.function == "product"):
        on_data, on_size = (
            atom.by_argument(atom.arguments.all_terms(own[atom.arguments.columns]))
            for own in (is_data, linear)
        )
        linear[atom.columns] = (on_data & on_size[::-1]).any(axis=0)
    powers = [
        plant.members.get(name)
        for name in (("demand", "reactive_demand") if "Load" in plant.kinds else ("p", "q"))
    ]
    if not {"Renewable", "Load"} & set(plant.kinds):
        return False
    for value in powers:
        if value is None or (reached & ~linear)[value.affine.columns].any():
            return False
        # It must vanish with the size, or it would stay behind at the first bus.
        if value.affine.constant.any() or is_data[value.affine.columns].any():
            return False
    others = (each for each in compiled.families if each is not plant)
    return not any(
        reached[value.affine.columns].any()
        for each in others
        for name, value in each.members.items()
        if name not in ("active", "reactive")
    )


class _Case(NamedTuple):
    size: float
    bound: float
    check: AcCheck


def _cases(hosting: Hosting, network: Network, plant: _Plant, sites: Ints, run: Run) -> list[_Case | None]:
    sizes, points = hosting.capacities(sites)
    found: list[_Case | None] = [None] * len(sites)
    if not len(own := np.flatnonzero(np.isfinite(sizes))):
        return found
    sites, sizes, points = sites[own], sizes[own], points[own]
    room = _SHARE_OF_GAP * run.gap * np.abs(plant.offset + plant.gain * sizes) / -plant.gain
    bounds = hosting.bounds(sites, sizes + room, points)
    for at, check in enumerate(_checks(hosting, network, sites, sizes, points)):
        found[own[at]] = _Case(float(sizes[at]), float(bounds[at]), check)
    return found


def _checks(
    hosting: Hosting, network: Network, sites: Ints, sizes: Floats, points: Ints
) -> Iterator[AcCheck]:
    """The search has held each size to the limits in all periods. These are its figures in the one that binds."""
    grid, flow, excess = hosting.flow(sites, sizes, points)
    limits, voltage, buses = hosting.limits.at(points), np.abs(flow.voltage), network.names(network.buses)
    lines, sources = network.names(network.lines), np.flatnonzero(grid.slack)
    nominal = network.member(network.buses, "nominal", np.empty(0))[0]
    for at, point in enumerate(points.tolist()):
        binding, period = [], point if network.compiled.operating_points.periods else None
        for kind, by_element in excess.items():
            own = (
                np.where(grid.slack, -np.inf, by_element[at]) if kind in ("vmin", "vmax") else by_element[at]
            )
            if own[element := int(own.argmax())] < -_BINDS:
                continue
            if kind == "source":
                name, limit, unit = buses[sources[element % len(sources)]], 0.0, ""
            elif kind == "current":
                amperes = 1e3 / (3**0.5 * nominal[grid.to_bus[element]])
                name, limit, unit = (
                    lines[element],
                    limits.to_current[at % len(limits.to_current), element] * amperes,
                    "A",
                )
            else:
                values = getattr(limits, kind)
                name, unit = (lines[element], "kVA") if kind == "rating" else (buses[element], "pu")
                limit = values[at % len(values), element] * (1e3 if kind == "rating" else 1)
            words = _NAMES[kind][1] if kind in _NAMES else "source's limit"
            binding.append(Violation(words, name, period, None, float(limit), float(limit), unit))
        live = voltage[at, flow.energised[at]]
        yield AcCheck(True, 0.0, float(live.min()), float(live.max()), (), tuple(binding))


def _record(sources: Sources, prepared: Prepared, plant: _Plant, case: _Case, run: Run) -> ResultRecord:
    cost, bound = (plant.offset + plant.gain * size for size in (case.size, case.bound))
    gap = relative_gap(cost, bound)
    return ResultRecord(
        status="optimal" if gap <= run.gap else "feasible",
        objective=plant.goal.shown(cost),
        unit=plant.goal.unit,
        bound=plant.goal.shown(bound),
        gap=gap,
        ac_check=case.check,
        methods=("search by power flow", "interval proof"),
        provenance=provenance(sources, prepared.compiled.formulation, run),
    )
