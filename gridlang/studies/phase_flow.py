"""The power flow of an unbalanced network, as a result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gridlang.diagnostics import Diagnostic, Source, Span, error, listing
from gridlang.phases import PhaseNetwork
from gridlang.powerflow.controls import MOST_ROUNDS, solve_with_controls
from gridlang.results import FlowRecord, Quantity


def phase_flow(network: PhaseNetwork, name: str) -> FlowRecord:
    found = solve_with_controls(network)
    flow, elements, draws = found.flow, found.elements, network.draws
    for each in network.regulators:
        if flow.powers(unit := elements[each.element])[each.winding].real > each.reverses_at:
            message = (
                f"power flows back through {unit.name}, and gridlang does not model its reverse settings"
            )
            raise error(Span(Source(name, "")), message, "give its RegControl 'reversible=no', or disable it")
    warnings, phases = [], np.array([node.endswith((".1", ".2", ".3")) for node in network.nodes])
    if found.moving:
        warnings.append(f"these controls still move after {MOST_ROUNDS} rounds: {listing(found.moving)}")
    for lacking, what in (
        (~flow.energised, "no supply"),
        (flow.energised & (network.nominal == 0), "no base voltage"),
    ):
        if (own := phases & lacking).any():
            warnings.append(f"these nodes have {what}: {listing(np.array(network.nodes)[own].tolist())}")
    told = (*network.warnings, *(str(Diagnostic(None, each, "", severity="warning")) for each in warnings))
    if not flow.converged or found.moving:
        return FlowRecord(
            False, float(draws.power[draws.is_load].real.sum()) / 1e6, None, None, None, told, {}, model=name
        )

    def by_name(names: Sequence[str], numbers: ArrayLike, unit: str) -> Quantity:
        return Quantity(("instance",), {"instance": tuple(names)}, np.asarray(numbers, float), unit)

    def labels(places: Sequence[int]) -> list[str]:
        return [elements[at].name.partition(".")[2] for at in places]

    voltage = np.abs(flow.voltage[:-1]) / np.where(network.nominal > 0, network.nominal, np.nan)
    sources = [at for at, each in enumerate(elements) if each.driven is not None]
    supplied = np.array([-flow.powers(elements[at]).sum() for at in sources]) / 1e3
    banks = [each.capacitor for each in network.capacitor_controls]
    taps = [
        round((ratio - 1) / each.step, 6)
        for each, ratio in zip(network.regulators, found.ratios, strict=True)
    ]
    values = {
        "node.v": by_name(network.nodes, np.where(flow.energised, voltage, 0), "pu"),
        "node.angle": by_name(network.nodes, np.angle(flow.voltage[:-1], deg=True), "deg"),
        "grid.p": by_name(labels(sources), supplied.real, "kW"),
        "grid.q": by_name(labels(sources), supplied.imag, "kvar"),
        "regulator.position": by_name(labels([each.element for each in network.regulators]), taps, ""),
        "capacitor.closed": by_name(labels(banks), [elements[at].closed for at in banks], ""),
    }
    losses = sum(
        flow.powers(each).real.sum() for each in elements if each.driven is None and not each.is_shunt
    )
    live = voltage[phases & flow.energised]
    return FlowRecord(
        True,
        float(flow.drawn[draws.is_load].real.sum()) / 1e6,
        float(losses) / 1e3,
        float(np.nanmin(live)),
        float(np.nanmax(live)),
        told,
        {key: each for key, each in values.items() if each.data.size},
        model=name,
    )
