"""The non-affine functions of the IR: value, range and derivatives of each.

Arguments come as an array `[argument, element]`. `parameter` is the exponent of `power`, and the
probabilities followed by the level for `cvar` and `quantile`.
"""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Array, Floats

_Unary = Callable[[Floats], Floats]

_SMOOTH: dict[str, tuple[_Unary, _Unary, _Unary]] = {
    "exp": (np.exp, np.exp, np.exp),
    "log": (np.log, lambda u: 1 / u, lambda u: -1 / u**2),
    "sin": (np.sin, np.cos, lambda u: -np.sin(u)),
    "cos": (np.cos, lambda u: -np.sin(u), lambda u: -np.cos(u)),
    "tan": (np.tan, lambda u: 1 / np.cos(u) ** 2, lambda u: 2 * np.tan(u) / np.cos(u) ** 2),
    "asin": (np.arcsin, lambda u: (1 - u**2) ** -0.5, lambda u: u * (1 - u**2) ** -1.5),
    "acos": (np.arccos, lambda u: -((1 - u**2) ** -0.5), lambda u: -u * (1 - u**2) ** -1.5),
    "atan": (np.arctan, lambda u: 1 / (1 + u**2), lambda u: -2 * u / (1 + u**2) ** 2),
}
TRANSCENDENTAL = frozenset(_SMOOTH)
SMOOTH = TRANSCENDENTAL | {"power", "product"}
CORNER = np.ones(1)
"""The parameter of a `max` that is a corner of a curve, and so is to be exact whichever way it is wanted."""


def value(function: str, u: Floats, parameter: Floats) -> Floats:
    result: Array
    if u.ndim > 2 and function in ("cvar", "quantile"):
        return value(function, u.reshape(len(u), -1), parameter).reshape(u.shape[1:])
    match function:
        case "power":
            result = u[0] ** parameter[0]
        case "product":
            result = u[0] * u[1]
        case "abs":
            result = np.abs(u[0])
        case "max":
            result = u.max(axis=0)
        case "norm":
            result = np.sqrt((u**2).sum(axis=0))
        case "step":
            result = (u[0] > 0).astype(float)
        case "cvar":
            result = (_tail_shares(u, parameter) * u).sum(axis=0)
        case "quantile":
            order = np.argsort(u, axis=0)
            reached = np.cumsum(parameter[:-1][order], axis=0) >= parameter[-1] - 1e-12
            result = np.take_along_axis(u, order, axis=0)[reached.argmax(axis=0), np.arange(u.shape[1])]
        case _:
            result = _SMOOTH[function][0](u[0])
    return result


def rounded(function: str, u: Floats) -> Floats:
    """`floor`, `ceil` or `round`, which a rounding error does not tip over."""
    with np.errstate(over="ignore"):
        return np.asarray(getattr(np, function)(np.where(abs(u) < 2**53, np.round(u, 9), u)))


def gradient(function: str, u: Floats, parameter: Floats) -> Floats:
    """The derivative by each argument; at a kink, one of the subgradients."""
    result: Array
    match function:
        case "power":
            result = parameter[0] * u ** (parameter[0] - 1)
        case "product":
            result = u[::-1]
        case "abs":
            result = np.sign(u)
        case "max":
            result = (np.arange(len(u))[:, None] == u.argmax(axis=0)).astype(float)
        case "norm":
            result = u / np.maximum(value(function, u, parameter), 1e-300)
        case "cvar":
            result = _tail_shares(u, parameter)
        case "step" | "quantile":
            result = np.zeros_like(u)
        case _:
            result = _SMOOTH[function][1](u)
    return result


def curvature(function: str, u: Floats, parameter: Floats) -> Floats:
    """The one non-zero second derivative of a smooth function: by its first and its last argument."""
    if function == "product":
        return np.ones(u.shape[1:])
    if function == "power":
        return np.asarray(parameter[0] * (parameter[0] - 1) * u[0] ** (parameter[0] - 2))
    return _SMOOTH[function][2](u[0])


def interval(function: str, low: Floats, high: Floats, parameter: Floats) -> tuple[Floats, Floats]:
    """Bounds on the value, given bounds on the arguments."""
    if function in ("abs", "norm") or (function == "power" and parameter[0] % 2 == 0):
        low, high = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    elif function == "log" or (function == "power" and parameter[0] % 1 != 0):
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    elif function in ("asin", "acos"):
        low, high = np.clip(low, -1, 1), np.clip(high, -1, 1)

    everything = np.full(low.shape[1], np.inf)
    if function == "product":
        corners = np.array([a * b for a in (low[0], high[0]) for b in (low[1], high[1])])
        corners[np.isnan(corners)] = 0
        return corners.min(axis=0), corners.max(axis=0)
    if function in ("sin", "cos"):
        return -np.ones_like(everything), np.ones_like(everything)
    if function == "cvar":
        return low.min(axis=0), high.max(axis=0)
    one, other = value(function, low, parameter), value(function, high, parameter)
    if function == "tan":
        pole = (low[0] <= -np.pi / 2) | (high[0] >= np.pi / 2)
    else:
        pole = (function == "power" and parameter[0] < 0) & (low[0] < 0) & (high[0] >= 0)
    return np.where(pole, -everything, np.minimum(one, other)), np.where(
        pole, everything, np.maximum(one, other)
    )


def magnitude(function: str, sizes: Floats, parameter: Floats) -> Floats:
    """A typical size of the value, given those of the arguments."""
    if function in ("power", "product"):
        return value(function, sizes, parameter)
    if function in TRANSCENDENTAL or function == "step":
        return np.ones(sizes.shape[1])
    return np.asarray(sizes.max(axis=0))


def _tail_shares(u: Floats, parameter: Floats) -> Floats:
    """Each outcome's weight in the mean of the highest `1 - level` of the probability."""
    order = np.argsort(-u, axis=0)
    tail = 1 - parameter[-1]
    taken = np.minimum(np.cumsum(parameter[:-1][order], axis=0), tail)
    shares = np.empty_like(u)
    np.put_along_axis(shares, order, np.diff(taken, axis=0, prepend=0) / tail, axis=0)
    return shares
