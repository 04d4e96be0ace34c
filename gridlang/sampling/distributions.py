"""Probability distributions of one variable, sampled by passing uniform numbers to `quantile`.

Parameters may be arrays, which broadcast against each other and against the argument.
"""

from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from gridlang.arrays import Floats

_LEAST_MASS = 1e-9
"""Below this, too few floating-point numbers lie between two values of a cdf to sample from."""


def _floats(value: ArrayLike) -> Floats:
    return np.asarray(value, np.float64)


def _sorted(values: ArrayLike) -> Floats:
    return np.sort(np.atleast_1d(_floats(values)))


def _require(condition: ArrayLike, message: str) -> None:
    if not np.all(condition):
        raise ValueError(message)


def _require_matching(name: str, *parameters: Floats) -> None:
    try:
        np.broadcast(*parameters)
    except ValueError:
        shapes = " and ".join(str(parameter.shape) for parameter in parameters if parameter.ndim)
        raise ValueError(
            f"the {name} distribution has parameters of shapes {shapes}; give them the same length"
        ) from None


def _require_parameters(name: str, *parameters: Floats) -> None:
    _require_matching(name, *parameters)
    _require(
        [np.isfinite(parameter).all() for parameter in parameters],
        f"the {name} distribution has a missing or infinite value; give finite numbers",
    )


class Distribution(ABC):
    """The law of a random variable X."""

    def quantile(self, u: ArrayLike) -> Floats:
        """The least x with P(X <= x) >= u."""
        u = _floats(u)
        _require((u >= 0) & (u <= 1), "a probability lies outside 0 to 1; give a fraction, such as 0.95")
        return _floats(self._quantile(u))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return _floats(self._cdf(_floats(x)))

    def density(self, x: ArrayLike) -> Floats:
        """The derivative of the cdf, which is infinite at the value of a variable with no spread."""
        return _floats(self._density(_floats(x)))

    @abstractmethod
    def _quantile(self, u: Floats) -> ArrayLike: ...

    @abstractmethod
    def _cdf(self, x: Floats) -> ArrayLike: ...

    @abstractmethod
    def _density(self, x: Floats) -> ArrayLike: ...


def _standardise(x: Floats, origin: Floats, width: Floats) -> Floats:
    """(x - origin) / width, where a width of zero makes a step from -inf to +inf at the origin."""
    step = np.where(x >= origin, np.inf, -np.inf)
    with np.errstate(over="ignore"):
        return np.where(width > 0, (x - origin) / np.where(width > 0, width, 1), step)


def _stretch(standard_density: ArrayLike, x: Floats, origin: Floats, width: Floats) -> Floats:
    """The density of origin + width * Z from that of Z."""
    spike = np.where(x == origin, np.inf, 0)
    return np.where(width > 0, _floats(standard_density) / np.where(width > 0, width, 1), spike)


@attrs.frozen(eq=False)
class Normal(Distribution):
    """Density proportional to exp(-((x - mean) / sd)^2 / 2). With sd = 0 the value is the mean."""

    mean: Floats = attrs.field(converter=_floats)
    sd: Floats = attrs.field(converter=_floats)

    def __attrs_post_init__(self) -> None:
        _require_parameters("normal", self.mean, self.sd)
        _require(self.sd >= 0, "the normal distribution has a negative standard deviation; give 0 or more")

    def _quantile(self, u: Floats) -> ArrayLike:
        from scipy.special import ndtri

        return self.mean + self.sd * np.where(self.sd > 0, ndtri(u), 0)

    def _cdf(self, x: Floats) -> ArrayLike:
        from scipy.special import ndtr

        return _floats(ndtr(_standardise(x, self.mean, self.sd)))

    def _density(self, x: Floats) -> ArrayLike:
        z = _standardise(x, self.mean, self.sd)
        return _stretch(np.exp(-z * z / 2) / np.sqrt(2 * np.pi), x, self.mean, self.sd)


@attrs.frozen(eq=False)
class Uniform(Distribution):
    """Constant density from low to high, which may be equal."""

    low: Floats = attrs.field(converter=_floats)
    high: Floats = attrs.field(converter=_floats)

    def __attrs_post_init__(self) -> None:
        _require_parameters("uniform", self.low, self.high)
        _require(self.low <= self.high, "the uniform distribution has low above high; swap the limits")

    def _quantile(self, u: Floats) -> ArrayLike:
        return np.minimum(self.low + u * (self.high - self.low), self.high)

    def _cdf(self, x: Floats) -> ArrayLike:
        return np.clip(_standardise(x, self.low, self.high - self.low), 0, 1)

    def _density(self, x: Floats) -> ArrayLike:
        return _stretch((self.low <= x) & (x <= self.high), x, self.low, self.high - self.low)


@attrs.frozen(eq=False)
class Weibull(Distribution):
    """P(X > x) = exp(-(x / scale)^shape) for x >= 0: the usual law of wind speed."""

    shape: Floats = attrs.field(converter=_floats)
    scale: Floats = attrs.field(converter=_floats)

    def __attrs_post_init__(self) -> None:
        _require_parameters("Weibull", self.shape, self.scale)
        _require(
            (self.shape > 0) & (self.scale > 0),
            "the Weibull distribution has a shape or scale of 0 or less; make both positive",
        )

    def _quantile(self, u: Floats) -> ArrayLike:
        with np.errstate(divide="ignore"):
            return self.scale * (-np.log1p(-u)) ** (1 / self.shape)

    def _cdf(self, x: Floats) -> ArrayLike:
        return -np.expm1(-((np.maximum(x, 0) / self.scale) ** self.shape))

    def _density(self, x: Floats) -> ArrayLike:
        inside = (x >= 0) & (x < np.inf)
        z = np.where(inside, x, 0) / self.scale
        with np.errstate(divide="ignore"):
            hazard = self.shape / self.scale * z ** (self.shape - 1)
        return np.where(inside, hazard * np.exp(-(z**self.shape)), 0)


@attrs.frozen(eq=False)
class Beta(Distribution):
    """Density proportional to z^(alpha - 1) (1 - z)^(beta - 1), where z = (x - low) / (high - low).

    The usual law of irradiance. The limits may be equal, as they are for PV at night.
    """

    alpha: Floats = attrs.field(converter=_floats)
    beta: Floats = attrs.field(converter=_floats)
    low: Floats = attrs.field(converter=_floats, default=0.0)
    high: Floats = attrs.field(converter=_floats, default=1.0)

    def __attrs_post_init__(self) -> None:
        _require_parameters("beta", self.alpha, self.beta, self.low, self.high)
        _require(
            (self.alpha > 0) & (self.beta > 0),
            "the beta distribution has an alpha or beta of 0 or less; make both positive",
        )
        _require(self.low <= self.high, "the beta distribution has low above high; swap the limits")

    def _quantile(self, u: Floats) -> ArrayLike:
        from scipy.special import betaincinv

        z = _floats(betaincinv(self.alpha, self.beta, u))
        return np.minimum(self.low + z * (self.high - self.low), self.high)

    def _cdf(self, x: Floats) -> ArrayLike:
        from scipy.special import betainc

        z = np.clip(_standardise(x, self.low, self.high - self.low), 0, 1)
        return _floats(betainc(self.alpha, self.beta, z))

    def _density(self, x: Floats) -> ArrayLike:
        from scipy.special import betaln, xlog1py, xlogy

        z = np.clip(_standardise(x, self.low, self.high - self.low), 0, 1)
        logarithm = xlogy(self.alpha - 1, z) + xlog1py(self.beta - 1, -z) - betaln(self.alpha, self.beta)
        inside = (self.low <= x) & (x <= self.high)
        return _stretch(np.where(inside, np.exp(logarithm), 0), x, self.low, self.high - self.low)


@attrs.frozen(eq=False)
class Empirical(Distribution):
    """Each of n observed values has probability 1/n, so only observed values are ever drawn.

    Such a law has no density. `density` estimates that of its source by a histogram of sqrt(n) bins.
    """

    values: Floats = attrs.field(converter=_sorted)

    def __attrs_post_init__(self) -> None:
        _require(
            self.values.ndim == 1 and self.values.size > 0,
            "the empirical distribution has no single list of values; give one column of observations",
        )
        _require_parameters("empirical", self.values)

    def _quantile(self, u: Floats) -> ArrayLike:
        # Searching the very numbers that `cdf` returns keeps the two exact inverses; ceil(u * n) would not.
        steps = np.arange(1, self.values.size + 1) / self.values.size
        return _floats(self.values[np.searchsorted(steps, u)])

    def _cdf(self, x: Floats) -> ArrayLike:
        return np.searchsorted(self.values, x, "right") / self.values.size

    def _density(self, x: Floats) -> ArrayLike:
        low, high = self.values[[0, -1]]
        if low == high:
            return np.where(x == low, np.inf, 0)
        heights, edges = np.histogram(self.values, "sqrt", density=True)
        return np.where((low <= x) & (x <= high), heights[np.searchsorted(edges[1:-1], x, "right")], 0)


@attrs.frozen(eq=False)
class Truncated(Distribution):
    """A distribution given that low <= X <= high. Either limit may be infinite.

    The probability outside is spread over the inside in proportion, not piled on the limits.
    """

    distribution: Distribution
    low: Floats = attrs.field(converter=_floats)
    high: Floats = attrs.field(converter=_floats)

    def __attrs_post_init__(self) -> None:
        _require_matching("truncated", self.distribution.quantile(0.5), self.low, self.high)
        _require(self.low <= self.high, "the lower limit is missing or above the upper; put low before high")
        _require(
            self._below_and_inside()[1] >= _LEAST_MASS,
            "the distribution almost never falls within its limits; widen them or check the units",
        )

    def _below_and_inside(self) -> tuple[Floats, Floats]:
        # P(X < low) rather than P(X <= low): a value exactly on the limit, like PV at night, is inside.
        below = self.distribution.cdf(np.nextafter(self.low, -np.inf))
        return below, self.distribution.cdf(self.high) - below

    def _quantile(self, u: Floats) -> ArrayLike:
        below, inside = self._below_and_inside()
        # Rounding must not push the level onto `below`, which is outside, or onto 1, which may be infinite.
        level = np.clip(below + u * inside, np.nextafter(below, 1), np.where(u < 1, np.nextafter(1, 0), 1))
        level = np.minimum(level, self.distribution.cdf(self.high))
        return np.clip(self.distribution.quantile(level), self.low, self.high)

    def _cdf(self, x: Floats) -> ArrayLike:
        below, inside = self._below_and_inside()
        return np.clip((self.distribution.cdf(x) - below) / inside, 0, 1)

    def _density(self, x: Floats) -> ArrayLike:
        inside = self._below_and_inside()[1]
        return np.where((self.low <= x) & (x <= self.high), self.distribution.density(x) / inside, 0)
