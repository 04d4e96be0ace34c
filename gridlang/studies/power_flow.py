"""A plain AC power flow of a model: no optimisation, and every decision at its start."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import Diagnostic, Span, error
from gridlang.powerflow.flow import Flow, Grid, run_power_flow
from gridlang.results import FlowRecord, Quantity
from gridlang.semantics import Decided, Instantiation, Setting, Sources
from gridlang.semantics.compiler import compile_model
from gridlang.studies.network_state import by_point
from gridlang.verification.network import Network, currents
from gridlang.verification.topology import network_errors
from gridlang.verification.true_point import by_family, source_powers, source_shares

_MOST_ROUNDS = 30
_PLAIN_KINDS = {"Bus", "Line", "Shunt", "Load", "Generator", "Substation", "Renewable"}
_NO_DECISIONS = np.empty(0)


def power_flow(sources: Sources) -> FlowRecord:
    network = _network(sources, Setting(idle=True))
    if not network.size:
        place = Span(sources.main.file.source)
        raise error(
            place, "the model has no buses", "add 'network ieee33', or 'bus 1, 2, 3 { nominal = 10 kV }'"
        )
    errors = network_errors(network) + _wavering_regulators(network)
    grid = network.grid(_NO_DECISIONS, network.set_voltages(_NO_DECISIONS))
    if not grid.slack.any():
        raise error(errors[0].span, errors[0].message, errors[0].mend)
    flow, settled = run_power_flow(grid), True
    # The power of other devices may depend on the voltage.
    if any(not _PLAIN_KINDS & set(family.kinds) for family in network.compiled.families):
        for _ in range(_MOST_ROUNDS):
            if not flow.converged.all():
                break
            squared = Decided(
                np.where(flow.energised, np.abs(flow.voltage), 1) ** 2, network.buses[0].labels, ""
            )
            network = _network(sources, Setting(idle=True, fixed={"bus.v2": squared}))
            before, grid = grid, network.grid(_NO_DECISIONS, np.abs(grid.voltage))
            if settled := bool(
                np.abs(grid.injection - before.injection).max() <= 1e-10 * network.compiled.base_power
            ):
                break
            flow = run_power_flow(grid)
    converged = settled and bool(flow.converged.all())
    voltages = np.abs(flow.voltage)[flow.energised]
    warnings = (*network.compiled.warnings, *(evolve(err, severity="warning") for err in errors))
    return FlowRecord(
        converged,
        float(network.member(network.families("Load"), "demand", _NO_DECISIONS).sum(axis=1).mean()),
        1e3 * float((flow.from_power + flow.to_power).real.sum(axis=1).mean()) if converged else None,
        float(voltages.min()) if converged else None,
        float(voltages.max()) if converged else None,
        tuple(map(str, warnings)),
        _values(network, grid, _shared_across_couplers(network, grid, flow)),
    )


def _shared_across_couplers(network: Network, grid: Grid, flow: Flow) -> Flow:
    """The power flow gives all that a busbar lacks to one of its buses. Its sources are to share that."""
    busbar = grid.busbars(np.asarray(grid.closed.all(axis=0)))
    held = busbar[grid.slack | grid.regulated]
    if len(np.unique(held)) == len(held) or not flow.converged.all():
        return flow
    sources = [*network.families("Substation"), *network.families("Generator")]
    shares = network.at_buses(sources, source_shares(network, _NO_DECISIONS, grid, flow, busbar))
    return run_power_flow(evolve(grid, injection=grid.injection + shares))


def _wavering_regulators(network: Network) -> list[Diagnostic]:
    message = "'holds_voltage' varies by period, and a power flow regulates only where it is always true"
    return [
        Diagnostic(family.spans[0], message, "give it one value", severity="warning")
        for family in network.families("Generator")
        if np.ptp(network.member([family], "holds_voltage", _NO_DECISIONS), axis=0).any()
    ]


def _network(sources: Sources, setting: Setting) -> Network:
    return Network(compile_model(Instantiation(sources, setting), ()))


def _values(network: Network, grid: Grid, flow: Flow) -> dict[str, Quantity]:
    labels = {family.name: family.labels for family in network.compiled.families}
    values: dict[str, Quantity] = {}

    def put(family: str, member: str, numbers: Floats, unit: str) -> None:
        values[f"{family}.{member}"] = by_point(network, numbers, unit, labels[family])

    put("bus", "v", np.abs(flow.voltage), "pu")
    put("bus", "angle", np.angle(flow.voltage, deg=True), "deg")
    put("bus", "active", 1e3 * flow.injection.real, "kW")
    put("bus", "reactive", 1e3 * flow.injection.imag, "kvar")
    nominal = network.member(network.buses, "nominal", _NO_DECISIONS)[:, grid.to_bus]
    for member, numbers, unit in (
        ("p", flow.from_power.real, "kW"),
        ("q", flow.from_power.imag, "kvar"),
        ("p_to", flow.to_power.real, "kW"),
        ("q_to", flow.to_power.imag, "kvar"),
        ("loss", (flow.from_power + flow.to_power).real, "kW"),
        ("current", currents(grid, flow) / (np.sqrt(3) * nominal), "A"),
    ):
        for family, part in by_family(network.lines, 1e3 * numbers).items():
            put(family, member, part, unit)
    for family, (p, q) in source_powers(network, _NO_DECISIONS, grid, flow).items():
        put(family, "p", 1e3 * p, "kW")
        put(family, "q", 1e3 * q, "kvar")
    return values
