"""The same tight cone in other entries, in which ranges pass through it better.

With `u' = u - g b` and `a' = a - 2 g @ u + |g|^2 b`, the equation `u @ u = a b` is also `u' @ u' = a' b`, for any `g`.
Where a row of the program has the form of `a'`, it names `a'` by one column. On a feeder that row is the voltage drop,
and the new entries are the line's receiving end, whose flow does not depend on the line's own loss.
"""

import numpy as np
from attrs import frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, add_at, ranges, sparse
from gridlang.ir import Program


@frozen(eq=False)
class Rotations:
    """`matrix @ x + constant` holds each `a'`, then each `u'`. `factors` are the entries `b`, among the cones'.

    `rows @ x + shares @ u'` are the program's rows `sources` with `u'` in place of `u` and `b`.
    """

    matrix: Sparse
    constant: Floats
    factors: Ints
    sizes: Ints
    sources: Ints
    rows: Sparse
    shares: Sparse


def rotations(program: Program, tight: Bools) -> Rotations:
    cones, matrix = program.cones, program.cones.matrix
    is_single = (np.diff(matrix.indptr) == 1) & (cones.constant == 0)
    column, weight = np.zeros(len(is_single), np.int64), np.ones(len(is_single))
    column[is_single], weight[is_single] = (
        each[matrix.indptr[:-1][is_single]] for each in (matrix.indices, matrix.data)
    )
    heads = np.flatnonzero((tight & cones.rotated)[cones.owners] & ~cones.tails & is_single)
    heads = heads[program.lower[column[heads]] <= 0]
    equations = np.flatnonzero(program.row_lower == program.row_upper)

    # Each equation that holds a cone's `b` and some of its `u` suggests a `g`.
    found = program.rows[equations][:, column[heads]].tocoo()
    row, b = equations[found.row], heads[found.col]
    first, sizes = cones.starts[cones.owners[b]], cones.sizes[cones.owners[b]] - 2
    u, pair, every = ranges(first + 2, sizes), np.repeat(np.arange(len(b)), sizes), np.arange(len(b))
    slopes = _at(program.rows, row[pair], column[u]) / weight[u] * is_single[u]
    norms = add_at(pair, slopes**2, len(b))
    share = np.where(norms > 0, 4 * found.data / weight[b] / np.where(norms > 0, norms, 1), 0)
    g = -slopes * share[pair] / 2
    mixing = sparse.csr_array(
        (
            np.concatenate([np.ones(len(b)), -2 * g, add_at(pair, g**2, len(b))]),
            (np.concatenate([every, pair, every]), np.concatenate([2 * first + 1 - b, u, b])),
        ),
        (len(b), len(is_single)),
    )
    new_heads = _difference(mixing @ matrix, sparse.diags_array(share) @ program.rows[row])
    constants = mixing @ cones.constant + share * program.row_lower[row]
    kept = (
        (norms > 0)
        & (np.diff(new_heads.indptr) <= 1)
        & (_at(new_heads, every, column[2 * first + 1 - b]) == 0)
    )
    u, g, own_b = u[kept[pair]], g[kept[pair]], b[pair][kept[pair]]
    tails = sparse.csr_array(matrix[u] - sparse.diags_array(g) @ matrix[own_b])

    uses = program.rows[:, column[u]].tocoo()
    expected = -uses.data * (g * weight[own_b] / weight[u])[uses.col]
    fits = np.abs(_at(program.rows, uses.row, column[own_b][uses.col]) - expected) < 1e-9 * np.abs(expected)
    sources, position = np.unique(uses.row[fits], return_inverse=True)
    shares = sparse.csr_array(
        ((uses.data / weight[u][uses.col])[fits], (position, uses.col[fits])), (len(sources), len(u))
    )
    return Rotations(
        sparse.vstack([new_heads[kept], tails], format="csr"),
        np.append(constants[kept], cones.constant[u]),
        b[kept],
        sizes[kept],
        sources,
        _difference(program.rows[sources], shares @ tails),
        shares,
    )


def _at(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0)


def _difference(one: Sparse, other: Sparse) -> Sparse:
    """Without the terms that cancel but for rounding."""
    difference = one - other
    return sparse.csr_array(difference.multiply(abs(difference) > 1e-10 * (abs(one) + abs(other))))
