"""The typical size of every column, taken from the model's own numbers so that no base power is asked for.

A range can make a size smaller but never larger, since a generous one only means "no limit". Where the numbers
leave a size open it is guessed low: a solution shows a size that is too small, and hides one that is too large.
"""

import numpy as np

from gridlang.arrays import Bools, Floats, Ints, add_at, join
from gridlang.ir import Affine, ProblemBuilder, scale_atoms
from gridlang.semantics.values import Value
from gridlang.units import POWER, Dimension

_BASE_RANGE = 1e-12, 1e12
"""In MW. Powers of a base beyond this would overflow or vanish."""
_WIDEST_DROP = 0.2
"""In pu. No flow typically changes a voltage by more along one line."""
_NEAR = 30
"""How many times its stated start a library's plain number may reach, and still show its size by that."""
_MOST_ROUNDS, _MOST_SPREAD = 8, 100


def set_scales(
    builder: ProblemBuilder, variables: list[tuple[Ints, Dimension]], totals: list[Value], per_unit: Affine
) -> float:
    """Returns the base power. `per_unit` are the formulation's plain rows, which show what a line can carry."""
    columns = builder.columns
    steepest = np.full(len(columns), 1e-300)
    np.maximum.at(steepest, per_unit.columns, np.abs(per_unit.weights))
    powers = join([index for index, dimension in variables if dimension == POWER], np.int64)
    base = _base_of_loads(totals) or _base_of_lines(builder, powers, _WIDEST_DROP / steepest[powers])
    unknown = np.zeros(len(columns), bool)
    for index, dimension in variables:
        exponents, reach = dict(dimension), _reach(builder, index)
        if base and "kW" in exponents and exponents.keys() <= {"kW", "h"}:
            typical = np.minimum(base ** exponents["kW"], _WIDEST_DROP ** exponents["kW"] / steepest[index])
            columns.scale[index] = np.clip(reach, 1e-3 * typical, typical)
        elif not len(index) or columns.integer[index[0]]:
            continue
        elif exponents or builder.provenance.by_user(columns.tags[index[:1]])[0]:
            unknown[index] = True
        else:
            start = columns.start[index]
            is_stated = start != np.clip(0, columns.lower[index], columns.upper[index])
            near = np.maximum(np.abs(start), 1)
            reach = np.where(np.isinf(reach) | (is_stated & (reach > _NEAR * near)), near, reach)
            columns.scale[index] = np.where((reach > 10) | (reach < 0.1), reach, 1)
    if unknown.any():
        _infer(builder, unknown, [index for index, _ in variables if unknown[index].any()])
    scale_atoms(builder.atoms, columns.scale)
    return base or (float(np.median(columns.scale[powers])) if len(powers) else 1.0)


def _reach(builder: ProblemBuilder, index: Ints) -> Floats:
    reach = np.maximum(np.abs(builder.columns.lower[index]), np.abs(builder.columns.upper[index]))
    return np.where(reach > 0, reach, np.inf)


def _base_of_loads(totals: list[Value]) -> float | None:
    """The geometric mean of one bus's load and the whole network's: flows lie between the two."""
    peaks = [
        np.minimum(np.abs(total.numbers).max(axis=(0, 1)), _BASE_RANGE[1])
        for total in totals
        if total.dimension == POWER and total.frame.size
    ]
    sizes = max(peaks, key=np.sum, default=np.zeros(0))
    return (
        float(np.clip(sizes.sum() / np.sqrt(np.count_nonzero(sizes)), *_BASE_RANGE)) if sizes.any() else None
    )


def _base_of_lines(builder: ProblemBuilder, powers: Ints, carried: Floats) -> float | None:
    """With no load, the devices' limits, as far as the lines can carry them."""
    carried = carried[carried < _BASE_RANGE[1]]
    if not len(carried):
        return None
    limits = np.abs(np.append(builder.columns.lower[powers], builder.columns.upper[powers]))
    limits = limits[np.isfinite(limits) & (limits > 0)]
    return float(min(np.median(limits) if len(limits) else 1.0, np.median(carried)))


def _infer(builder: ProblemBuilder, unknown: Bools, variables: list[Ints]) -> None:
    """Each column gets a size at which it balances what is known in its rows. That sizes others in turn."""
    columns, scale = builder.columns, builder.columns.scale
    parts = [(c.body, c.equality, False) for c in builder.constraints]
    parts += [(atom.arguments, False, True) for atom in builder.atoms]
    parts = [part for part in parts if unknown[part[0].columns].any()]
    rows = Affine.stack([body for body, _, _ in parts]).merged()
    demand, room = _demands(
        builder, rows, *(join([np.full(len(p[0]), p[k]) for p in parts], bool) for k in (1, 2))
    )
    reach, weights = _reach(builder, np.arange(len(columns))), np.abs(rows.weights)
    own = np.where(columns.start != 0, np.abs(columns.start), np.where(reach < 1, reach, np.nan))
    for _ in range(_MOST_ROUNDS):
        scale_atoms(builder.atoms, scale)
        known = ~unknown & ~columns.integer
        for atom in builder.atoms:
            sized = (known | columns.integer)[atom.arguments.columns]
            known[atom.columns] &= atom.by_argument(atom.arguments.all_terms(sized)).all(axis=0)
        others = demand + add_at(rows.rows, weights * (scale * known)[rows.columns], len(rows))
        size, allowed = others[rows.rows] / weights, room[rows.rows] / weights
        size = np.where(size > 0, size, np.where((allowed > 0) & (allowed < 1), allowed, np.nan))
        least, most = own.copy(), own.copy()
        np.fmin.at(least, rows.columns, size)
        np.fmax.at(most, rows.columns, size)
        found = unknown & np.isfinite(least)
        if not found.any():
            break
        scale[found] = np.minimum(np.clip(np.minimum(1, _MOST_SPREAD * least), least, most), reach)[found]
        unknown = unknown & ~found
    for index in variables:
        done, left = index[~unknown[index]], index[unknown[index]]
        scale[left] = np.minimum(np.median(scale[done]) if len(done) else 1, reach[left])
        scale[index[(scale[index] >= 0.1) & (scale[index] <= 10)]] = 1


def _demands(
    builder: ProblemBuilder, rows: Affine, equality: Bools, argument: Bools
) -> tuple[Floats, Floats]:
    """What each row's constant and integers ask of its other terms, and what they only allow them."""
    columns = builder.columns
    whole = rows.with_terms(columns.integer[rows.columns])
    low, high = whole.interval(*(np.clip(end, columns.lower, columns.upper) for end in (-1, 1)))
    demand = np.where(equality, np.maximum(-low, high), np.maximum(high, 0))
    return np.where(np.isfinite(demand) & ~argument, demand, 0), np.maximum(-low, high)
