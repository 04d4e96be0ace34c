"""Correlations among weighted scenarios: how far a smaller set misses them, and weights that restore them."""

import numpy as np

from gridlang.arrays import Floats, Ints

_WEAK, _STANDARD_ERRORS = 0.2, 4
_LEAST_SHARE, _FIRMNESS = 0.1, 100.0


def correlations(values: Floats, weights: Floats) -> Floats:
    """Of [n, periods, k] values around each period's mean. A constant has none."""
    scores = _scores(values, weights) * np.sqrt(weights / values.shape[1])[:, None, None]
    return np.asarray(np.tensordot(scores, scores, ((0, 1), (0, 1))))


def related_pairs(values: Floats, weights: Floats) -> Ints:
    """The [2, pairs] quantities whose correlation is neither weak nor a matter of chance."""
    least = max(_WEAK, _STANDARD_ERRORS * np.sqrt(weights @ weights / values.shape[1]))
    return np.array(np.nonzero(np.triu(np.abs(correlations(values, weights)) >= least, 1)))


def matching_weights(values: Floats, weights: Floats, kept: Ints, shares: Floats) -> Floats:
    """Probabilities near `shares` with which the `kept` scenarios have the related quantities' moments.

    Those are the means, the variances and the correlations. No scenario falls under a tenth of its share.
    """
    from scipy.optimize import lsq_linear

    first, second = related_pairs(values, weights)
    scores, related = _scores(values, weights), np.union1d(first, second)
    products = scores[..., np.append(related, first)] * scores[..., np.append(related, second)]
    moments = np.column_stack(
        [np.ones(len(values)), scores[..., related].mean(axis=1), products.mean(axis=1)]
    )
    root = np.sqrt(shares)
    rows = np.vstack([np.diag(root), _FIRMNESS * moments[kept].T * shares])
    factors = lsq_linear(rows, np.append(root, _FIRMNESS * weights @ moments), (_LEAST_SHARE, np.inf)).x
    return np.asarray(factors * shares / (factors @ shares))


def _scores(values: Floats, weights: Floats) -> Floats:
    centred = values - np.tensordot(weights, values, 1)
    spread = np.sqrt(np.tensordot(weights, centred**2, 1).mean(axis=0))
    return np.asarray(centred / np.where(spread > 1e-9 * np.abs(values).max(axis=(0, 1)), spread, np.inf))
