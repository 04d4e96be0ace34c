import numpy as np
import pytest
from large_models import least_cost

import gridlang

pytestmark = pytest.mark.usefixtures("as_template")
TEXT = least_cost("sizing", 0)
PRICES = np.linspace(0.02, 0.3, 12)


@pytest.mark.parametrize("params", [{"price": PRICES}, {"demand": PRICES + 0.5}])
def test_a_new_series_is_not_compiled(compilations, params):
    model = gridlang.loads(TEXT)
    first, compiled = model.solve(), len(compilations)
    again = model.with_params(params).solve(gap=1e-5)
    assert len(compilations) == compiled
    assert again.objective == pytest.approx(gridlang.loads(TEXT, params).solve(gap=1e-5).objective, rel=2e-5)
    assert again.objective != pytest.approx(first.objective, rel=1e-2)
    assert model.solve().objective == first.objective


def test_a_study_compiles_once(compilations):
    model = gridlang.loads(TEXT)
    compilations.clear()
    found = model.study({"level": [0.7, 0.8, 0.9, 1.1]})
    assert len(compilations) == 1
    for level, result in zip((0.7, 0.8, 0.9, 1.1), found.results, strict=True):
        assert result.objective == pytest.approx(
            gridlang.loads(TEXT, {"level": level}).solve().objective, rel=1e-3
        )


def test_a_param_that_changes_the_structure_is_compiled():
    text = TEXT + "param size = 0.5\nif size > 1 { SVG svg at 12 { rating = size * 1 Mvar } }"
    found = gridlang.loads(text).study({"size": [0.5, 1.5, 0.7]})
    assert ["svg.q" in each.values for each in found.results] == [False, True, False]


def test_new_values_are_checked_as_the_first_were():
    model = gridlang.loads(least_cost("inverters", 0))
    with pytest.raises(gridlang.GridError, match="give the profile as a share of the rating"):
        model.with_params({"sun": PRICES - 0.1}).solve()
