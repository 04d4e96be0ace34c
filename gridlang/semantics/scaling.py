"""The typical size of every column, taken from the model's own numbers so that no base power is asked for."""

from __future__ import annotations

import numpy as np

from gridlang.arrays import Floats, Ints, add_at, join
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.builder import ProblemBuilder
from gridlang.semantics.units import POWER, Dimension
from gridlang.semantics.values import Value

_BASE_RANGE = 1e-12, 1e12
"""In MW. Powers of a base beyond this would overflow or vanish."""
_WIDEST_DROP = 0.2
"""In pu. No flow typically changes a voltage by more along one line."""
_FAR = 30
"""How many times its stated start a plain number's limit may be and still show its size."""


def base_power(
    totals: list[Value], builder: ProblemBuilder, variables: list[tuple[Ints, Dimension]]
) -> float:
    """The geometric mean of one bus's load and the whole network's: flows lie between the two."""
    peaks = [
        np.minimum(np.abs(total.numbers).max(axis=(0, 1)), _BASE_RANGE[1])
        for total in totals
        if total.dimension == POWER and total.frame.size
    ]
    sizes = max(peaks, key=np.sum, default=np.zeros(0))
    if not sizes.any():
        columns, powers = (
            builder.columns,
            join([index for index, dimension in variables if dimension == POWER], np.int64),
        )
        limits = np.abs(np.append(columns.lower[powers], columns.upper[powers]))
        limits = limits[np.isfinite(limits) & (limits > 0)]
        return float(np.median(limits)) if len(limits) else 1.0
    return float(np.clip(sizes.sum() / np.sqrt(np.count_nonzero(sizes)), *_BASE_RANGE))


def set_scales(
    builder: ProblemBuilder, variables: list[tuple[Ints, Dimension]], base: float, per_unit: Affine
) -> None:
    """`per_unit` are the formulation's rows in plain numbers. They show what a weak line can carry."""
    columns = builder.columns
    steepest = np.full(len(columns), 1e-300)
    np.maximum.at(steepest, per_unit.columns, np.abs(per_unit.weights))
    unknown = np.zeros(len(columns), bool)
    for index, dimension in variables:
        powers = dict(dimension)
        lower, upper = np.abs(columns.lower[index]), np.abs(columns.upper[index])
        reach = np.maximum(lower, upper)
        bounded = np.isfinite(reach) & (reach > 0)
        if "kW" in powers and powers.keys() <= {"kW", "h"}:
            typical = np.minimum(base ** powers["kW"], _WIDEST_DROP ** powers["kW"] / steepest[index])
            columns.scale[index] = np.where(bounded, np.clip(reach, 1e-3 * typical, typical), typical)
        else:
            if not powers:
                # A limit far beyond a stated start only stands for none, as in `vmax = 999 pu`.
                start = columns.start[index]
                is_stated = start != np.clip(0, columns.lower[index], columns.upper[index])
                near = np.maximum(np.abs(start), 1)
                reach = np.where(is_stated & (reach > _FAR * near), near, reach)
            columns.scale[index] = np.where(
                bounded & ~columns.integer[index] & ((reach > 10) | (reach < 0.1)), reach, 1
            )
            unknown[index] = ~bounded & bool(powers)
    _scale_atoms(builder)
    if unknown.any():
        inferred = _from_rows(
            Affine.stack([c.body for c in builder.constraints]), np.where(unknown, 0, columns.scale)
        )
        columns.scale[unknown] = inferred[unknown]
        _scale_atoms(builder)


def _scale_atoms(builder: ProblemBuilder) -> None:
    scale = builder.columns.scale
    for atom in builder.atoms:
        sizes = atom.by_argument(atom.arguments.magnitude(scale))
        scale[atom.columns] = functions.magnitude(atom.function, sizes, atom.parameter)


def _from_rows(rows: Affine, scale: Floats) -> Floats:
    """The size at which each column would balance the other terms of its rows, as a geometric mean."""
    logs = np.log(rows.magnitude(scale)[rows.rows] / np.abs(rows.weights))
    counts = np.bincount(rows.columns, minlength=len(scale))
    return np.asarray(np.exp(add_at(rows.columns, logs, len(scale)) / np.maximum(counts, 1)))
