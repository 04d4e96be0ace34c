"""One model over several values of its params."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TypeVar

from attrs import evolve

from gridlang.diagnostics import GridError, error
from gridlang.results.comparison import Comparison
from gridlang.results.result import Result

INTERRUPTED = "the run was interrupted"
_M = TypeVar("_M")


def compare(
    vary: Mapping[str, Sequence[object]],
    variant: Callable[[Mapping[str, object]], _M],
    solve: Callable[[_M], Result],
) -> Comparison:
    """Every variant is checked before the first is solved. Ctrl-C keeps the rows so far."""
    for name, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise error(None, f"there is no list of values for '{name}'", "give for example [1, 2, 3]")
    cases = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    results = []
    for model in [_checked(variant, case) for case in cases]:
        results.append(solve(model))
        if INTERRUPTED in results[-1].notes:
            break
    return Comparison(tuple(cases[: len(results)]), tuple(results))


def _checked(variant: Callable[[Mapping[str, object]], _M], case: Mapping[str, object]) -> _M:
    """A fault may show far from the value that caused it, so it names its case."""
    try:
        return variant(case)
    except GridError as fault:
        given = ", ".join(
            f"{name} = {value}" for name, value in case.items() if isinstance(value, str | Real)
        )
        raise GridError(
            evolve(each, message=f"{each.message} (in the case {given})") if given else each
            for each in fault.diagnostics
        ) from None
