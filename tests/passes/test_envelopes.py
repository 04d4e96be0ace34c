import numpy as np
import pytest

import gridlang
from gridlang.ir import functions
from gridlang.passes.envelopes import envelope

FUNCTIONS = [
    (name, ()) for name in ("product", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "abs")
]
FUNCTIONS += [("power", (exponent,)) for exponent in (2, 3, 0.5, -1, -2, 1.7)]


def room(function, parameter, low, high, u):
    """How far the function lies over its highest lower plane, and under its lowest upper one."""
    slopes, least, most = envelope(function, low, high, parameter)
    with np.errstate(all="ignore"):
        rest = functions.value(function, u, parameter) - (slopes * u).sum(axis=1)
        return np.array([(rest - least).min(axis=0), (most - rest).min(axis=0)])[:, np.isfinite(rest[0])]


@pytest.mark.parametrize(("function", "parameter"), FUNCTIONS)
def test_the_planes_enclose_the_function_and_close_in_with_the_square_of_the_width(function, parameter):
    random, shape, parameter = (
        np.random.default_rng(0),
        (1 + (function == "product"), 4000),
        np.array(parameter, float),
    )
    low = random.uniform(-4, 4, shape)
    high = low + 10 ** random.uniform(-3, 1, shape)
    assert room(function, parameter, low, high, random.uniform(low, high)).min() >= -1e-7
    low = random.uniform(0.5, 0.7, shape)
    assert room(function, parameter, low, low + 1e-3, random.uniform(low, low + 1e-3)).max() < 1e-4


@pytest.mark.parametrize(("most", "bound"), [(4, 8), (3, 6)])
def test_narrower_ranges_tighten_a_relaxed_product(most, bound):
    text = f"var x in 0 .. {most}\nvar y in 0 .. {most}\nvar z\nrelax z == x * y\nconstraint x + y <= 4\nmaximize z"
    assert gridlang.loads(text).solve(relaxed=True).bound == pytest.approx(bound)
