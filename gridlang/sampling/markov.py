"""Synthetic years from a historical one, by Monte Carlo simulation of Markov chains."""

import numpy as np

from gridlang.arrays import Floats, Ints

_SEASON_DAYS = 31
"""Long enough to hold varied weather, short enough that sunrise moves little."""


def simulate_years(
    history: Floats, periods_per_day: int, years: int, rng: np.random.Generator, states: int = 20
) -> Floats:
    """Simulate [years * steps, k] values that behave like a [steps, k] history of whole days.

    The peers of a step are the historical values at the same time of day on the 31 days around it. A value's
    rank among its peers, cut into `states` equal bands, is its state. Each column is a Markov chain on those
    states, with transition frequencies counted for each time of day, and a simulated state becomes a value
    by drawing a peer from its band. That keeps the daily and seasonal shape and the range, and the chain
    keeps the persistence from step to step. The weekly cycle is not kept.

    The chains draw their moves through a Gaussian copula with the correlation of the historical ranks, so
    columns that rose and fell together still do, though less closely.
    """
    from scipy.special import ndtr, ndtri

    history = np.asarray(history, np.float64)
    if history.ndim != 2 or not history.size or not np.isfinite(history).all():
        raise ValueError("the history is not a table of finite numbers; give every column in every period")
    steps, columns = history.shape
    if periods_per_day < 1 or steps % periods_per_day:
        raise ValueError(f"{steps} rows do not make days of {periods_per_day} periods; give whole days")
    if years < 1:
        raise ValueError(f"cannot simulate {years} years; ask for at least 1")
    if states < 2:
        raise ValueError(f"a Markov chain cannot move among {states} states; use at least 2")

    peers = _peers(history, periods_per_day)
    ranks = _ranks(history, peers, rng)
    observed = np.minimum((ranks * states).astype(np.int64), states - 1)
    thresholds = _cumulative_transitions(observed, periods_per_day, states)

    # A random mix of the rows of the scores is normal with their correlation, even if that is singular.
    scores = ndtri(np.clip(ranks, 1e-9, 1 - 1e-9))
    mixing = np.linalg.qr(scores / np.linalg.norm(scores, axis=0), mode="r")

    column = np.arange(columns)
    state = observed[-1]
    path = np.empty_like(observed)
    simulated = np.empty((years, steps, columns))
    for year in simulated:
        draws = np.maximum(ndtr(rng.standard_normal((steps, len(mixing))) @ mixing), 1e-300)
        for step, draw in enumerate(draws[..., None]):
            state = path[step] = (thresholds[step % periods_per_day, column, state] < draw).sum(axis=1)
        size = peers.shape[-1]
        picks = (path * size + rng.integers(size, size=path.shape)) // states
        year[:] = np.take_along_axis(peers, picks[..., None], axis=-1)[..., 0]
    return simulated.reshape(-1, columns)


def _peers(history: Floats, periods_per_day: int) -> Floats:
    """[steps, k, peers], ascending. The window stops at the ends, since the history need not be a year."""
    days = history.reshape(-1, periods_per_day, history.shape[1])
    size = min(_SEASON_DAYS, len(days))
    first = np.clip(np.arange(len(days)) - size // 2, 0, len(days) - size)
    windows = np.lib.stride_tricks.sliding_window_view(days, size, axis=0)[first]
    return np.sort(windows.reshape(*history.shape, size))


def _ranks(history: Floats, peers: Floats, rng: np.random.Generator) -> Floats:
    """Each value's place among its peers from 0 to 1, with ties spread at random to keep it uniform."""
    below = (peers < history[..., None]).sum(axis=-1)
    tied = (peers == history[..., None]).sum(axis=-1)
    return np.asarray((below + tied * rng.random(history.shape)) / peers.shape[-1])


def _cumulative_transitions(observed: Ints, periods_per_day: int, states: int) -> Floats:
    """P(state <= j | previous state i), indexed [period, column, i, j]."""
    steps, columns = observed.shape
    counts = np.zeros((periods_per_day, columns, states, states))
    period = np.arange(steps)[:, None] % periods_per_day
    # Joining the end to the start gives every state that can be reached a way out.
    np.add.at(counts, (period, np.arange(columns), np.roll(observed, 1, axis=0), observed), 1)
    cumulative = counts.cumsum(axis=-1)
    return np.asarray(cumulative / np.maximum(cumulative[..., -1:], 1))
