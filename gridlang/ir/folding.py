"""Elements of a function that constants or proved bounds make affine."""

from collections.abc import Callable

import numpy as np

from gridlang.arrays import Bools, Floats
from gridlang.ir import functions
from gridlang.ir.affine import Affine


def fold(
    function: str,
    arguments: Affine,
    arity: int,
    parameter: Floats,
    interval: Callable[[Affine], tuple[Floats, Floats]],
) -> tuple[Affine, Bools]:
    """The affine elements (zero elsewhere), and a mask of those that need an atom."""
    count = len(arguments) // arity
    values = arguments.constant.reshape(arity, count)
    with np.errstate(all="ignore"):
        constant = functions.value(function, values, parameter)
    if function == "product":
        constant[(values == 0).any(axis=0)] = 0
    if arguments.is_constant:
        return Affine.of_constant(constant), np.zeros(count, bool)

    fixed = arguments.term_counts().reshape(arity, count) == 0
    done = fixed.all(axis=0)
    constant, factors = np.where(done, constant, 0.0), np.zeros((arity, count))
    if function == "product":
        factors = np.where(fixed[::-1] & ~done, values[::-1], 0)
        done = fixed.any(axis=0)
    elif function in ("abs", "max", "step"):
        low, high = (side.reshape(arity, count) for side in interval(arguments))
        if function == "max":
            best = np.arange(arity)[:, None] == low.argmax(axis=0)
            decided = (best | (high <= low.max(axis=0))).all(axis=0)
            factors = (best & decided & ~done).astype(float)
        else:
            positive = low[0] > 0 if function == "step" else low[0] >= 0
            decided = positive | (high[0] <= 0)
            if function == "step":
                constant = positive.astype(float)
            else:
                factors[0] = np.where(positive, 1, -1) * (decided & ~done)
        done = done | decided
    if not factors.any():
        return Affine.of_constant(constant), ~done
    linear = (arguments * factors.ravel()).scatter(np.arange(len(arguments)) % count, count)
    return linear + constant, ~done
