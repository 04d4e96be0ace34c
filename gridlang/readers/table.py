"""The form in which every reader hands over its data."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Protocol, Self, TypeAlias

from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import Diagnostic, Span, error
from gridlang.readers.headings import spelled_as

Points: TypeAlias = tuple[tuple[float, float], ...]
"""The corners of a piecewise linear curve."""

Cell: TypeAlias = float | int | bool | str | Points | None
"""`None` leaves a parameter at its default."""


@frozen
class Column:
    """One parameter or port of every instance. A curve's unit names both axes, as in `MW, USD/h`."""

    cells: Sequence[Cell]
    unit: str = ""
    span: Span | None = None
    cell_spans: Sequence[Span] | None = None
    blanks_are_defaults: bool = True


@frozen
class Table:
    """Instances, one a row. The column `name`, if there is one, holds their labels."""

    columns: Mapping[str, Column]
    rows: Sequence[Span]

    def spelled_as(self, names: Collection[str]) -> Self:
        """With headings such as `Min PF` changed to the one of `names` that they stand for."""
        columns: dict[str, Column] = {}
        for heading, column in self.columns.items():
            name = heading if heading in names else spelled_as(heading, names)
            if name in columns:
                raise error(column.span, f"there are two columns for '{name}'", "rename or remove one")
            columns[name] = column
        return evolve(self, columns=columns)


@frozen
class ImportedFamily:
    """A device that stands on another names the family of its `hosts`."""

    name: str
    device: str
    table: Table
    hosts: str = ""


def family_of(
    name: str,
    device: str,
    rows: Sequence[Mapping[str, Cell]],
    spans: Sequence[Span],
    units: Mapping[str, str],
    ports: Sequence[str] = (),
    hosts: str = "",
) -> ImportedFamily:
    headings = dict.fromkeys(["name", *ports, *(heading for row in rows for heading in row)])
    columns = {key: Column([row.get(key) for row in rows], units.get(key, "")) for key in headings}
    return ImportedFamily(name, device, Table(columns, spans), hosts)


class Shape(Protocol):
    def means(self, edges: Floats) -> Floats:
        """Between these hours, counted from the start of its first day or of the year."""


@frozen
class ImportedNetwork:
    families: tuple[ImportedFamily, ...]
    warnings: tuple[Diagnostic, ...] = ()
    objective: str = "sum(gen.cost) in USD/h"
    """What is minimised when the network is solved with no model around it."""
    by_phase: bool = False
    shapes: Callable[[str, bool, Span], Shape] | None = None
    """Gives a load shape by its name, for active or for reactive power. An error stands at the span."""
