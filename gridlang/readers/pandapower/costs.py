"""`poly_cost` and `pwl_cost` as the cost parameters of the elements that they belong to."""

import math
from collections.abc import Iterator

from gridlang.diagnostics import Diagnostic, listing
from gridlang.readers.pandapower.net import Element, Net
from gridlang.readers.table import Cell, Points

CONSUMERS = ("load", "storage")
"""pandapower counts their power as drawn, and a generator's as injected."""


def read_costs(net: Net) -> dict[Element, dict[str, Cell]]:
    costs: dict[Element, dict[str, Cell]] = {}
    for cost in (*net["poly_cost"].values(), *net["pwl_cost"].values()):
        table = cost.choice("et", "ext_grid", "gen", "sgen", "storage", "load", "dcline")
        owner, sign = net.target(cost, "element", table), -1 if table in CONSUMERS else 1
        terms = _polynomial(cost, sign) if cost.table == "poly_cost" else _curve(cost, sign)
        if terms.keys() & costs.setdefault(owner, {}).keys():
            raise cost.err(f"is a second cost for {owner}", "remove one of them")
        costs[owner] |= terms
    return costs


def cost_warnings(net: Net) -> Iterator[Diagnostic]:
    idle, unlike = [], []
    for owner, terms in read_costs(net).items():
        if owner.table in CONSUMERS and owner.flag("controllable"):
            # runopp negates the whole function, where only its argument changes sign.
            curves = [terms.get(name) for name in ("cost_curve", "q_cost_curve")]
            is_bent = any(isinstance(curve, tuple) and len(curve) > 2 for curve in curves)
            if is_bent or any(
                terms.get(name) for name in ("cost_fixed", "cost_quadratic", "q_cost_quadratic")
            ):
                unlike.append(owner)
        elif owner.table == "load":
            idle.append(owner)
    if idle:
        message = f"the cost of {listing(idle, 4)} is not counted, here as in pandapower"
        yield Diagnostic(net.span, message, "make the load controllable", severity="warning")
    if unlike:
        message = (
            f"the cost of {listing(unlike, 4)} is taken as written, as a function of the power drawn; "
            "runopp negates its constant and quadratic terms and mirrors its corners"
        )
        yield Diagnostic(net.span, message, "check their signs if you compare the two", severity="warning")


def _polynomial(cost: Element, sign: int) -> dict[str, Cell]:
    return {
        "cost_fixed": cost.number("cp0_eur", 0) + cost.number("cq0_eur", 0),
        "cost_linear": sign * cost.number("cp1_eur_per_mw", 0),
        "cost_quadratic": cost.number("cp2_eur_per_mw2", 0),
        "q_cost_linear": sign * cost.number("cq1_eur_per_mvar", 0),
        "q_cost_quadratic": cost.number("cq2_eur_per_mvar2", 0),
    }


def _curve(cost: Element, sign: int) -> dict[str, Cell]:
    """Each piece is `[from, to, slope]`, and the first, extended, passes through the origin."""
    pieces = cost.cells.get("points")
    err = cost.err("has points that do not form a curve", "list adjoining pieces as [from, to, slope]")
    try:
        rows = [[float(number) for number in piece] for piece in pieces]  # type: ignore[attr-defined]
        corners = [(rows[0][0], rows[0][0] * rows[0][2])]
        for low, high, slope in rows:
            power, total = corners[-1]
            corners.append((high, total + (high - low) * slope))
            if low != power or not low < high or not math.isfinite(corners[-1][1]):
                raise err
    except (TypeError, ValueError, IndexError, OverflowError):
        raise err from None
    points: Points = tuple(sorted((sign * power, total) for power, total in corners))
    return {
        "cost_curve" if cost.choice("power_type", "p", "q", default="p") == "p" else "q_cost_curve": points
    }
