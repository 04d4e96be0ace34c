import csv
import json
from pathlib import Path

import numpy as np
import pytest
from sample_results import FORMULA, MARKUP, MODELS, solved

from gridlang import GridError, load_result
from gridlang.results.storage import check_destination
from gridlang.results.tidy import csv_text


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_result_opens_as_it_was(name, tmp_path):
    result = solved(name)
    result.save(tmp_path / "new" / "folder")
    again = load_result(tmp_path / "new" / "folder")
    assert again.to_json() == result.to_json()
    assert repr(again) == repr(result)
    for key in result.values:
        assert again[key].identical(result[key])


def test_an_earlier_stage_keeps_its_own_values(tmp_path):
    solved("staged").save(tmp_path)
    again = load_result(tmp_path)
    assert again["first:svc.q"].identical(solved("staged")["first:svc.q"])
    assert again.stages[-1].values is again.values
    assert {row["stage"] for row in rows(tmp_path / "values.csv")} == {"first", "second"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_redirected_json_opens_in_any_shell_encoding(encoding, tmp_path):
    (tmp_path / "r.json").write_text(solved("plain").to_json(), encoding=encoding)
    assert load_result(tmp_path / "r.json").objective == solved("plain").objective


def test_the_tables_hold_each_number_under_its_labels(tmp_path):
    result = solved("risky")
    result.save(tmp_path)
    (row,) = (
        row
        for row in rows(tmp_path / "values.csv")
        if (row["name"], row["instance"], row["time"], row["scenario"]) == ("svc.q", MARKUP, "2", "low")
    )
    assert float(row["value"]) == result["svc.q"].sel(instance=MARKUP, time=2, scenario="low")
    assert row["unit"] == "kvar"
    assert [row["name"] for row in rows(tmp_path / "reports.csv")] == ["tail", "edge", "peak"]


def test_the_front_is_a_table_with_one_picked_point(tmp_path):
    solved("front").save(tmp_path)
    picked = {
        row["name"]: float(row["value"]) for row in rows(tmp_path / "pareto.csv") if row["picked"] == "True"
    }
    assert picked == pytest.approx(
        {name: float(solved("front")[name]) for name in ("loss", "size")}, rel=1e-4
    )


def test_a_label_is_never_a_spreadsheet_formula(tmp_path):
    solved("plain").save(tmp_path)
    labels = {row["instance"] for row in rows(tmp_path / "values.csv")}
    assert f"'{FORMULA}" in labels and FORMULA not in labels
    assert FORMULA in load_result(tmp_path).network.buses
    text = csv_text(["a"], [["+1", " -x", "@y", -2.5, np.nan]]).decode("utf-8-sig")
    assert text.splitlines()[1] == "'+1,' -x,'@y,-2.5,"


def test_saving_again_replaces_our_files_and_leaves_others(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for name in ("plain", "risky", "no buses"):
        solved(name).save(tmp_path)
    assert load_result(tmp_path).objective == pytest.approx(3)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("saved_before", [False, True])
@pytest.mark.parametrize("name", ["values.csv", "result.json"])
def test_a_foreign_or_edited_file_is_never_replaced(name, saved_before, tmp_path):
    if saved_before:
        solved("plain").save(tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(GridError, match="not written by gridlang"):
        solved("risky").save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("place", ["file", "file/below"])
def test_a_file_in_the_way_is_found_before_solving(place, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(GridError, match="folder"):
        check_destination(tmp_path / place)


def test_saves_that_are_cut_off_leave_the_old_result_and_can_be_repeated(tmp_path, monkeypatch):
    solved("plain").save(tmp_path)
    replace = Path.replace

    def disk_full(draft, target):
        if target.name == "result.json":
            raise OSError(28, "No space left on device")
        return replace(draft, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", disk_full)
        for _ in range(4):
            with pytest.raises(GridError, match="No space left"):
                solved("risky").save(tmp_path)
    assert load_result(tmp_path).to_json() == solved("plain").to_json()
    assert not list(tmp_path.glob(".*.tmp"))
    solved("risky").save(tmp_path)
    assert load_result(tmp_path).to_json() == solved("risky").to_json()


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"null", b'{"format": 1}', b'{"format": 1, "sta', b"\xff\xfe\0", b"[" * 9999]
)
def test_a_file_that_is_no_result_is_refused(content, tmp_path):
    (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(GridError, match=r"result\.json"):
        load_result(tmp_path)


def test_a_missing_result_is_refused(tmp_path):
    with pytest.raises(GridError, match=r"result\.json"):
        load_result(tmp_path)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["format"], 2),
        (["status"], 7),
        (["notes"], "a text"),
        (["ac_check"], []),
        (["values", "svc.q", "data"], [1]),
        (["values", "svc.q", "dims"], ["instance", "instance"]),
        (["values", "svc.q", "coords", "instance"], [[1], [2]]),
        (["stages", 0, "pareto", "picked"], 99),
        (["stages", 0, "pareto", "points", 0, "objectives"], {}),
        (["network", "lines", 0, "buses"], [0, 99]),
        (["network", "lines"], []),
        (["network", "sources"], [-1]),
    ],
)
def test_a_damaged_result_is_refused(keys, value, tmp_path):
    document = part = json.loads(solved("front").to_json())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(GridError, match=r"result\.json"):
        load_result(tmp_path)
