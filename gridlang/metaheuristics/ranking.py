"""Choosing among the rows of a [points, objectives] matrix in which every objective is minimised."""

import numpy as np

from gridlang.arrays import Bools, Floats

_ROUNDING = 1e-12
"""A column whose relative spread is below this is constant: normalising would rank points by noise."""
_RECIPROCAL_TOLERANCE = 0.025
"""Lets 0.33 stand for 1/3 and 0.14 for 1/7."""
_RANDOM_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49)
"""Saaty's mean consistency index of random matrices of size 3 to 10. The last serves for larger ones."""
_MOST_INCONSISTENCY = 0.1


def non_dominated(matrix: Floats, tolerance: float | Floats = 0.0) -> Bools:
    """Mark the points that no other matches or beats in every objective. Of duplicates the first is kept.

    Differences up to `tolerance`, which is absolute and may be given for each objective, count as ties.
    """
    matrix, slack = _objectives(matrix), np.asarray(tolerance, np.float64)
    if slack.shape not in ((), matrix.shape[1:]) or not (slack >= 0).all():
        raise ValueError("the tolerance is negative or of the wrong length; give 0 or more, once or for each")
    kept = np.zeros(len(matrix), np.bool_)
    # Ties within a tolerance are not transitive, so comparing all pairs at once could discard every point.
    for index, point in enumerate(matrix):
        if not (matrix[kept] <= point + slack).all(axis=1).any():
            kept &= ~(point <= matrix + slack).all(axis=1)
            kept[index] = True
    return kept


def entropy_weights(matrix: Floats) -> Floats:
    """Weigh each objective by how unevenly its benefit y = max(column) - value falls on the n points.

    With shares p = y / sum(y), the entropy is e = -sum(p ln p) / ln n and the weight is proportional to
    1 - e. A constant column gets no weight, unless all are constant and share it equally.
    """
    benefit = _benefit(matrix)
    count, objectives = benefit.shape
    varying = benefit.any(axis=0)
    if not varying.any():
        return np.full(objectives, 1 / objectives)
    shares = _ratio(benefit, benefit.sum(axis=0))
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=0) / np.log(count)
    information = np.where(varying, 1 - entropy, 0)
    return np.asarray(information / information.sum())


def ahp_weights(comparisons: Floats) -> Floats:
    """Weights by the analytic hierarchy process: entry (i, j) is how many times i matters more than j.

    They are the principal eigenvector, scaled to add up to 1. Its eigenvalue L gives the consistency ratio
    (L - n) / (n - 1) / (the same for random judgements), which may be at most 0.1.
    """
    matrix = np.asarray(comparisons, np.float64)
    if matrix.ndim != 2 or not matrix.size or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the comparison matrix is not square; give a row and a column for each objective")
    if not (np.isfinite(matrix) & (matrix > 0)).all():
        raise ValueError("a comparison is not a positive number; give ratios such as 5 or 1/5")
    if len(wrong := np.argwhere(np.abs(matrix * matrix.T - 1) > _RECIPROCAL_TOLERANCE)):
        row, column = wrong[0]
        mend = 1 if row == column else 1 / matrix[row, column]
        raise ValueError(
            f"the comparison matrix is not reciprocal; put {mend:.3g} in row {column + 1}, column {row + 1}"
        )
    values, vectors = np.linalg.eig(matrix)
    principal, size = values.real.argmax(), len(matrix)
    if size > 2:
        random_index = _RANDOM_INDEX[min(size - 3, len(_RANDOM_INDEX) - 1)]
        ratio = (values[principal].real - size) / (size - 1) / random_index
        if ratio > _MOST_INCONSISTENCY:
            raise ValueError(
                f"the comparisons have consistency ratio {ratio:.3f}, over {_MOST_INCONSISTENCY}; "
                "revise them so that (i over j) times (j over k) is near (i over k)"
            )
    weights = vectors[:, principal].real
    return np.asarray(weights / weights.sum(), np.float64)


def topsis(matrix: Floats, weights: Floats) -> Floats:
    """The closeness of each point to the ideal, from 0 to 1. The greatest is best.

    Each column's benefit y = max(column) - value becomes g = weight * y / |y|. With D+ and D- the Euclidean
    distances from a row of g to the best and the worst of each column, closeness is D- / (D+ + D-).
    Points that do not differ are all ideal, and get 1.
    """
    benefit = _benefit(matrix)
    scores = _shares(weights, benefit.shape[1]) * _ratio(benefit, np.linalg.norm(benefit, axis=0))
    to_best = np.linalg.norm(scores - scores.max(axis=0), axis=1)
    to_worst = np.linalg.norm(scores - scores.min(axis=0), axis=1)
    return 1 - _ratio(to_best, to_best + to_worst)


def grey_target(matrix: Floats, weights: Floats) -> Floats:
    """The distance of each point from the bullseye. The least is best.

    Each column becomes the effect r = (mean - value) / max|mean - value|, which rewards a point better than
    the mean and penalises a worse one. The bullseye r* has the greatest effect of each column, and the
    distance is sqrt(sum(weight * (r - r*)^2)) with weights scaled to add up to 1.
    """
    benefit = _benefit(matrix)
    centred = benefit - benefit.mean(axis=0)
    effect = _ratio(centred, np.abs(centred).max(axis=0))
    return np.asarray(np.sqrt((effect - effect.max(axis=0)) ** 2 @ _shares(weights, benefit.shape[1])))


def _objectives(matrix: Floats) -> Floats:
    matrix = np.asarray(matrix, np.float64)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError("there is no table of points to rank; give at least one row of objective values")
    if not np.isfinite(matrix).all():
        raise ValueError("an objective is missing or infinite; leave out the points that were not solved")
    return matrix


def _benefit(matrix: Floats) -> Floats:
    """How much better each value is than the worst in its column."""
    matrix = _objectives(matrix)
    varying = np.ptp(matrix, axis=0) > _ROUNDING * np.abs(matrix).max(axis=0)
    return np.where(varying, matrix.max(axis=0) - matrix, 0)


def _shares(weights: Floats, objectives: int) -> Floats:
    weights = np.asarray(weights, np.float64)
    if weights.shape != (objectives,):
        raise ValueError(f"there are {weights.size} weights for {objectives} objectives; give one for each")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise ValueError("the weights are negative, missing or all 0; give 0 or more, and one above 0")
    return np.asarray(weights / weights.sum())


def _ratio(part: Floats, whole: Floats) -> Floats:
    """part / whole, with 0 / 0 as 0."""
    return part / np.where(whole > 0, whole, 1)
