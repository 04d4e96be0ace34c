"""The convex side of a non-convex equation."""

import numpy as np

from gridlang.arrays import Bools, join
from gridlang.ir import FAR, Affine
from gridlang.passes.discrete import Discrete
from gridlang.passes.envelopes import envelope
from gridlang.passes.epigraphs import curvature
from gridlang.passes.rows import add_equalities, add_inequalities, cone_factors
from gridlang.passes.workspace import Rows, Workspace


def add_relaxation(work: Workspace, discrete: Discrete, rows: Rows) -> bool:
    """Add whichever of `body <= 0` and `body >= 0` is convex. Returns whether the equation was weakened.

    Where neither is, the non-linear terms are held within their ranges and their envelopes.
    """
    may_fall, may_rise = np.ones(len(work.down), bool), np.ones(len(work.down), bool)
    for atom in work.problem.atoms:
        if atom.function != "step":
            exact = discrete.covers(atom)
            convex, concave = curvature(work, atom)
            may_fall[atom.columns], may_rise[atom.columns] = convex | exact, concave | exact

    def convex_below(body: Affine) -> Bools:
        return body.all_terms(np.where(body.weights > 0, may_fall[body.columns], may_rise[body.columns]))

    body, negated = rows.body, Rows(-rows.body, rows.tags, -rows.slopes)
    below, above = convex_below(body), convex_below(-body)
    both = below & above
    below = (below | cone_factors(work, body)[0]) & ~both
    above = (above | cone_factors(work, -body)[0]) & ~both & ~below
    add_equalities(work, rows.take(both))
    first_row, first_cone = len(work.rows), len(work.cones)
    add_inequalities(work, rows.take(below))
    add_inequalities(work, negated.take(above))
    if work.capabilities.global_search:
        _make_exact(work, rows.take(~both), first_row, first_cone)
        return not both.all()

    rest = rows.take(~(both | below | above))
    work.add(Rows.helping(_enclosed(work, rest.body, ~(may_fall & may_rise)), rest.tags), equality=True)
    return not both.all()


def _make_exact(work: Workspace, rows: Rows, first_row: int, first_cone: int) -> None:
    """A row that has become one cone is exact once that cone is tight. Any other stays an equation."""
    del work.rows[first_row:]
    for cone in work.cones[first_cone:]:
        work.add_polarity(cone.entries, np.repeat(cone.tags, cone.sizes), up=True)
    is_cone = np.isin(rows.tags, join([cone.tags for cone in work.cones[first_cone:]], np.int64))
    add_equalities(work, rows.take(~is_cone))


def _enclosed(work: Workspace, affine: Affine, curved: Bools) -> Affine:
    """With a new column in place of each `curved` one."""
    columns = work.problem.columns
    for atom in work.problem.atoms if len(affine) else ():
        if (chosen := np.isin(affine.columns, atom.columns[curved[atom.columns]])).any():
            atom = atom.take(np.isin(atom.columns, affine.columns[chosen]))
            own, tags = atom.columns, work.tags_of(atom)
            y = work.builder.add_columns(
                tags, columns.lower[own], columns.upper[own], scale=columns.scale[own]
            )
            low, high = map(atom.by_argument, work.builder.interval(atom.arguments))
            boxed = (
                np.maximum(-low, high) < FAR * atom.by_argument(work.builder.magnitude(atom.arguments))
            ).all(axis=0)
            if boxed.any() and (atom.arity == 1 or atom.function == "product"):
                u = _enclosed(work, atom.take(np.asarray(boxed)).arguments, curved)
                for slopes, least, most in zip(
                    *envelope(atom.function, low[:, boxed], high[:, boxed], atom.parameter), strict=True
                ):
                    rest = Affine.of_columns(y[boxed]) - (u * slopes.ravel()).scatter(
                        np.arange(len(u)) % len(least), len(least)
                    )
                    for side in (rest - most, -rest + least):
                        work.add(Rows.helping(side, tags[boxed]).take(np.isfinite(side.constant)))
            affine = affine.substitute(
                chosen, Affine.of_columns(y[np.searchsorted(own, affine.columns[chosen])])
            )
    return affine
