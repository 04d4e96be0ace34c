"""An array's unit is its attribute `units` or `unit`, wherever one goes in or comes out."""

import pytest
import xarray as xr

import gridlang

MODEL = """
time 2 periods of 1 h
series demand = [1, 1] in kW
var supply: kW in demand .. inf
minimize expect(sum(supply * dt)) in kWh
"""


def array(numbers, dims="time", **attributes):
    return xr.DataArray(numbers, dims=dims, attrs=attributes)


@pytest.mark.parametrize("key", ["unit", "units"])
def test_a_param_and_a_scenario_set_take_either(key):
    given = gridlang.loads(MODEL, {"demand": array([1, 2], **{key: "MW"})})
    assert given.solve(jobs=1).objective == pytest.approx(3000)
    sets = {"demand": array([[1, 2], [3, 4]], ("scenario", "time"), **{key: "MW"})}
    assert gridlang.loads(MODEL).solve(scenarios=sets, jobs=1).objective == pytest.approx(5000)


def test_where_the_two_differ_units_holds_with_a_warning():
    with pytest.warns(UserWarning, match="'units' is MW and its 'unit' is kW, so it is taken in MW"):
        result = gridlang.loads(MODEL, {"demand": array([1, 2], units="MW", unit="kW")}).solve(jobs=1)
    assert result.objective == pytest.approx(3000)


def test_a_result_and_its_netcdf_file_give_both(tmp_path):
    result = gridlang.loads(MODEL).solve(jobs=1)
    result.save(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as file:
        for found in (result, file, gridlang.load_result(tmp_path / "result.nc")):
            assert found["supply"].attrs == {"unit": "kW", "units": "kW"}
