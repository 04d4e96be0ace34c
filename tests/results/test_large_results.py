"""Choosing values, and files that are written and read a window at a time."""

import json

import pytest
import xarray
from large_models import feeder, least_cost

import gridlang

pytestmark = pytest.mark.usefixtures("in_windows")


@pytest.fixture
def bulky(monkeypatch):
    """Values by bus or line count as too large to print."""
    monkeypatch.setattr("gridlang.studies.large.deferring.MOST_WRITTEN_OUT", 0)
    monkeypatch.setattr("gridlang.studies.large.deferring._SMALL", 0)
    for module in ("large.deferring", "power_flow"):
        monkeypatch.setattr(f"gridlang.studies.{module}.BULKY", 100)


def solved():
    return gridlang.loads(least_cost("sizing", 2) + "report bought = sum(grid.p * dt) in kWh").solve(jobs=1)


def test_a_netcdf_file_holds_the_whole_result_and_opens_in_xarray(tmp_path):
    (result := solved()).save(tmp_path / "year.nc")
    assert json.loads(gridlang.load_result(tmp_path / "year.nc").to_json()) == json.loads(result.to_json())
    with xarray.open_dataset(tmp_path / "year.nc") as file:
        assert file["bus.v"].units == "pu" and (file["bus.v"].values == result["bus.v"].values).all()


def test_a_netcdf_file_is_read_only_when_asked_and_never_mistaken_for_another(tmp_path):
    (result := solved()).save(path := tmp_path / "year.nc")
    loaded = gridlang.load_result(path)
    voltages = loaded["bus.v"]
    assert (
        voltages.sel(instance=7, time=3).values.tolist()
        == result["bus.v"].sel(instance=7, time=3).values.tolist()
    )
    result.keep("grid.p").save(path)
    with pytest.raises(gridlang.GridError, match="has been moved or changed"):
        voltages.load()


def test_a_loaded_result_can_be_saved_over_its_own_file(tmp_path):
    (result := solved()).save(path := tmp_path / "year.nc")
    gridlang.load_result(path).save(path)
    xarray.testing.assert_identical(gridlang.load_result(path)["line.p"], result["line.p"])


def test_another_netcdf_file_is_neither_replaced_nor_read(tmp_path):
    xarray.Dataset({"wind": ("time", [1.0])}).to_netcdf(path := tmp_path / "weather.nc")
    with pytest.raises(gridlang.GridError, match="was not written by gridlang"):
        solved().save(path)
    with pytest.raises(gridlang.GridError, match="not a whole gridlang result"):
        gridlang.load_result(path)
    assert xarray.load_dataset(path)["wind"].item() == 1


def test_keep_takes_names_families_and_patterns_and_leaves_the_plan():
    kept = (result := solved()).keep("grid", "*.v")
    assert {name for name in kept.values if not name.startswith("grid.")} == {"bus.v", "battery.power"}
    assert (kept.reports.keys(), kept.duals.keys(), kept.network) == ({"bought"}, {"grid.held"}, None)
    with pytest.raises(gridlang.GridError, match=r"no 'bus\.vv' to keep"):
        result.keep("bus.vv")


@pytest.mark.parametrize(
    "make", [solved, lambda: gridlang.loads(feeder(0)[0]).power_flow()], ids=["solve", "pf"]
)
def test_bulky_values_are_left_out_of_text_and_still_saved(bulky, tmp_path, make):
    printed = json.loads((result := make()).to_json())
    assert (
        "bus.v" in printed["omitted"] and "grid.p" in printed["values"] and "bus.v" not in printed["values"]
    )
    assert "bus.v" in json.loads(result.keep("bus.v").to_json())["values"]
    result.save(tmp_path)
    assert "bus.v" not in (tmp_path / "values.csv").read_text().replace("bus.vm", "")
    xarray.testing.assert_identical(gridlang.load_result(tmp_path)["bus.v"], result["bus.v"])


def test_a_plan_is_held_from_a_netcdf_file(tmp_path):
    (result := solved()).save(tmp_path / "plan.nc")
    held = gridlang.loads(least_cost("sizing", 2), {"level": 0.5}).solve(plan=tmp_path / "plan.nc")
    assert held["battery.power"].values == pytest.approx(result["battery.power"].values)


def test_a_long_study_is_reported_by_duration_curves_and_a_calendar(tmp_path, monkeypatch):
    monkeypatch.setattr("gridlang.studies.large.parts.points_at_once", lambda _: 100)
    text = feeder(0, periods=24 * 10)[0] + "SVG svg at 12 { rating = 1 Mvar }\nminimize sum(line.loss)"
    result = gridlang.loads(text).solve(jobs=1)
    imports = result["grid.p"].values.ravel()
    curve = result.plot("durations", names=["grid.p"]).axes[0].lines[0].get_ydata()
    assert (curve[0], curve[-1]) == pytest.approx((imports.max(), imports.min())) and (
        curve[1:] <= curve[:-1]
    ).all()
    image = result.plot("calendar", names=["grid.p"]).axes[0].images[0].get_array()
    assert image.shape == (24, 10) and image[5, 2] == pytest.approx(imports[2 * 24 + 5])
    result.report(tmp_path / "year.html")
    assert "Duration curves" in (tmp_path / "year.html").read_text()
