"""Pairs of columns of which one must be zero."""

import numpy as np
import pytest
from attrs import evolve
from sample_programs import INF, program

from gridlang.backend import BackendError, Options
from gridlang.methods.runtime.backends import backend_for, backend_named

CASES = {
    "linear": (program([-2, -3], [(-INF, [1, 1], 5)], lower=0, upper=[4, 2]), [4, 0]),
    "either sign": (program([1, -1], lower=[-3, -1], upper=[1, 2]), [-3, 0]),
    "no bounds": (program([-2, -6], quadratic=1), [0, 3]),
    "disc": (program([-1, -2], cones=[(False, [[0, 0, 1], [1, 0, 0], [0, 1, 0]])]), [0, 1]),
    "integer": (program([-1, -1], [(-INF, [2, 0], 5)], lower=0, upper=[9, 2.2], integer=[1, 0]), [0, 2.2]),
    "impossible": (program([1, 1], lower=1), None),
}


def paired(plain):
    return evolve(plain, exclusive=np.array([[0, 1]]))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["scip", "gurobi"])
def test_one_of_each_pair_is_zero(name, case):
    backend, (plain, expected) = backend_named(name), CASES[case]
    if not backend.available():
        pytest.skip(f"{name} is not installed")
    found = backend.solve(paired(plain), Options(gap=1e-7))
    assert found.status == ("optimal" if expected else "infeasible")
    if expected:
        assert found.x == pytest.approx(expected, abs=2e-3) and found.row_duals is None
        assert found.bound == pytest.approx(plain.value(np.array(expected)), abs=1e-4)


@pytest.mark.parametrize("name", ["highs", "clarabel"])
def test_other_backends_are_not_given_them(name):
    with pytest.raises(BackendError, match="complementarity"):
        backend_for(paired(CASES["linear"][0]), name)
