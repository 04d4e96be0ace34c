import html
import re
import subprocess
import sys

import attrs
import numpy as np
import pytest
from sample_results import MARKUP, MODELS, solved

import gridlang
from gridlang.report.diagram import draw_up
from gridlang.report.scene import scene
from gridlang.results.network import Placed
from gridlang.results.records import Quantity

NETWORK = ["Network", "Voltages", "Loading"]


def page_of(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def run(*arguments, folder):
    command = [sys.executable, "-m", "gridlang", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def enlarged(buses, periods, scenarios):
    """The risky result with synthetic states of that size. The lowest voltage is in the last case but one."""
    result, random = solved("risky"), np.random.default_rng(0)

    def filled(low, high, *shape, dims=("instance", "time", "scenario")):
        coords = {dim: tuple(range(size)) for dim, size in zip(dims, shape, strict=False)}
        return Quantity(tuple(coords), coords, random.uniform(low, high, shape), "")

    voltage = filled(0.95, 1.02, buses, periods, scenarios)
    voltage.data[-1, -2, -2] = 0.85
    flows = filled(0, 99, buses - 1, periods, scenarios)
    network = attrs.evolve(
        result.network,
        buses=tuple(range(buses)),
        lines=tuple(
            Placed("line", b, "Line", (), (int(random.integers(max(b - 9, 0), b)), b))
            for b in range(1, buses)
        ),
        voltage=voltage,
        vmin=filled(0.9, 0.9, buses),
        vmax=filled(1.1, 1.1, buses),
        closed=filled(1, 1, buses - 1),
        apparent_power=flows,
        loading=flows,
    )
    return attrs.evolve(
        result,
        network=network,
        probabilities=filled(1 / scenarios, 1 / scenarios, scenarios, dims=["scenario"]),
        outcomes={"cost": filled(0, 9, scenarios, dims=["scenario"])},
        values={"svc.q": flows, "svc.qmax": filled(1, 9, buses)},
    )


@pytest.mark.parametrize(
    ("name", "sections"),
    [
        ("plain", [*NETWORK, "Decisions"]),
        ("risky", [*NETWORK, "Schedules", "Plan", "Costs and figures", "Scenarios"]),
        ("front", [*NETWORK, "Plan", "Costs and figures", "Pareto front"]),
        ("search", [*NETWORK, "Plan", "Costs and figures", "Search"]),
        ("infeasible", []),
        ("no buses", ["Decisions", "Costs and figures"]),
    ],
)
def test_the_page_shows_only_what_the_model_has(name, sections, tmp_path):
    result = solved(name)
    page = page_of(result, tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page) == [*sections, "Run"]
    assert re.search("<strong>(.*?)</strong>", page)[1] == result.status
    assert ("<small>AC check</small>" in page) == ("Network" in sections)
    assert all(note in html.unescape(page) for note in result.notes)


def test_a_saved_result_gives_the_same_page(tmp_path):
    solved("risky").save(tmp_path / "saved")
    assert page_of(gridlang.load_result(tmp_path / "saved"), tmp_path) == page_of(solved("risky"), tmp_path)


def test_scenarios_without_a_solution_leave_gaps(tmp_path):
    result = enlarged(5, 3, 4)
    for each in (result.network.voltage, result.network.loading, result.outcomes["cost"]):
        each.data[..., 0] = np.nan
    page = page_of(result, tmp_path)
    assert "<td>cost</td><td>3</td>" in page
    assert not re.search(r">[^<]*\bnan\b", re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL))


@pytest.mark.parametrize("size", [(1000, 24, 50), (33, 24, 1000), (33, 8760, 2)])
def test_a_large_result_gives_a_small_page_that_keeps_the_worst_case(size, tmp_path):
    result = enlarged(*size)
    assert len(page_of(result, tmp_path)) < 3_000_000
    shown = scene(result, draw_up(result, result.network))
    period, scenario = shown["first"]
    assert shown["periods"][period] == size[1] - 2
    assert shown["voltage"][scenario][period][-1] == 0.85


def test_a_notebook_gets_the_verdict_and_tables_as_text():
    shown = solved("risky")._repr_html_()
    assert "<strong>optimal</strong>" in shown and html.escape(MARKUP) in shown
    assert "<script" not in shown and "<img" not in shown


@pytest.mark.parametrize(
    "name", ["model.grid", "model.html", "link.html", "folder.html", "model.grid/a.html", "a\0.html"]
)
def test_a_report_never_replaces_a_model_or_data(name, tmp_path):
    for model in ("model.grid", "model.html"):
        (tmp_path / model).write_text("network ieee33")
    (tmp_path / "link.html").symlink_to("model.grid")
    (tmp_path / "folder.html").mkdir()
    with pytest.raises(gridlang.GridError):
        solved("no buses").report(tmp_path / name)
    assert {(tmp_path / model).read_text() for model in ("model.grid", "model.html")} == {"network ieee33"}


def test_both_commands_write_the_same_page(tmp_path):
    (tmp_path / "m.grid").write_text(MODELS["infeasible"], encoding="utf-8")
    assert (
        run("solve", "m.grid", "--jobs=1", "--out=saved", "--report=a.html", folder=tmp_path).returncode == 1
    )
    assert run("report", "saved", "b.html", folder=tmp_path).returncode == 0
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_the_destination_is_checked_before_the_model_is_read(tmp_path):
    done = run("solve", "missing.grid", "--report", "day.csv", folder=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "end the name in .html" in done.stderr
