"""The spread of a result's numbers over its scenarios."""

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats, Label
from gridlang.ir import functions
from gridlang.results import ResultRecord

_USUAL_LEVEL, _MOST_SPREADS = 0.95, 6


@frozen(eq=False)
class Spread:
    """The scenarios that have a value, with their probabilities scaled to add up to 1."""

    name: str
    unit: str
    labels: tuple[Label, ...]
    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    def tail(self, level: float) -> dict[str, float]:
        """By the definitions of the language's own `value_at_risk` and `cvar`."""
        parameter = np.append(self.probabilities, level)
        return {
            f"{name} {100 * level:g} %": float(functions.value(function, self.values[:, None], parameter)[0])
            for name, function in (("VaR", "quantile"), ("CVaR", "cvar"))
        }


def levels(result: ResultRecord) -> tuple[float, ...]:
    return result.risk_levels or (_USUAL_LEVEL,)


def spreads(result: ResultRecord) -> list[Spread]:
    """The numbers that differ from scenario to scenario."""
    if result.probabilities is None:
        return []
    found = []
    for name, each in {**result.outcomes, **result.reports, **result.values}.items():
        if each.dims == ("scenario",) and each.coords == result.probabilities.coords:
            known = np.isfinite(each.data) & (result.probabilities.data > 0)
            chances = result.probabilities.data[known]
            if known.any() and np.ptp(each.data[known]) > 1e-9 * (1 + np.abs(each.data[known]).max()):
                labels = tuple(label for label, k in zip(each.coords["scenario"], known, strict=True) if k)
                found.append(Spread(name, each.unit, labels, each.data[known], chances / chances.sum()))
    return found[:_MOST_SPREADS]
