import pytest

import gridlang

MODEL = """
param least = 1
param price = 2 EUR
var x in 0 .. 5
constraint x >= least
minimize price * x in EUR
report amount = x
"""


@pytest.fixture(scope="module")
def comparison():
    return gridlang.loads(MODEL).study({"least": [1, 9], "price": ["2 EUR", "3 EUR"]}, jobs=1)


def test_each_combination_is_a_row(comparison):
    shown = [
        [row[key] for key in ("least", "price", "status", "objective [EUR]", "amount")]
        for row in comparison.rows
    ]
    assert shown == [
        [1, "2 EUR", "optimal", pytest.approx(2), pytest.approx(1)],
        [1, "3 EUR", "optimal", pytest.approx(3), pytest.approx(1)],
        [9, "2 EUR", "infeasible", None, None],
        [9, "3 EUR", "infeasible", None, None],
    ]
    assert list(comparison.to_pandas()["least"]) == [1, 1, 9, 9]


def test_each_case_is_a_row_of_the_text_and_of_the_notebook_table(comparison):
    lines = [line.split() for line in repr(comparison).splitlines()]
    assert [(line[0], line[-1]) for line in lines] == [
        ("least", "amount"),
        *[("1", "1")] * 2,
        *[("9", "-")] * 2,
    ]
    assert "<td>9</td><td>3 EUR</td><td>infeasible</td>" in comparison._repr_html_()


def test_a_name_that_is_taken_hides_nothing():
    text = "param seconds = 1\nvar x in seconds .. 9\nminimize x\nreport status = 2 * x"
    (row,) = gridlang.loads(text).study({"seconds": [4]}, jobs=1).rows
    assert (row["param seconds"], row["status"], row["report status"]) == (4, "optimal", pytest.approx(8))
