"""How far an answer may be from the optimum."""

import math


def relative_gap(cost: float, bound: float | None) -> float:
    """Near zero, a difference within the solvers' own tolerance counts as none."""
    if bound is None or not math.isfinite(bound) or not math.isfinite(cost):
        return math.inf
    return 0.0 if cost - bound <= 1e-7 else (cost - bound) / max(abs(cost), 1e-10)
