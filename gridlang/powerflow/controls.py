"""Regulators and switched capacitors, run until none moves. As in OpenDSS, those of the shortest delay move first."""

import numpy as np
from attrs import evolve, frozen

from gridlang.phases import CapacitorControl, Element, PhaseNetwork, Regulator
from gridlang.powerflow.nodal import NodalFlow, solve_nodal

MOST_ROUNDS = 100
_SHARE_AT_ONCE = 0.7
"""Of the steps that a regulator needs. Those in series would otherwise overshoot together."""


@frozen(eq=False)
class Controlled:
    """`moving` names the elements that had not come to rest."""

    flow: NodalFlow
    elements: tuple[Element, ...]
    ratios: tuple[float, ...]
    moving: tuple[str, ...]


def solve_with_controls(network: PhaseNetwork) -> Controlled:
    elements, ratios = list(network.elements), [each.ratio for each in network.regulators]
    for rounds in range(MOST_ROUNDS + 1):
        flow, moves = (
            solve_nodal(elements, network.draws, network.nominal),
            list[tuple[float, int, Element, int, float]](),
        )
        for at, regulator in enumerate(network.regulators if flow.converged else ()):
            if (ratio := _next_ratio(regulator, ratios[at], elements[regulator.element], flow)) != ratios[at]:
                moved = _with_ratio(elements[regulator.element], regulator.winding, ratio / ratios[at])
                moves.append((regulator.delay, regulator.element, moved, at, ratio))
        for control in network.capacitor_controls if flow.converged else ():
            bank = elements[control.capacitor]
            if _switches(control, bank.closed, elements[control.element], flow):
                moves.append(
                    (
                        control.delays[bank.closed],
                        control.capacitor,
                        evolve(bank, closed=not bank.closed),
                        -1,
                        0,
                    )
                )
        if not moves or rounds == MOST_ROUNDS:
            break
        first = min(delay for delay, *_ in moves)
        # One move an element, should two controls share it.
        for place, (moved, at, ratio) in {move[1]: move[2:] for move in moves if move[0] == first}.items():
            elements[place] = moved
            if at >= 0:
                ratios[at] = ratio
    return Controlled(flow, tuple(elements), tuple(ratios), tuple(move[2].name for move in moves))


def _next_ratio(regulator: Regulator, ratio: float, element: Element, flow: NodalFlow) -> float:
    (one, other), nodes = regulator.sensed, element.nodes[regulator.winding]
    drop = regulator.compensation * flow.currents(element)[regulator.winding, one]
    lacking = regulator.target - abs(flow.voltage[nodes[one]] - flow.voltage[nodes[other]] + drop)
    needed = round(abs(lacking) / regulator.rated / regulator.step)
    if abs(lacking) <= regulator.band / 2 or not needed or not flow.energised[nodes[one]]:
        return ratio
    steps = min(max(int(_SHARE_AT_ONCE * needed), 1), regulator.most_steps)
    moved = float(np.clip(ratio + np.sign(lacking) * steps * regulator.step, *regulator.ratios))
    return moved if abs(moved - ratio) > 1e-9 else ratio


def _with_ratio(element: Element, winding: int, factor: float) -> Element:
    gain = np.ones(element.nodes.shape)
    gain[winding] = 1 / factor
    fixed = 0 if element.earthing is None else element.earthing
    return evolve(element, admittance=(element.admittance - fixed) * np.outer(gain, gain) + fixed)


def _switches(control: CapacitorControl, closed: bool, watched: Element, flow: NodalFlow) -> bool:
    volts = abs(flow.voltage[watched.nodes[control.terminal, control.voltage_phase]])
    if control.kind == "voltage":
        return bool(volts > control.off if closed else volts < control.on)
    if volts > control.override[1] if closed else volts < control.override[0]:
        return True
    if control.kind == "current":
        value = abs(flow.currents(watched)[control.terminal, control.current_phase])
    else:
        value = flow.powers(watched)[control.terminal].imag
    return bool(value < control.off if closed else value > control.on)
