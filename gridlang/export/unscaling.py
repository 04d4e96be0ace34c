"""A lowered program in the IR's own units: MW, kV and h."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Sparse, max_at
from gridlang.ir import Program
from gridlang.passes import Lowered


def unscaled(lowered: Lowered, factor: float = 1.0) -> Program:
    """The program whose columns hold the IR's values, and whose objective is `factor` times the IR's.

    `factor` is positive: a program is always minimised, and the writers turn a maximised objective round.
    """
    if not factor > 0:
        raise ValueError("the factor must be positive; for a maximised objective, tell the writer")
    program, scale, gain = lowered.program, lowered.scale, lowered.cost_scale * factor

    def per_unit(matrix: Sparse) -> Sparse:
        matrix = matrix.copy()
        matrix.data /= scale[matrix.indices]
        return matrix

    # With its largest weight at 1, a row mostly reads as it was written.
    rows = per_unit(program.rows)
    sizes = _largest_weights(rows)
    rows.data /= np.repeat(sizes, np.diff(rows.indptr))
    return evolve(
        program,
        cost=program.cost * gain / scale,
        quadratic=program.quadratic * gain / scale**2,
        offset=program.offset * gain,
        lower=program.lower * scale,
        upper=program.upper * scale,
        start=program.start * scale,
        rows=rows,
        row_lower=program.row_lower / sizes,
        row_upper=program.row_upper / sizes,
        cones=evolve(program.cones, matrix=per_unit(program.cones.matrix)),
        terms=tuple(
            evolve(term, matrix=per_unit(term.matrix), gain=term.gain * scale[term.columns])
            for term in program.terms
        ),
    )


def _largest_weights(rows: Sparse) -> Floats:
    sizes = max_at(
        np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), np.abs(rows.data), rows.shape[0]
    )
    return np.where(sizes > 0, sizes, 1.0)
