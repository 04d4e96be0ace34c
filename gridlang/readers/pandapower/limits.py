"""The ratings of a branch and its switches as the limits of a `Line`, and the limits that a net lacks."""

import math
from collections.abc import Iterator, Mapping

from gridlang.diagnostics import Diagnostic, listing
from gridlang.readers.pandapower.branches import Branch
from gridlang.readers.pandapower.net import Element, Net
from gridlang.readers.table import Cell

_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def branch_limits(
    net: Net, branch: Branch, nominal: Mapping[int, float], switches: Mapping[tuple[Element, int], float]
) -> dict[str, Cell]:
    """`max_current` is the limit at `to`, or failing that at `from`. The factors give each end its own."""
    element, buses = branch.element, (branch.start, branch.end)
    is_transformer = element.table.startswith("trafo")
    by_power = is_transformer and net.option("trafo_loading", "current") == "power"
    rated, allowed = [], []
    for bus, own in zip(buses, branch.rated, strict=True):
        turns, switch = nominal[bus] / nominal[branch.end], switches.get((element, bus), math.inf)
        rated.append(turns * min(own, switch))
        allowed.append(turns * min(math.inf if by_power else own * branch.max_loading, switch))
    limits: dict[str, Cell] = {"max_current": _leading(allowed), "rated_current": _leading(rated)}
    shape = allowed if min(allowed) < math.inf else rated
    if min(shape) < math.inf and (is_transformer or not math.isclose(*shape)):
        first, second = (each / _leading(shape) for each in shape)
        limits |= {"current_factor_from": first, "current_factor_to": second}
    if by_power:
        size = element.number(f"sn{branch.family.removeprefix(element.table)}_mva")
        if element.table == "trafo":
            size *= element.number("parallel", 1) * element.number("df", 1)
        limits["rating"] = size * branch.max_loading
    return limits


def _leading(by_end: list[float]) -> float:
    return by_end[1] if by_end[1] < math.inf else by_end[0]


def missing_limits(net: Net, supplied: Mapping[int, float]) -> Iterator[Diagnostic]:
    """Only a warning, since a power flow needs no limits and a model may set them."""
    for table in ("gen", "sgen", "load", "storage"):
        lacking: dict[str, list[Element]] = {}
        for element in net[table].values():
            is_free = element.flag("controllable", table == "gen") and not element.flag("slack")
            columns = " or ".join(column for column in _POWER_LIMITS if column not in element.cells)
            if is_free and columns and element.in_service and element.whole("bus") in supplied:
                lacking.setdefault(columns, []).append(element)
        for columns, found in lacking.items():
            verb = "is controllable but has" if len(found) == 1 else "are controllable but have"
            message = f"{listing(found, 4)} {verb} no {columns}, so an optimisation has no such limit"
            mend = "fill it in, or set pmin, pmax, qmin and qmax in the model"
            yield Diagnostic(net.span, message, mend, severity="warning")
