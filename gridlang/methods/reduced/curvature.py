"""When the network's tangent is a bound.

The Lagrangian weighs each atom. Its tangent lies under it at every true point if each weighted atom is convex, or is
part of a cone that is weighted towards its convex side. The multipliers are then a dual point of the cone relaxation.
"""

import numpy as np

from gridlang.arrays import Bools, Ints, add_at, join
from gridlang.ir import Affine, Atom, Template

ANY, POSITIVE, NEGATIVE, ZERO = 0, 1, -1, 2


def cone_rows(template: Template, body: Affine) -> tuple[Bools, Ints]:
    """Which rows are squares against a linear function or one product of positive factors; and those products."""
    columns, body = template.problem.columns, body.merged()
    is_square, is_product, is_other = (np.zeros(template.width, bool) for _ in range(3))
    for atom in template.problem.atoms:
        is_linear = _is_linear(template, atom)
        if atom.function == "product":
            low = atom.by_argument(atom.arguments.interval(columns.lower, columns.upper)[0])
            is_product[atom.columns] = (low >= 0).all(axis=0) & ~is_linear
        is_square[atom.columns] = atom.function == "power" and atom.parameter[0] == 2
        is_other[atom.columns] = ~(is_square[atom.columns] | is_product[atom.columns] | is_linear)

    def count(holds: Bools) -> Ints:
        return add_at(body.rows, holds, len(body)).astype(np.int64)

    squares, products = is_square[body.columns], is_product[body.columns]
    side = np.sign(add_at(body.rows, body.weights * squares, len(body)))[body.rows] * body.weights
    is_cone = (count(squares) > 0) & (count(is_other[body.columns] | (squares & (side <= 0))) == 0)
    is_rotated = (count(products & (side < 0)) == 1) & (count(~squares) == 1) & (body.constant == 0)
    is_cone &= is_rotated | (count(products) == 0)
    return is_cone, body.columns[products & is_cone[body.rows]]


def safe_signs(template: Template, atoms: tuple[Atom, ...], equations: Affine, rows: Affine) -> Ints:
    """For each element of the atoms. `rows` are all that use them."""
    columns = template.problem.columns
    uses = np.bincount(
        join([rows.columns, *(atom.arguments.columns for atom in atoms)], np.int64), minlength=template.width
    )
    is_cone = cone_rows(template, equations)[0]
    # A product counts as part of a cone only if nothing else adds weight to that cone's atoms.
    is_own = equations.all_terms(
        (uses[equations.columns] == 1) | template.problem.variables[equations.columns]
    )
    products = cone_rows(template, equations.take(is_cone & is_own))[1]
    signs = []
    for atom in atoms:
        sign = np.full(
            len(atom.columns), {"norm": POSITIVE, "exp": POSITIVE, "log": NEGATIVE}.get(atom.function, ZERO)
        )
        if atom.function == "product":
            sign[np.isin(atom.columns, products)] = NEGATIVE
        elif atom.function == "power":
            exponent, low = atom.parameter[0], atom.arguments.interval(columns.lower, columns.upper)[0]
            sign[(low >= 0) | (exponent % 1 != 0) | (exponent > 0 and exponent % 2 == 0)] = (
                NEGATIVE if 0 < exponent < 1 else POSITIVE
            )
        signs.append(np.where(_is_linear(template, atom), ANY, sign))
    return join(signs, np.int64)


def _is_linear(template: Template, atom: Atom) -> Bools:
    known = atom.by_argument(atom.arguments.all_terms(template.is_data[atom.arguments.columns]))
    return np.asarray(known.any(axis=0) & (atom.function == "product"))
