"""The IR for people to read: every scalar under the user's name for it, below its source line."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from gridlang.arrays import Ints
from gridlang.export.names import names_of
from gridlang.ir import Affine, Atom, Constraint, Origin, Problem, Provenance


def problem_text(problem: Problem) -> str:
    provenance, tags = problem.provenance, problem.columns.tags
    decided = np.ones(len(tags), bool)
    for atom in problem.atoms:
        decided[atom.columns] = False
    decisions = np.flatnonzero(decided)
    # Decisions are named first, so that none has to take a number.
    order = np.concatenate([decisions, np.flatnonzero(~decided)])
    given = names_of(tags[order], provenance)
    names = [given[position] for position in np.argsort(order).tolist()]

    lines = ["# Quantities are in MW, kV, h and the units made of them.", "", "columns"]
    lines += _sourced(
        provenance, tags[decisions], [_column(problem, j, names[j]) for j in decisions.tolist()]
    )
    if problem.atoms:
        lines += ["", "atoms"]
    for atom in problem.atoms:
        lines += _sourced(provenance, tags[atom.columns], list(_definitions(atom, names)))
    lines += ["", "constraints"]
    for constraint in problem.constraints:
        lines += _sourced(provenance, constraint.tags, list(_rows(constraint, provenance, names)))
    lines += ["", "minimize"]
    lines += _sourced(provenance, np.array([problem.objective_tag]), _expressions(problem.objective, names))
    return "\n".join([*lines, ""])


def _sourced(provenance: Provenance, tags: Ints, lines: list[str]) -> Iterator[str]:
    for index, group in groupby(
        zip(provenance.origin_index(tags).tolist(), lines, strict=True), lambda pair: pair[0]
    ):
        yield f"  # {_source(provenance.origins[index])}"
        yield from (f"  {line}" for _, line in group)


def _source(origin: Origin) -> str:
    if origin.span is None:
        return origin.name
    span, use = origin.span, origin.use
    used = f" (for {use.source.name}:{use.line})" if use and use.line and use[:2] != span[:2] else ""
    return (
        f"{span.source.name}:{span.line}{used}: {span.source.line(span.line).strip()}"
        if span.line
        else f"{span}"
    )


def _column(problem: Problem, index: int, name: str) -> str:
    lower, upper = problem.columns.lower[index], problem.columns.upper[index]
    text = f"{name}: integer" if problem.columns.integer[index] else name
    if lower == upper:
        return f"{text} = {_number(lower)}"
    return (
        text
        if lower == -math.inf and upper == math.inf
        else f"{text} in {_number(lower)} .. {_number(upper)}"
    )


def _definitions(atom: Atom, names: Sequence[str]) -> Iterator[str]:
    arguments, count = _expressions(atom.arguments, names), len(atom.columns)
    parameters = f"; {', '.join(map(_number, atom.parameter))}" if len(atom.parameter) else ""
    for element, column in enumerate(atom.columns.tolist()):
        yield f"{names[column]} = {atom.function}({', '.join(arguments[element::count])}{parameters})"


def _rows(constraint: Constraint, provenance: Provenance, names: Sequence[str]) -> Iterator[str]:
    body, count = constraint.body, len(constraint.tags)
    prefix = "lazy " * constraint.lazy + "relax " * constraint.relaxed
    sides = _expressions(body.with_constant(np.zeros(count)), names)
    conditions = [""] * count if constraint.when is None else _expressions(constraint.when, names)
    for name, side, constant, condition in zip(
        names_of(constraint.tags, provenance), sides, body.constant.tolist(), conditions, strict=True
    ):
        row = f"{prefix}{name}: {side} {'==' if constraint.equality else '<='} {_number(-constant)}"
        yield f"{row} when {condition}" if condition else row


def _expressions(affine: Affine, names: Sequence[str]) -> list[str]:
    affine = affine.merged()
    parts: list[list[str]] = [[] for _ in range(len(affine))]
    for row, column, weight in zip(
        affine.rows.tolist(), affine.columns.tolist(), affine.weights.tolist(), strict=True
    ):
        parts[row].append(f"{_signed(weight).removesuffix(' 1')} {names[column]}")
    for terms, constant in zip(parts, affine.constant.tolist(), strict=True):
        if constant or not terms:
            terms.append(_signed(constant))
        terms[0] = terms[0][0].strip("+") + terms[0][2:]
    return [" ".join(terms) for terms in parts]


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {_number(abs(value))}"


def _number(value: float) -> str:
    return f"{value + 0.0:.8g}"
