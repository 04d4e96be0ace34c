"""What a solve and a power flow return: their records, with all that can be done with them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from gridlang.arrays import Label
from gridlang.results import FlowRecord, ResultRecord, flow_summary, summary
from gridlang.results.encoding import to_json
from gridlang.results.selection import only

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_T = TypeVar("_T")


@attrs.frozen(eq=False, repr=False)
class Result(ResultRecord):
    """The fields are the keys of `gridlang solve --json`. `values` are those of the last stage."""

    def __repr__(self) -> str:
        return summary(self)

    def to_json(self) -> str:
        return to_json(self)

    def keep(self, *names: str) -> Result:
        """With only these values and duals, beside its plan and reports. A name may be a family or hold `*`."""
        return only(self, names)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write JSON and CSV to a folder, or one netCDF file if the name ends in `.nc`. `load_result` opens both."""
        from gridlang.results.storage import save

        save(self, Path(folder))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one web page that works offline."""
        from gridlang.report.page import write_report

        write_report(self, Path(path))

    def plot(self, kind: str, **options: Any) -> Figure:
        """One of the report's pictures, as a matplotlib figure.

        The kinds are `feeder` (which takes `period`, `scenario` and `phase`), `voltages`, `loading`, `schedules` (which
        takes `names`), `durations`, `calendar` (both take `names`), `costs`, `scenarios`, `pareto` and `convergence`.
        """
        from gridlang.report.plots import plot

        return plot(self, kind, **options)

    def _repr_html_(self) -> str:
        from gridlang.report.page import brief

        return brief(self)

    def to_pandapower(
        self, net: Any = None, *, period: int | None = None, scenario: Label | None = None
    ) -> Any:
        """A copy of the model's pandapower net with one period's decisions, or with no net a new one."""
        from gridlang.results.writeback.pandapower import write_pandapower
        from gridlang.results.writeback.snapshot import Snapshot

        return write_pandapower(Snapshot(self, period, scenario), net)

    def to_matpower(
        self, path: str | os.PathLike[str], *, period: int | None = None, scenario: Label | None = None
    ) -> None:
        """Write the network with one period's decisions as a MATPOWER power flow case."""
        from gridlang.results.writeback.matpower import write_matpower
        from gridlang.results.writeback.snapshot import Snapshot

        write_matpower(Snapshot(self, period, scenario), Path(path))

    def to_opendss(
        self, path: str | os.PathLike[str], *, period: int | None = None, scenario: Label | None = None
    ) -> None:
        """Write the plan as commands to run after the feeder's own script: for one period, or for all in turn."""
        from gridlang.results.writeback.opendss import write_opendss

        write_opendss(self, Path(path), period, scenario)


@attrs.frozen(eq=False, repr=False)
class PowerFlow(FlowRecord):
    def __repr__(self) -> str:
        return flow_summary(self)

    def to_json(self) -> str:
        return to_json(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one web page that works offline."""
        from gridlang.report.page import write_flow_report

        write_flow_report(self, Path(path))

    def keep(self, *names: str) -> PowerFlow:
        return only(self, names)

    def save(self, folder: str | os.PathLike[str]) -> None:
        from gridlang.results.storage import save

        save(self, Path(folder))


def public(kind: type[_T], record: Any) -> _T:
    return kind(**attrs.asdict(record, recurse=False))


def load_result(path: str | os.PathLike[str]) -> Any:
    """Open what `--out` or `save` wrote, or the output of `--json`. It gives a `Result`, or a power flow for `pf`."""
    from gridlang.results.storage import load_record

    record = load_record(path)
    return public(Result if isinstance(record, ResultRecord) else PowerFlow, record)
