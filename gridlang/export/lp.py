"""The LP file format of CPLEX, as Gurobi, SCIP and HiGHS read it."""

import math
from collections.abc import Iterable, Iterator

from gridlang.export.listing import Column, Products, Terms, listing, number
from gridlang.export.names import OBJECTIVE, Names
from gridlang.ir import Program

_LINE_LENGTH = 110


def lp_text(program: Program, names: Names, *, maximise: bool = False) -> str:
    """With `maximise`, the file maximises the negative of what the program minimises."""
    listed = listing(program, names, maximise)
    # SCIP drops a bare constant from the objective, so it is the weight of a column fixed at 1.
    constant = [Column(f"{OBJECTIVE}@constant", 1.0, 1.0)] if listed.offset else []
    objective = _linear([*listed.objective, *((listed.offset, column.name) for column in constant)])
    if listed.squares:
        objective += [*_quadratic([(2 * weight, name, name) for weight, name in listed.squares]), "/ 2"]
    lines = ["Maximize" if maximise else "Minimize", *_wrapped([f"{OBJECTIVE}:", *objective]), "Subject To"]
    for row in listed.rows:
        body = _linear(row.terms) + _quadratic(row.products) or [f"0 {listed.columns[0].name}"]
        lines += _wrapped([f"{row.name}:", *body, f"{row.sense} {number(row.limit)}"])
    lines += ["Bounds", *map(_bounds, listed.columns + constant)]
    if integers := [column.name for column in listed.columns if column.integer]:
        lines += ["General", *_wrapped(integers)]
    return "\n".join([*lines, "End", ""])


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {number(abs(value))}"


def _linear(terms: Terms) -> list[str]:
    return [f"{_signed(weight).removesuffix(' 1')} {name}" for weight, name in terms]


def _quadratic(products: Products) -> list[str]:
    terms = _linear([(weight, f"{a}^2" if a == b else f"{a} * {b}") for weight, a, b in products])
    return ["+ [", terms[0].removeprefix("+ "), *terms[1:], "]"] if terms else []


def _bounds(column: Column) -> str:
    if column.lower == column.upper:
        return f" {column.name} = {number(column.lower)}"
    if column.upper < math.inf:
        return f" {number(column.lower)} <= {column.name} <= {number(column.upper)}"
    return (
        f" {column.name} free" if column.lower == -math.inf else f" {column.name} >= {number(column.lower)}"
    )


def _wrapped(pieces: Iterable[str]) -> Iterator[str]:
    line = ""
    for piece in pieces:
        if line and len(line) + len(piece) >= _LINE_LENGTH and piece != "/ 2":
            yield line
            line = "  "
        line += f" {piece}"
    yield line
