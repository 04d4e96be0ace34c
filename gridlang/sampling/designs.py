"""Uniform samples, and the re-ordering that gives samples a target correlation."""

from typing import Literal

import numpy as np

from gridlang.arrays import Floats

_ATTEMPTS = 5
_ACCEPTABLE_MISS = 0.01
_ROUNDS = 100
_PATIENCE = 10
"""Rounds without a gain after which the target is taken to be as near as it gets."""
_CLOSE_ENOUGH = 1e-4
_ROUNDING = 1e-8


def uniforms(
    method: Literal["monte_carlo", "latin_hypercube"], count: int, dimensions: int, rng: np.random.Generator
) -> Floats:
    """Draw [count, dimensions] numbers strictly inside (0, 1), so that every quantile of them is finite.

    A Latin hypercube has, in each column, one number in each interval (i / count, (i + 1) / count).
    """
    if method not in ("monte_carlo", "latin_hypercube"):
        raise ValueError(f"there is no sampling method {method!r}; use monte_carlo or latin_hypercube")
    if count < 1:
        raise ValueError(f"cannot draw {count} samples; ask for at least 1")
    if dimensions < 0:
        raise ValueError(f"cannot sample {dimensions} quantities; ask for 0 or more")
    draws = rng.random((count, dimensions))
    if method == "latin_hypercube":
        # Two lines here spare the slow import of scipy.stats.qmc.
        strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], draws.shape), axis=0)
        draws = (strata + draws) / count
    return np.clip(draws, np.finfo(np.float64).epsneg, np.nextafter(1, 0))


def correlate(samples: Floats, target: Floats, rng: np.random.Generator) -> Floats:
    """Re-order each column of [count, k] samples to bring their Pearson correlation near a [k, k] target.

    Iman-Conover: uncorrelated normal scores S are mixed into S W^(1/2), which has correlation W, and the
    samples are put in the same rank order. Their own correlation R differs from W unless they are normal, so
    W starts at the target and is corrected by target - R until R stops improving.

    The values in a column never change, so a target may be out of reach: skewed columns limit how negative a
    correlation can be, and count <= k limits the rank of R. The nearest order found is then returned.
    Constant columns have no correlation and are left out.
    """
    result, target = np.array(samples, np.float64), np.asarray(target, np.float64)
    if result.ndim != 2 or not result.size or not np.isfinite(result).all():
        raise ValueError("the samples are not a table of finite numbers; give one row for each sample")
    check_correlation(target, result.shape[1])
    varying = np.ptp(result, axis=0) > 0
    if varying.sum() > 1:
        result[:, varying] = _reorder(result[:, varying], target[np.ix_(varying, varying)], rng)
    return result


def check_correlation(target: Floats, size: int) -> None:
    if target.shape != (size, size):
        raise ValueError(
            f"the correlation matrix has shape {target.shape} for {size} quantities; make it {size} by {size}"
        )
    if not (np.abs(target) <= 1 + _ROUNDING).all():
        raise ValueError("a correlation is missing or out of range; give numbers from -1 to 1")
    if np.abs(target.diagonal() - 1).max() > _ROUNDING:
        raise ValueError("a quantity's correlation with itself is not 1; put 1 along the diagonal")
    if np.abs(target - target.T).max() > _ROUNDING:
        raise ValueError("the correlation matrix is not symmetric; make entry (i, j) equal entry (j, i)")
    if (least := np.linalg.eigvalsh(target)[0]) < -_ROUNDING * size:
        raise ValueError(
            f"the correlations contradict each other (the matrix has eigenvalue {least:.3g}); "
            "weaken the strongest or check their signs"
        )


def _reorder(samples: Floats, target: Floats, rng: np.random.Generator) -> Floats:
    """An outlier in an unlucky row can stall the corrections, so try fresh scores where that can help."""
    count, columns = samples.shape
    ascending = np.sort(samples, axis=0)
    best, least_miss = samples, np.inf
    for _ in range(_ATTEMPTS if count > columns else 1):
        trial = _follow_scores(ascending, _uncorrelated_scores(count, columns, rng), target)
        if (miss := np.abs(target - np.corrcoef(trial, rowvar=False)).max()) < least_miss:
            best, least_miss = trial, miss
        if least_miss < _ACCEPTABLE_MISS:
            break
    return best


def _follow_scores(ascending: Floats, scores: Floats, target: Floats) -> Floats:
    working, best, least_error, stalled = target, ascending, np.inf, 0
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(working)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        root /= np.linalg.norm(root, axis=0)  # Dropping negative eigenvalues disturbs the unit diagonal.
        trial = np.empty_like(ascending)
        np.put_along_axis(trial, np.argsort(scores @ root, axis=0), ascending, axis=0)
        miss = target - np.corrcoef(trial, rowvar=False)
        error = float(np.linalg.norm(miss))
        stalled = 0 if error < 0.99 * least_error else stalled + 1
        if error < least_error:
            best, least_error = trial, error
        if stalled == _PATIENCE or least_error < _CLOSE_ENOUGH:
            break
        # R moves in jumps, so a full correction can hop back and forth over the target.
        working = root.T @ root + miss / (1 + stalled)
    return best


def _uncorrelated_scores(count: int, columns: int, rng: np.random.Generator) -> Floats:
    """Normal scores with orthonormal centred columns, or as near to that as too few rows allow."""
    scores = rng.standard_normal((count, columns))
    left, _, right = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    rank = min(count - 1, columns)
    return np.asarray(left[:, :rank] @ right[:rank], np.float64)
