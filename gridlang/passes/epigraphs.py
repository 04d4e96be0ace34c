"""Convex atoms that are wanted low, and concave ones that are wanted high."""

import numpy as np

from gridlang.arrays import Bools
from gridlang.ir import Affine, Atom
from gridlang.passes.cones import add_cones, add_norm_limits
from gridlang.passes.rows import add_inequalities
from gridlang.passes.workspace import Rows, Workspace


def curvature(work: Workspace, atom: Atom) -> tuple[Bools, Bools]:
    """Which elements are convex, and which concave, among the functions that a cone can express."""
    count = len(atom.columns)
    exponent = atom.parameter[0] if atom.function == "power" else None
    convex = np.full(count, atom.function in ("abs", "max", "norm", "cvar") or exponent == 2)
    if exponent == -1:
        convex = work.builder.interval(atom.arguments)[0] >= 0
    return convex, np.full(count, exponent == 0.5)


def add_epigraph(work: Workspace, atom: Atom) -> None:
    """`y >= f(u)` for a convex function, and `y <= sqrt(u)`."""
    count, tags = len(atom.columns), work.tags_of(atom)
    y, u = Affine.of_columns(atom.columns), atom.arguments
    owner = np.arange(len(u)) % count
    one, no_dual = Affine.of_constant(np.ones(count)), np.zeros(count)
    match atom.function:
        case "abs" | "max":
            for sign in (1, -1) if atom.function == "abs" else (1,):
                add_inequalities(work, Rows.helping(u * sign - y.take(owner), tags[owner]))
        case "norm":
            add_norm_limits(work, u, owner, Rows(y, tags, no_dual))
        case "cvar":
            _add_tail_mean(work, atom)
        case _ if atom.parameter[0] == 2:
            add_cones(work, [y, one], u, owner, tags, no_dual)
        case _ if atom.parameter[0] == 0.5:
            add_cones(work, [u, one], y, owner, tags, no_dual)
        case _:
            add_cones(work, [y, u], one, owner, tags, no_dual)


def _add_tail_mean(work: Workspace, atom: Atom) -> None:
    """`cvar(u) = min over t of t + expect(max(u - t, 0)) / (1 - level)` (Rockafellar and Uryasev)."""
    count, tags = len(atom.columns), work.tags_of(atom)
    owner = np.arange(len(atom.arguments)) % count
    scale = work.problem.columns.scale[atom.columns]
    threshold = Affine.of_columns(work.builder.add_columns(tags, scale=scale))
    excess = Affine.of_columns(work.builder.add_columns(tags[owner], 0, scale=scale[owner]))
    add_inequalities(work, Rows.helping(atom.arguments - threshold.take(owner) - excess, tags[owner]))
    shares = np.repeat(atom.parameter[:-1], count) / (1 - atom.parameter[-1])
    mean = threshold + (excess * shares).scatter(owner, count)
    work.add(Rows.helping(mean - Affine.of_columns(atom.columns), tags))


def take_squares_into_objective(work: Workspace, objective: Affine) -> Affine:
    """Move `w * u^2` into the quadratic part, which is kept diagonal by giving each `u` a column."""
    squares = work.defined_by(objective.columns, "power", 2) & (objective.weights > 0)
    u, weights = work.arguments(objective.columns[squares])[0], objective.weights[squares]
    tags = work.problem.columns.tags[objective.columns[squares]]
    defined = np.zeros(len(work.down), bool)
    for atom in work.problem.atoms:
        defined[atom.columns] = True
    plain = u.all_terms(~defined[u.columns])
    direct, general = plain & (u.term_counts() == 1), plain & (u.term_counts() > 1)

    simple = u.take(direct).merged()
    work.squares.append((simple.columns, weights[direct] * simple.weights**2))
    linear: Affine = (simple * (2 * simple.constant) - simple.constant**2) * weights[direct]

    copies = work.builder.add_columns(tags[general], scale=work.builder.magnitude(u.take(general)))
    work.add(Rows.helping(u.take(general) - Affine.of_columns(copies), tags[general]), equality=True)
    work.squares.append((copies, weights[general]))

    squares[squares] = plain
    return (objective.with_terms(~squares) + linear.total()).merged()
