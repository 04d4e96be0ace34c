"""One result from those of separate groups of scenarios."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.gap import relative_gap
from gridlang.results.records import AcCheck, Quantity
from gridlang.results.result import ResultRecord


def merged(results: Sequence[ResultRecord], weights: Floats, gap: float) -> ResultRecord:
    """Each has one stage that passed its check. `weights` are the groups' probabilities."""
    first, stages = results[0], [result.stages[0] for result in results]

    def mean(numbers: Sequence[float | None]) -> float | None:
        return None if None in numbers else float(weights @ np.array(numbers))

    def joined(parts: Sequence[Mapping[str, Quantity]], *, weighed: bool = False) -> dict[str, Quantity]:
        shared = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: _joined([part[name] for part in parts], weights, weighed) for name in shared}

    objective, bound = mean([each.objective for each in stages]), mean([each.bound for each in stages])
    reached = (
        None
        if objective is None or bound is None
        else relative_gap(objective, objective - abs(objective - bound))
    )
    reached = 0.0 if all(each.gap == 0 for each in stages) else reached
    is_proved = reached <= gap if reached is not None else all(each.status == "optimal" for each in stages)
    stage = evolve(
        stages[0],
        status="optimal" if is_proved else "feasible",
        objective=objective,
        bound=bound,
        gap=reached,
        objectives=joined([each.objectives for each in stages]),
        ac_check=_check([each.ac_check for each in stages]),
        reports=joined([each.reports for each in stages]),
        values=joined([each.values for each in stages]),
    )
    states = [attrs.asdict(result.network, recurse=False) for result in results if result.network]
    quantities = [
        {name: each for name, each in state.items() if isinstance(each, Quantity)} for state in states
    ]
    residuals = {
        name: max((r.residuals[name] for r in results), key=lambda each: each.relative)
        for name in first.residuals
    }
    return evolve(
        first,
        stages=(stage,),
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
        probabilities=_joined([r.probabilities for r in results if r.probabilities], weights, True),
        outcomes=joined([result.outcomes for result in results]),
        residuals=residuals,
        duals=joined([result.duals for result in results], weighed=True),
        network=evolve(first.network, **joined(quantities)) if first.network else None,  # type: ignore[arg-type]
    )


def _joined(parts: Sequence[Quantity], weights: Floats, weighed: bool) -> Quantity:
    """Without a scenario axis, a quantity is an expectation or is the same in all groups."""
    first = parts[0]
    if "scenario" not in first.dims:
        if all(np.array_equal(part.data, first.data, equal_nan=True) for part in parts):
            return first
        return evolve(first, data=np.tensordot(weights, [part.data for part in parts], 1))
    labels = tuple(label for part in parts for label in part.coords["scenario"])
    arrays = [
        part.data * weight if weighed else part.data for part, weight in zip(parts, weights, strict=True)
    ]
    return evolve(first, coords={**first.coords, "scenario": labels}, data=np.concatenate(arrays, axis=-1))


def _check(checks: Sequence[AcCheck]) -> AcCheck:
    if checks[0].min_voltage_pu is None:
        return checks[0]
    figures = np.array(
        [(each.max_voltage_error_pu, each.min_voltage_pu, each.max_voltage_pu) for each in checks]
    )
    return AcCheck(True, float(figures[:, 0].max()), float(figures[:, 1].min()), float(figures[:, 2].max()))
