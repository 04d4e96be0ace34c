"""One model over several values of its params, with the results side by side."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

from attrs import evolve, frozen

from gridlang.api.result import Result
from gridlang.diagnostics import GridError, error
from gridlang.results import figure, table
from gridlang.studies.assembly import INTERRUPTED

if TYPE_CHECKING:
    import pandas

_M = TypeVar("_M")


@frozen(eq=False, repr=False)
class Comparison:
    """`cases` holds the params that gave each of the `results`."""

    cases: tuple[Mapping[str, object], ...]
    results: tuple[Result, ...]

    @property
    def rows(self) -> list[dict[str, object]]:
        """For each case: its params, its verdict, and each report that is one number or one an instance."""
        rows = [_row(case, result) for case, result in zip(self.cases, self.results, strict=True)]
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return [{heading: row.get(heading) for heading in headings} for row in rows]

    def to_pandas(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        return "\n".join(table(self._cells()))

    def _repr_html_(self) -> str:
        from gridlang.report.page import brief_table

        return brief_table(self._cells())

    def _cells(self) -> list[list[str]]:
        """A column for each case, since there are mostly more figures than cases."""
        rows = self.rows

        def cell(item: object) -> str:
            return figure(item) if item is None or isinstance(item, float) else str(item)

        return [[heading, *(cell(row[heading]) for row in rows)] for heading in rows[0]]


def _row(case: Mapping[str, object], result: Result) -> dict[str, object]:
    """A param or a report whose name is taken is headed `param NAME` or `report NAME`."""

    def headed(name: str, unit: str) -> str:
        return f"{name} [{unit}]" if unit else name

    figures: dict[str, object] = {
        "status": result.status,
        headed("objective", result.unit): result.objective,
        "gap [%]": None if result.gap is None else round(100 * result.gap, 3),
        "seconds": round(result.seconds, 1),
    }
    if judged := result.out_of_sample:
        figures[headed("out of sample", judged.unit)] = judged.objective
        figures["failed out of sample [%]"] = round(100 * judged.failed_share, 3)
    figures = {**{f"param {k}" if k in figures else k: value for k, value in case.items()}, **figures}
    for name, report in result.reports.items():
        if report.dims in ((), ("instance",)):
            names = [f"{name}[{label}]" for label in report.coords["instance"]] if report.dims else [name]
            for each, number in zip(names, report.data.ravel().tolist(), strict=True):
                heading = "report " * (headed(each, report.unit) in figures) + headed(each, report.unit)
                figures[heading] = number if math.isfinite(number) else None
    return figures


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
    """An error may show far from the value that caused it, so it names its case."""
    try:
        return variant(case)
    except GridError as err:
        given = ", ".join(
            f"{name} = {value}" for name, value in case.items() if isinstance(value, str | Real)
        )
        raise GridError(
            evolve(each, message=f"{each.message} (in the case {given})") if given else each
            for each in err.diagnostics
        ) from None
