import numpy as np

from gridlang.arrays import are_close


def test_closeness_is_numpys():
    numbers = np.array([0, 1e-13, -1e-9, 1, 1 + 1e-10, 1 + 1e-6, 1e300, -1e300, np.inf, -np.inf, np.nan])
    a, b = np.meshgrid(numbers, numbers)
    assert np.array_equal(are_close(a, b, 1e-9, 1e-12), np.isclose(a, b, 1e-9, 1e-12))
