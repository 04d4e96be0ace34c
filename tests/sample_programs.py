"""Programs for testing backends and file writers."""

import numpy as np
from attrs import evolve
from scipy import sparse

from gridlang.ir.program import Cones, Program

INF = np.inf


def program(cost, rows=(), *, lower=-INF, upper=INF, integer=False, quadratic=0.0, offset=0.0, cones=()):
    """A row is `(lower, weights, upper)`. A cone is `(rotated, [[*weights, constant], ...])`."""
    width = len(cost)

    def each(values, kind=float):
        return np.broadcast_to(values, width).astype(kind)

    entries = [entry for _, cone in cones for entry in cone]
    entries = np.array(entries, float).reshape(len(entries), width + 1)
    return Program(
        cost=each(cost),
        quadratic=each(quadratic),
        offset=offset,
        lower=each(lower),
        upper=each(upper),
        integer=each(integer, bool),
        start=np.clip(0, each(lower), each(upper)),
        column_tags=np.arange(width),
        rows=sparse.csr_array(np.array([row[1] for row in rows], float).reshape(len(rows), width)),
        row_lower=np.array([row[0] for row in rows], float),
        row_upper=np.array([row[2] for row in rows], float),
        row_tags=np.arange(len(rows)),
        cones=Cones(
            sparse.csr_array(entries[:, :-1]),
            entries[:, -1].copy(),
            np.array([len(cone) for _, cone in cones], np.int64),
            np.array([rotated for rotated, _ in cones], bool),
            np.arange(len(cones)),
        ),
    )


def random_program(kind, seed, width=8):
    """A bounded program of the given class, strictly feasible at a whole-numbered point."""
    random = np.random.default_rng(seed)
    inside = random.integers(1, 3, width).astype(float)

    def weights():
        return random.normal(size=width) * (random.random(width) < 0.6)

    rows = []
    for below, above in ((0, 0), (INF, 1), (1, INF), (0.5, 0.7), (INF, 0.4), (0.3, INF)):
        row = weights()
        row[-1 - len(rows) % 2] = 1
        rows.append((row @ inside - below, row, row @ inside + above))
    cones = []
    for rotated in (False, True) if "SOCP" in kind else ():
        matrix = np.array([weights() for _ in range(4)])
        values = np.concatenate([[1.5, 1.0 if rotated else 0.2], random.uniform(-0.5, 0.5, 2)])
        cones.append((rotated, np.column_stack([matrix, values - matrix @ inside])))
        heads = np.diag([2, 1.5, 0.5, 0.5] if rotated else [4, 0.5, -1, 1])
        cones.append((rotated, heads @ np.eye(width + 1)[random.permutation(width)[:4]]))
    return program(
        random.normal(size=width),
        rows,
        lower=-4,
        upper=5,
        integer=np.arange(width) < 3 * kind.startswith("MI"),
        quadratic=random.random(width) * (np.arange(width) % 3 > 0) * ("QP" in kind),
        offset=3.0,
        cones=cones,
    )


def market_split(rows=5, width=40):
    """Easy to satisfy, and far too hard to prove: the least total miss of equations in binaries."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, width))
    targets = weights.sum(axis=1) // 2
    matrix = np.hstack([weights, np.eye(rows), -np.eye(rows)])
    binary = np.arange(width + 2 * rows) < width
    return program(
        ~binary,
        list(zip(targets, matrix, targets, strict=True)),
        lower=0,
        upper=np.where(binary, 1, INF),
        integer=binary,
        offset=1.0,
    )


def shifted(original, rows=0.0, entries=0.0):
    """The program with its rows' limits and its cones' constants moved."""
    return evolve(
        original,
        row_lower=original.row_lower + rows,
        row_upper=original.row_upper + rows,
        cones=evolve(original.cones, constant=original.cones.constant + entries),
    )


def in_other_units(original, sizes):
    """The same program, in which each column's value is `sizes` times as large."""
    return evolve(
        original,
        cost=original.cost / sizes,
        quadratic=original.quadratic / sizes**2,
        lower=original.lower * sizes,
        upper=original.upper * sizes,
        rows=sparse.csr_array(original.rows.toarray() / sizes),
        cones=evolve(original.cones, matrix=sparse.csr_array(original.cones.matrix.toarray() / sizes)),
    )


def takes(backend, problem):
    able, squares = backend.capabilities, problem.quadratic.any()
    return (
        (able.integers or not problem.has_integers)
        and (able.cones or not len(problem.cones))
        and (able.quadratic or not squares)
        and not (squares and problem.has_integers and backend.name == "highs")
    )
