"""Values that are known only from a solution, such as prices, and reports that are worked out from one."""

import numpy as np
from attrs import evolve

from gridlang.diagnostics import GridError, Span, error
from gridlang.semantics.lifting import lifted
from gridlang.semantics.scope import Context, Family
from gridlang.semantics.values import Frame, Value
from gridlang.units import parse_unit

_TOO_EARLY = "is known only after solving"


def too_early(name: str, span: Span) -> GridError:
    return error(span, f"'{name}' {_TOO_EARLY}", "use it only in a 'report'")


def is_too_early(err: GridError) -> bool:
    return bool(err.diagnostics) and all(_TOO_EARLY in each.message for each in err.diagnostics)


def solved_value(model: Context, name: str, family: Family | None = None) -> Value | None:
    """None unless the solution holds it."""
    if (found := model.setting.solved and model.setting.solved(name)) is None:
        return None
    axis, (many, periods, _) = None, found.numbers.shape
    if found.instances is not None:
        if family is None:
            return None
        places = {label: at for at, label in enumerate(family.labels)}
        axis = family.select(np.array([places[label] for label in found.instances], np.int64)).axis
    scenarios, unit = model.setting.scenarios, parse_unit(found.unit or "1")
    frame = Frame(
        scenarios.labels if scenarios and many > 1 else None, model.clock[0] if periods > 1 else None, axis
    )
    numbers, undefined = found.numbers * unit.scale, 0
    if (lacking := np.isnan(numbers)).any():
        numbers, undefined = np.where(lacking, 0, numbers), int(lacking.all(axis=(0, 2)).argmin())
    value = evolve(
        Value.of(numbers, unit.dimension, frame), unit=unit if found.unit else None, undefined=undefined
    )
    return lifted(value, model.output.builder)
