"""What `study`, `pf` and `solve` print and draw for everyday studies."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from gridlang.results.printing import Denoiser


def copied(run, name):
    return shlex.split(run("example", name)[1].partition("Now run: gridlang ")[2])


def test_a_hosting_map_is_printed_and_drawn(run):
    code, out, _ = run(*copied(run, "hosting_map"), "--json")
    rows, page = json.loads(out)["rows"], Path("hosting_map.html").read_text("utf-8")
    assert (code, len(rows), rows[16]["objective [kW]"]) == (0, 32, pytest.approx(1150.92, abs=0.01))
    assert ">Map<" in page and "current limit at line[22]" in page


@pytest.mark.parametrize(
    ("name", "vary", "title"),
    [("pq_area", "angle=0 deg .. 90 deg by 45 deg", "Area"), ("sweep", "level=0.5,1", "Curves")],
)
def test_a_study_draws_what_it_is(run, name, vary, title):
    run("example", name)
    assert run("study", f"{name}.grid", "--vary", vary, "--report", "r.html")[0] == 0
    assert f">{title}<" in Path("r.html").read_text("utf-8")


def test_a_users_text_stays_text_in_a_study_page(run):
    Path("t.grid").write_text('param name: text = "a"\nvar x in 1 .. 2\nminimize x')
    assert run("study", "t.grid", "--vary", 'name="<b>$x^</b>","b"', "--report", "r.html")[0] == 0
    assert "<b>$x" not in (page := Path("r.html").read_text("utf-8")) and "&lt;b&gt;$x^" in page


def test_pf_prints_reports_by_the_clock_and_draws_them(run):
    code, out, _ = run(*copied(run, "meter_data"))
    assert code == 0 and "energy_lost  1716.26 kWh" in out and "  00:15  0.954797" in out
    assert "from 2024-06-11 Europe/Berlin" in Path("meter_data.html").read_text("utf-8")


def test_a_schedule_is_a_table_without_noise_but_json_keeps_it(run):
    command = copied(run, "heat_pump")
    assert ["08:00", "0", "0"] in [
        [*cells[:1], *cells[3:5]] for cells in map(str.split, run(*command)[1].splitlines())
    ]
    assert 0 < abs(json.loads(run(*command, "--json")[1])["values"]["house.p"]["data"][0][2]) < 1e-3


def test_noise_is_told_from_small_figures():
    shown = Denoiser([(np.array([3000.0]), "kW")])
    assert shown(np.array([3e-9, 0.02, 299.9999, 299.9]), "kvar").tolist() == [0, 0.02, 300, 299.9]
    assert shown(np.array([3e-9]), "USD").tolist() == [3e-9]


def test_a_horizon_rolls_from_the_command_line(run):
    Path("t.grid").write_text(
        "time 4 periods of 1 h\nvar y in 0 .. 1\nconstraint sum(y) <= 1\nmaximize sum((period + 1) * y)"
    )
    assert json.loads(run("solve", "t.grid", "--window", "2 h", "--step", "2", "--json")[1])[
        "objective"
    ] == pytest.approx(2)
    assert run("solve", "t.grid", "--window", "2 kW")[0] == 2
