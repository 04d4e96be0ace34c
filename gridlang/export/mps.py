"""The free MPS file format, with squares in QUADOBJ and cones in QCMATRIX sections."""

import math
from collections.abc import Iterator
from itertools import groupby

from gridlang.export.listing import Column, Listing, Row, listing, number
from gridlang.export.names import OBJECTIVE, Names
from gridlang.ir import Program

_SENSES = {"<=": "L", ">=": "G", "=": "E"}


def mps_text(program: Program, names: Names, *, maximise: bool = False) -> str:
    """With `maximise`, the file maximises the negative of what the program minimises."""
    listed = listing(program, names, maximise)
    lines = ["NAME gridlang", *(["OBJSENSE", "    MAX"] if maximise else []), "ROWS", f" N  {OBJECTIVE}"]
    lines += [f" {_SENSES[row.sense]}  {row.name}" for row in listed.rows]
    lines += ["COLUMNS", *_columns(listed), "RHS"]
    limits = [(OBJECTIVE, -listed.offset), *((row.name, row.limit) for row in listed.rows)]
    lines += [_entry("RHS", name, limit) for name, limit in limits if limit]
    lines += ["BOUNDS", *(line for column in listed.columns for line in _bounds(column))]
    if listed.squares:
        lines += ["QUADOBJ", *(_entry(name, name, 2 * weight) for weight, name in listed.squares)]
    lines += [line for row in listed.rows if row.products for line in _products(row)]
    return "\n".join([*lines, "ENDATA", ""])


def _entry(first: str, second: str, value: float) -> str:
    # The padding keeps readers from taking a file with short names for the fixed format.
    return f"    {first:<12} {second:<12} {number(value)}"


def _columns(listed: Listing) -> Iterator[str]:
    entries = {name: [(OBJECTIVE, cost)] for cost, name in listed.objective}
    for row in listed.rows:
        for weight, name in row.terms:
            entries[name].append((row.name, weight))
    for integer, columns in groupby(listed.columns, lambda column: column.integer):
        if integer:
            yield "    MARKER       'MARKER'     'INTORG'"
        for column in columns:
            found = entries[column.name]
            yield from (_entry(column.name, *entry) for entry in found if entry[1] or len(found) == 1)
        if integer:
            yield "    MARKER       'MARKER'     'INTEND'"


def _bounds(column: Column) -> Iterator[str]:
    """Both sides are always given, because readers differ on an integer's default."""

    def bound(kind: str, value: float) -> str:
        return (
            f" {kind} BOUND        {column.name:<12} {number(value) if math.isfinite(value) else ''}".rstrip()
        )

    if column.lower == column.upper:
        yield bound("FX", column.lower)
    elif column.lower == -math.inf and column.upper == math.inf:
        yield bound("FR", math.inf)
    else:
        yield bound("LO" if column.lower > -math.inf else "MI", column.lower)
        yield bound("UP" if column.upper < math.inf else "PL", column.upper)


def _products(row: Row) -> Iterator[str]:
    yield f"QCMATRIX   {row.name}"
    for weight, a, b in row.products:
        yield from [_entry(a, a, weight)] if a == b else [_entry(a, b, weight / 2), _entry(b, a, weight / 2)]
