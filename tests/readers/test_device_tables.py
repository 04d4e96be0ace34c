"""Tables of devices as people keep them: with notes, gaps and their own way of writing units."""

import pytest

import gridlang
from gridlang.diagnostics import GridError

MODEL = """
bus 1, 2 { nominal = 10 kV }
Substation grid at 1 {}
Line line between (1, 2) { r = 0.001 ohm, x = 0.001 ohm }
Load load from csv("t.csv")
minimize sum(grid.p) in kW
report demand = sum(load.p) in kW
"""


def load(folder, content, more=""):
    (folder / "t.csv").write_text(content, encoding="utf-8")
    (folder / "m.grid").write_text(MODEL + more)
    return gridlang.load(folder / "m.grid")


def demand_and_warnings(folder, content, more=""):
    result = load(folder, content, more).solve()
    return float(result["demand"]), [str(warning) for warning in result.warnings]


@pytest.mark.parametrize(
    ("heading", "cells", "warning"),
    [
        ("Notes", ("new in 2024", ""), "taken for notes"),
        ("comment", ("12", "5 kW"), "taken for notes"),
        ("owner (2024)", ("Town hall", "n/a"), "taken for notes"),
        ("built", ("2019-04-01", "2021-11-30"), "taken for notes"),
        ("", ("see the plan", ""), "'column 3' is taken for notes"),
        ("spare", ("", ""), "'spare' is empty"),
        ("q [kvar]", ("", ""), "'q' is empty"),
        ("name", ("", ""), "'name' is empty"),
    ],
)
def test_a_column_of_notes_or_of_nothing_is_left_out(tmp_path, heading, cells, warning):
    demand, (found,) = demand_and_warnings(
        tmp_path, "bus,p [kW],{}\n1,10,{}\n2,20,{}\n".format(heading, *cells)
    )
    assert demand == pytest.approx(30)
    assert warning in found


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("qq [kvar]", "1"),
        ("profil", "sun"),
        ("profil", ""),
        ("q_kvar", ""),
        ("reactive", "5 kvar"),
        ("size", "3"),
    ],
)
def test_a_near_miss_or_values_under_an_unknown_name_stay_an_error(tmp_path, heading, cell):
    with pytest.raises(GridError, match="has no parameter"):
        demand_and_warnings(tmp_path, f"bus,p [kW],{heading}\n1,10,{cell}\n2,20,{cell}\n")


@pytest.mark.parametrize("cell", ["NaN", "nan", "n/a", "N/A", "NA", "#N/A", "n.a.", "null", "None", "-", "?"])
def test_a_missing_value_is_called_one(tmp_path, cell):
    with pytest.raises(GridError, match=r"t\.csv:3.*the cell for 'p' holds .* a missing value"):
        demand_and_warnings(tmp_path, f"bus,p [kW]\n1,10\n2,{cell}\n")


@pytest.mark.parametrize(
    ("cell", "params"), [("NaN", "param NaN = 5 kW"), ("n/a", "param n = 10 kW\nparam a = 2")]
)
def test_params_with_such_names_are_still_meant(tmp_path, cell, params):
    assert demand_and_warnings(tmp_path, f"bus,p [kW]\n1,10\n2,{cell}\n", params) == (pytest.approx(15), [])


@pytest.mark.parametrize("heading", ["p/MW", "P / MW", "p/(MW)", "p (in MW)"])
def test_a_unit_after_a_slash(tmp_path, heading):
    assert demand_and_warnings(tmp_path, f"bus,{heading}\n1,0.01\n2,0.02\n") == (pytest.approx(30), [])


def test_a_last_row_after_an_empty_one_is_no_footnote(tmp_path):
    content = "name,bus,p [kW]\nold mill,1,10\n\nnew mill,2,20\n\nSource: our survey, 2024\n"
    assert demand_and_warnings(tmp_path, content) == (pytest.approx(30), [])
