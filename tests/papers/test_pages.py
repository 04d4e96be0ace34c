"""Each paper's page, from its own model with a few periods, samples and units."""

import html
import re
import shutil

import numpy as np
import pytest
from browser import checked_report, chromium
from grid_texts import ROOT

from gridlang.diagnostics import GridError
from gridlang.methods.reduced.jacobian import Jacobian
from gridlang.papers import runs, sop_planning
from gridlang.papers.writing import write_paper

FEW_PERIODS = {"time 24 periods of 1 h": "time 2 periods of 12 h"}
SMALLER = {
    "day_ahead_reactive": {
        "time 24 periods of 1 h": "time 4 periods of 6 h",
        "samples = 100": "samples = 2",
        "(1000,": "(3,",
        "calls = 1 .. 5": "calls = 1 .. 2",
    },
    "flexibility_planning": {
        **FEW_PERIODS,
        "at 5, 10, 16, 20, 28": "at 16",
        "at 6, 15, 21, 23, 31": "at 15",
        "then 0 else 20) by 1": "then 0 else 20) by 20",
        "then 0 else 50) by 1": "then 0 else 50) by 50",
        "seasons = seasons, ": "",
        "load[7, 8, 24, 25, 30, 32]": "load[24]",
        "svc at 6, 15, 31": "svc at 31",
        "cb at 6, 15": "cb at 15",
        "steps = 5 * compensation": "steps = compensation, switched = false",
    },
    "reactive_planning": {
        "(1000,": "(12,",
        "at 18, 19, 20, 21, 22, 24": "at 21",
        "at 30, 31": "at 31",
        "samples, 50, extremes = true": "samples, 2",
        "0 .. 10": "0 .. 1",
        ".. 10 Mvar": ".. 1 Mvar",
    },
    "sop_planning": {
        **FEW_PERIODS,
        "typical_days(3, seasons = 4,": "typical_days(1,",
        "errors), 25)": "errors), 3)",
        "points      = 5": "points = 1",
        "set line { switchable": "set line[7, 33] { switchable",
        "500 kVA by 100 kVA": "500 kVA by 500 kVA",
        "max_position = 5": "max_position = 1",
        "steps = 5,": "steps = 1,",
        "dr on load {": "dr on load[24, 30] {",
        "overload on line {": "overload on line[1, 2] {",
        "if scheme > 1 {": "set sop[3 .. 5] { rating = 0 kVA }\nif scheme > 1 {",
    },
}


def smaller(name, folder):
    """Longer periods, on a year of six days."""
    text = (ROOT / "models" / f"{name}.grid").read_text("utf-8")
    for old, new in SMALLER[name].items():
        assert old in text
        text = text.replace(old, new)
    (folder / f"{name}.grid").write_text(text, "utf-8")
    hours = int(re.search(r"periods of (\d+) h", text + "periods of 1 h")[1])
    for file in ("year.csv", "day.csv", "summer_day.csv"):
        table = np.genfromtxt(ROOT / "models" / file, delimiter=",", names=True)
        means = [
            table[column].reshape(-1, 24 // hours, hours).mean(axis=2)[::61]
            for column in table.dtype.names[1:]
        ]
        numbers = np.column_stack([each.ravel() for each in means])
        np.savetxt(folder / file, numbers, "%.4f", ",", header=",".join(table.dtype.names[1:]), comments="")
    shutil.copy(ROOT / "models" / "sop_errors.csv", folder)


@pytest.mark.parametrize(
    ("name", "params", "report", "unit", "digits"),
    [
        ("day_ahead_reactive", {"case": 2}, "f2", 1, 2),
        ("flexibility_planning", {"scheme": 3}, "total_cost", 1e6, 2),
        pytest.param("reactive_planning", {"case": 3}, "total_cost", 1e3, 1, marks=pytest.mark.thorough),
        pytest.param("sop_planning", {"scheme": 2}, "loss_cost", 1e3, 1, marks=pytest.mark.thorough),
    ],
)
def test_a_page_holds_the_models_own_figures(tmp_path, monkeypatch, name, params, report, unit, digits):
    smaller(name, tmp_path)
    # Over so many small solves the compiled kernel pays, though it would not for one.
    for_points = Jacobian.for_points
    monkeypatch.setattr(Jacobian, "for_points", lambda self, _: for_points(self, 10**9))
    monkeypatch.setattr("gridlang.methods.policy.PROOF_WORK", 1)
    monkeypatch.setattr("gridlang.methods.policy.TIE_WORK", 1)
    monkeypatch.setattr("gridlang.methods.policy.plans_in_reduced_space", lambda *_: True)
    monkeypatch.setattr("gridlang.papers.reactive_planning._SEEDS", range(2))
    monkeypatch.setattr("gridlang.papers.sop_planning._WEIGHTS", (0.35, 0.95))
    monkeypatch.setattr("gridlang.papers.sop_planning._TABLE_8", dict([*sop_planning._TABLE_8.items()][::4]))
    exhibits = write_paper(name, tmp_path / "paper.html", {}, tmp_path / "kept", tmp_path, jobs=1)
    page = (tmp_path / "paper.html").read_text("utf-8")
    assert exhibits[0].picture and page.count("<svg") == sum(bool(each.picture) for each in exhibits)
    assert all(f"<h2>{html.escape(each.title)}</h2>" in page for each in exhibits)
    result = runs.load(tmp_path / f"{name}.grid", params).solve(jobs=1)
    assert f"<td>{float(result.reports[report]) / unit:,.{digits}f} (" in page

    monkeypatch.setattr(runs, "load", None)
    again = write_paper(name, tmp_path / "paper.html", {}, tmp_path / "kept", tmp_path, jobs=1)
    assert [each.tables for each in again] == [each.tables for each in exhibits]

    with chromium() as tab:
        assert checked_report(tab, tmp_path / "paper.html") == [each.title for each in exhibits]


def test_a_slip_is_told_before_anything_is_solved(tmp_path):
    with pytest.raises(GridError, match="did you mean 'sop_planning'"):
        write_paper("sop_planing", tmp_path / "paper.html", {}, None)
    with pytest.raises(GridError, match=r"end the name in \.html"):
        write_paper("sop_planning", tmp_path / "paper.grid", {}, None)
