"""A program's terms as equations, in the functions that SCIP and Gurobi have."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from gridlang.ir import Program

_INVERSE_RANGES = {
    "atan": (-math.pi / 2, math.pi / 2),
    "asin": (-math.pi / 2, math.pi / 2),
    "acos": (0, math.pi),
}


def term_equations(program: Program, variables: Sequence[Any], library: Any) -> Iterator[tuple[str, Any]]:
    """Expressions that are zero (`==`) or at most zero (`<=`). `library` has the solver's exp, log, sin and cos."""
    for term in program.terms:
        matrix, count = term.matrix, len(term.columns)
        arguments = [
            sum(
                (float(w) * variables[j] for j, w in zip(matrix.indices[a:b], matrix.data[a:b], strict=True)),
                c,
            )
            for a, b, c in zip(matrix.indptr, matrix.indptr[1:], term.constant.tolist(), strict=False)
        ]
        for index, (column, gain) in enumerate(zip(term.columns.tolist(), term.gain.tolist(), strict=True)):
            y, u = variables[column] * (1 / gain), arguments[index]
            match term.function:
                case "product":
                    yield "==", y - u * arguments[count + index]
                case "power" if term.parameter[0] == 2:
                    yield "==", y - u * u
                case "power" if term.parameter[0] == -1:
                    yield "==", y * u - 1
                case "power":
                    yield "==", y - u ** float(term.parameter[0])
                case "tan":
                    yield "==", y * library.cos(u) - library.sin(u)
                case "atan" | "asin" | "acos":
                    sine, cosine, (low, high) = library.sin(y), library.cos(y), _INVERSE_RANGES[term.function]
                    yield (
                        "==",
                        {"atan": u * cosine - sine, "asin": sine - u, "acos": cosine - u}[term.function],
                    )
                    yield from (("<=", low - y), ("<=", y - high))
                case _:
                    yield "==", y - getattr(library, term.function)(u)
