"""Integers that suit non-linear equations, from a linear program on their tangents.

Where few choices are feasible, as with the taps of regulators under tight voltage limits, the nearest ones seldom are.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, sparse
from gridlang.ir import Program, functions
from gridlang.methods.runtime import Run, solve_whole

_MOST_ROUNDS, _MOST_NODES = 4, 300
_MOST_WORK = 3_000_000
"""Columns times integers."""
_INTEGER_ROOM, _ROOM = 2, 0.5
"""How far the integers and, in their typical sizes, the other columns may move from the relaxed point."""


def suits_tangents(program: Program) -> bool:
    """Whether to try this first. A binary inside a term, such as a switch, changes the equations much."""
    is_binary = program.integer & (program.upper - program.lower <= 1)
    return not any(is_binary[term.matrix.indices].any() for term in program.terms)


def round_on_tangents(program: Program, relaxed: Floats, run: Run) -> Floats | None:
    """A point with whole integers. The tangents are taken again at each one, until the integers stay."""
    if not program.terms or program.width * program.integer.sum() > _MOST_WORK:
        return None
    own = np.arange(program.width) < program.decisions
    room = np.where(program.integer, _INTEGER_ROOM, _ROOM * np.maximum(np.abs(relaxed), 1))
    lower = np.where(
        own, np.maximum(program.lower, np.where(program.integer, np.floor(relaxed), relaxed) - room), -np.inf
    )
    upper = np.where(
        own, np.minimum(program.upper, np.where(program.integer, np.ceil(relaxed), relaxed) + room), np.inf
    )
    run, x, found = run.helper().with_options(gap=run.gap / 10), relaxed, None
    for _ in range(_MOST_ROUNDS):
        linear = evolve(_on_tangents(program, x), lower=lower, upper=upper)
        if (
            not np.isfinite(linear.rows.data).all()
            or (new := solve_whole(linear, run, nodes=_MOST_NODES).x) is None
        ):
            break
        x, before = program.completed(np.where(program.integer, new.round(), new)), found
        if before is not None and np.array_equal(x[program.integer], before[program.integer]):
            break
        found = x
    return found


@np.errstate(all="ignore")
def _on_tangents(program: Program, x: Floats) -> Program:
    cost = program.cost + 2 * program.quadratic * x
    offset = program.offset - float(program.quadratic @ x**2)
    linear = evolve(program, terms=(), cost=cost, quadratic=np.zeros(program.width), offset=offset)
    for term in program.terms:
        count, slopes = (
            len(term.columns),
            functions.gradient(term.function, term.inputs(x), term.parameter) * term.gain,
        )
        summing = sparse.hstack([sparse.diags_array(each) for each in slopes], format="csr")
        own = sparse.csr_array((np.ones(count), (np.arange(count), term.columns)), (count, program.width))
        rows = own - summing @ term.matrix
        linear = linear.with_rows(rows, level := rows @ x, level, program.column_tags[term.columns])
    return linear
