"""Errors of the network that need no solver to be found."""

import numpy as np

from gridlang.arrays import Bools, Floats
from gridlang.diagnostics import Diagnostic, listing
from gridlang.powerflow.flow import run_power_flow
from gridlang.verification.network import Network
from gridlang.verification.phases.network import PhaseNetwork
from gridlang.verification.phases.topology import phase_errors

_IMPLAUSIBLE_DROP = 3.0
"""A sum of r p + x q along a feeder. Near 0.25 the voltage collapses."""
_PERIODS_SEEN = 47
"""Of a template. What these miss is left to the solve and its check."""


def network_errors(network: Network | PhaseNetwork) -> list[Diagnostic]:
    """Errors for a missing source and for islands, and a warning for a likely slip of units."""
    if not network.size:
        return []
    if isinstance(network, PhaseNetwork):
        return phase_errors(network)
    buses, problem = network.buses[0], network.compiled.problem
    x = problem.complete(problem.columns.start)
    if template := network.compiled.template:
        some = template.part(slice(1), slice(None, None, -(-template.shape[1] // _PERIODS_SEEN)))
        network, x = Network(network.compiled.over(some)), problem.complete(some.start())
    slack = network.slack(x)
    if not slack.any():
        mend = f"add 'Substation grid at {buses.labels[0]}', or give a generator's bus 'reference = true'"
        return [Diagnostic(buses.spans[0], "the network has no source", mend)]
    closable = (
        network.member(network.lines, "closed", x) + network.member(network.lines, "switchable", x)
    ).max(0) > 0
    if template and network.may_part:
        # Only some operating points are seen, and a line may be out in just those.
        closable = network.member(network.lines, "_live", x)[0] > 0
    formers = network.member(network.buses, "_formers", x).max(axis=0) > 0
    fed = _fed(network, closable, slack | formers) | (network.member(network.buses, "_may_die", x)[0] > 0)
    if fed.all():
        return _unit_slips(network, x, slack)
    used = np.zeros(network.size, bool)
    for total in (buses.members["active"], buses.members["reactive"]):
        moving = total.affine.term_counts().reshape(total.frame.shape) > 0
        used |= (moving | (total.numbers != 0)).any(axis=(0, 1))
    cut_off = np.flatnonzero(~fed)
    names = listing(buses.labels[index] for index in cut_off)
    message = f"no closed line leads from a source to {'bus' if len(cut_off) == 1 else 'buses'} {names}"
    mend = "add or close a line; or give a source there 'forms_island = true'; or 'set bus { may_be_dead = true }'"
    return [
        Diagnostic(
            buses.spans[cut_off[0]], message, mend, severity="error" if used[cut_off].any() else "warning"
        )
    ]


def _fed(network: Network, closed: Bools, slack: Bools) -> Bools:
    reached = slack.copy()
    neighbours: list[list[int]] = [[] for _ in slack]
    for one, other in zip(network.from_bus[closed].tolist(), network.to_bus[closed].tolist(), strict=True):
        neighbours[one].append(other)
        neighbours[other].append(one)
    pending = np.flatnonzero(slack).tolist()
    while pending:
        for bus in neighbours[pending.pop()]:
            if not reached[bus]:
                reached[bus] = True
                pending.append(bus)
    return reached


def _unit_slips(network: Network, x: Floats, slack: Bools) -> list[Diagnostic]:
    """A typical load through a typical line drops the voltage a little, unless a unit is a thousand times off."""
    loads = network.families("Load")
    demand = np.abs(network.member(loads, "demand", x)).max(axis=0, initial=0)
    impedance = np.hypot(network.member(network.lines, "_r", x), network.member(network.lines, "_x", x))[0]
    if not demand.any() or not len(impedance):
        return []
    sources = slack.sum() + len(network.port(network.families("Generator"), "bus"))
    if demand.sum() / sources * np.median(impedance) < _IMPLAUSIBLE_DROP:
        return []
    # The equivalents of a reduced network have huge loads and impedances, and yet a power flow.
    if run_power_flow(network.grid(x, network.set_voltages(x))).converged.all():
        return []
    nominal = float(np.median(network.member(network.buses, "nominal", x)))
    message = f"the load of {demand.sum():.4g} MW is far more than these lines can carry at {nominal:g} kV"
    mend = "check the units: kW given as MW, V as kV, or ohms as per unit"
    return [Diagnostic(loads[0].spans[0], message, mend, severity="warning")]
