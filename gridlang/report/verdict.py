"""What a reader must see first: status, objective, gap and AC check."""

from attrs import frozen

from gridlang.results import FlowRecord, ResultRecord, figure

_MEANINGS = {
    "optimal": "proved within the gap",
    "feasible": "valid, but not proved optimal",
    "unverified": "failed the AC check",
    "infeasible": "the limits cannot all be met",
    "unbounded": "the objective has no limit",
    "stopped": "no solution was found in time",
    "error": "the solver failed",
}
_TONES = {"optimal": "good", "feasible": "good", "stopped": "open"}


@frozen
class Card:
    title: str
    value: str
    detail: str = ""
    tone: str = ""


def verdict(result: ResultRecord) -> list[Card]:
    status, check = result.status, result.ac_check
    cards = [Card("Status", status, _MEANINGS.get(status, ""), _TONES.get(status, "bad"))]
    if result.objective is not None:
        cards.append(Card("Objective", figure(result.objective, result.unit)))
        bound = (
            "no bound was proved" if result.bound is None else f"bound {figure(result.bound, result.unit)}"
        )
        cards.append(Card("Gap", percent(result.gap), bound))
    if result.network or (result.values and not check.passed):
        detail = ""
        if check.min_voltage_pu is not None:
            detail = f"voltages {check.min_voltage_pu:.4f} to {check.max_voltage_pu:.4f} pu"
        cards.append(
            Card("AC check", *(("passed", detail, "good") if check.passed else ("failed", detail, "bad")))
        )
    return cards


def flow_verdict(flow: FlowRecord) -> list[Card]:
    if not flow.converged:
        return [
            Card(
                "Power flow",
                "not converged",
                "the network cannot carry this, or a control does not settle",
                "bad",
            )
        ]
    voltages = f"{flow.min_voltage_pu:.4f} to {flow.max_voltage_pu:.4f} pu"
    return [
        Card("Power flow", "converged", "nothing is optimised", "good"),
        Card("Load", figure(flow.load_mw, "MW")),
        Card("Losses", figure(flow.losses_kw, "kW")),
        Card("Voltages", voltages),
    ]


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3f} %"
