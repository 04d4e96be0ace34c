"""One model over several values of its params, with the results side by side."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

from gridlang.api.result import Result
from gridlang.results import figure, table
from gridlang.results.printing import Denoiser, headed
from gridlang.results.summary import binding_text

if TYPE_CHECKING:
    import pandas


@frozen(eq=False, repr=False)
class Comparison:
    """`cases` holds the params that gave each of the `results`."""

    cases: tuple[Mapping[str, object], ...]
    results: Sequence[Result]
    _briefs: tuple[Result, ...]
    """The results, or at least their figures."""
    _site: str | None = None
    """The param that is a bus."""

    @property
    def rows(self) -> list[dict[str, object]]:
        """For each case: its params, its verdict, and each report that is one number or one an instance."""
        rows = [_row(case, result) for case, result in zip(self.cases, self._briefs, strict=True)]
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return [{heading: row.get(heading) for heading in headings} for row in rows]

    def to_pandas(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(self.rows)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one web page, with the table and a map, an area or curves."""
        from gridlang.report.study_page import write_study_report

        write_study_report(self.cases, self._briefs, self._site, self._cells(), Path(path))

    def __repr__(self) -> str:
        return "\n".join(table(self._cells()))

    def _repr_html_(self) -> str:
        from gridlang.report.page import brief_table

        return brief_table(self._cells())

    def _cells(self) -> list[list[str]]:
        """A row for each case, under the headings."""
        rows, columns = self.rows, []
        for heading in rows[0]:
            cells = [row[heading] for row in rows]
            if all(isinstance(each, float | None) for each in cells):
                unit = heading.rpartition("[")[2].rstrip("]") if " [" in heading else ""
                numbers = Denoiser(())(np.array(cells, float), "" if unit == "%" else unit)
                cells = [figure(each) for each in numbers.tolist()]
            columns.append([heading, *("-" if each is None else str(each) for each in cells)])
        return [list(row) for row in zip(*columns, strict=True)]


def _row(case: Mapping[str, object], result: Result) -> dict[str, object]:
    """A param or a report whose name is taken is headed `param NAME` or `report NAME`."""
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
    if result.ac_check.binding:
        figures["binding limit"] = binding_text(result.ac_check.binding)
    return figures
