import sys
from datetime import datetime, time, timedelta

import openpyxl
import pytest
import xlwt
from data_files import assert_refused, evaluate

from gridlang.diagnostics import GridError

ROWS = [["Feeder 7"], [], [None, "Hour", "Load (kW)"], [None, 0, 1.234], [None, 1, 987], [None, 2, " 0,5"]]


def save(folder, formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, form in formats:
            sheet[cell].number_format = form
    book.save(folder / "t.xlsx")


def load(folder, arguments="", time=""):
    return evaluate(folder, f'excel("t.xlsx", "load"{arguments})', time).numbers


def test_stored_numbers_stand_beside_numbers_typed_as_text(tmp_path):
    save(tmp_path, Data=ROWS)
    assert load(tmp_path) * 1000 == pytest.approx([1.234, 987, 0.5])


def test_a_whole_table(tmp_path):
    save(tmp_path, Data=[["bus", "p [kW]", "in_service"], ["north", 1.5, True], [7, 2, False]])
    table = evaluate(tmp_path, 'excel("t.xlsx")')
    assert [column.cells for column in table.columns.values()] == [["north", 7], [1.5, 2], [True, False]]


@pytest.mark.parametrize("heading", ["load", "load [%]"])
def test_a_percentage_is_what_it_shows(tmp_path, heading):
    save(tmp_path, [("A2", "0%")], Data=[[heading], [0.07]])
    assert load(tmp_path) == pytest.approx([0.07])


def test_dates_are_selected_and_resampled(tmp_path):
    drift = timedelta(milliseconds=-3)
    rows = [[datetime(2016, 6, 9, 23) + n * timedelta(minutes=30) + drift, n] for n in range(8)]
    save(tmp_path, Data=[["when", "load"], *rows])
    assert load(tmp_path, ', from = "2016-06-10"', "2 periods of 1 h").tolist() == [2.5, 4.5]


def test_a_column_of_dates_and_one_of_times(tmp_path):
    rows = [[datetime(2016, 6, 10), time(hour), hour] for hour in range(4)]
    save(tmp_path, Data=[["date", "time", "load"], *rows])
    assert load(tmp_path, ', from = "2016-06-10 02:00"', "2 periods of 1 h").tolist() == [2, 3]


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    save(tmp_path, Notes=[["Measured in 2016"]], Data=[["load"], [1]])
    assert load(tmp_path).tolist() == [1]


def test_one_of_several_sheets_must_be_named(tmp_path):
    save(tmp_path, Summer=[["load"], [1]], Winter=[["load"], [2]])
    assert load(tmp_path, ', sheet = "winter"').tolist() == [2]
    for arguments, cause in (("", "several sheets: Summer, Winter"), (', sheet = "Wintr"', "no sheet")):
        with pytest.raises(GridError) as fault:
            load(tmp_path, arguments)
        assert_refused(fault, None, cause)


@pytest.mark.parametrize(
    ("cell", "cause"), [(None, "is empty"), ("=1+1", "is empty"), ("#DIV/0!", "not a number")]
)
def test_a_cell_without_a_number_is_named_by_sheet_and_row(tmp_path, cell, cause):
    save(tmp_path, Data=[*ROWS, [None, 3, cell]])
    with pytest.raises(GridError, match=r"t\.xlsx\[Data\]:7") as fault:
        load(tmp_path)
    assert_refused(fault, 7, cause)


@pytest.mark.parametrize("damage", [lambda raw: raw[:-40], lambda raw: b"load\n1\n", lambda raw: b""])
def test_what_is_not_a_workbook(tmp_path, damage):
    save(tmp_path, Data=ROWS)
    (tmp_path / "t.xlsx").write_bytes(damage((tmp_path / "t.xlsx").read_bytes()))
    with pytest.raises(GridError) as fault:
        load(tmp_path)
    assert_refused(fault, 0, "not an .xlsx workbook")


@pytest.mark.parametrize(("package", "file"), [("openpyxl", "t.xlsx"), ("xlrd", "t.xls")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, package, file):
    save(tmp_path, Data=ROWS)
    save_old(tmp_path, Data=ROWS)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(GridError, match=f"pip install {package}"):
        evaluate(tmp_path, f'excel("{file}", "load")')


def save_old(folder, **sheets):
    """A cell is a value, or a value and its format."""
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                value, form = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=form))
    book.save(folder / "t.xls")


def test_an_xls_table_reads_as_an_xlsx_one_does(tmp_path):
    rows = [["bus", "p [kW]", "share", "on"], ["north", 1.234, (0.07, "0%"), True], [7, 2, 1, False]]
    save_old(tmp_path, Notes=[["Measured in 2016"]], Data=rows)
    cells = [column.cells for column in evaluate(tmp_path, 'excel("t.xls")').columns.values()]
    assert cells == [["north", 7], [1.234, 2], [0.07, 1], [True, False]]


def test_dates_and_times_in_an_xls(tmp_path):
    rows = [[(datetime(2016, 6, 10), "dd.mm.yyyy"), (hour / 24, "h:mm"), hour] for hour in range(1, 25)]
    save_old(tmp_path, Data=[["Date", "Hour Ending", "load"], *rows])
    call = 'excel("t.xls", "load", from = "2016-06-10 22:00")'
    assert evaluate(tmp_path, call, "2 periods of 1 h").numbers.tolist() == [23, 24]


def test_a_damaged_xls_is_refused_quietly(tmp_path, capfd):
    save_old(tmp_path, Data=ROWS)
    (tmp_path / "t.xls").write_bytes((tmp_path / "t.xls").read_bytes()[:700])
    with pytest.raises(GridError) as fault:
        evaluate(tmp_path, 'excel("t.xls", "load")')
    assert_refused(fault, 0, "damaged")
    assert capfd.readouterr() == ("", "")
