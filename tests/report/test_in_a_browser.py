"""Every kind of report in a real browser. tests/papers does the same for the papers' pages."""

import pytest
from browser import DESKTOP, PHONE, checked_report, chromium, layout_faults, watching
from grid_texts import ROOT
from sample_results import MARKUP, MATHS, solved

import gridlang


@pytest.fixture(scope="module")
def page():
    with chromium() as opened:
        yield opened


def example(name, old="", new=""):
    text = (ROOT / "models" / f"{name}.grid").read_text("utf-8")
    assert old in text
    return gridlang.loads(text.replace(old, new), folder=ROOT / "models")


def outages():
    return example("outages", "outages(line)", "outages(line[1, 22], intact = true)")


def year():
    """Without the battery, which would take long and adds no kind of plot."""
    return example("peak_tariff", "Storage battery", "# Storage battery").solve(jobs=1)


KINDS = {
    "outages": (lambda: outages().solve(jobs=1), {"Network", "Outages", "Scenarios"}),
    "envelopes": (lambda: example("envelopes").solve(jobs=1), {"Network", "Schedules"}),
    "rolling horizon": (lambda: example("rolling_horizon").solve(jobs=1, step="24 h"), {"Schedules"}),
    "year": (year, {"Network", "Duration curves", "By day and hour"}),
    "front": (lambda: solved("front"), {"Pareto front"}),
    "infeasible": (lambda: solved("infeasible"), {"Run"}),
    "power flow": (lambda: example("meter_data").power_flow(), {"Network", "Voltages", "Schedules"}),
    "power flow of outages": (lambda: outages().power_flow(scenarios="fault"), {"Network", "Outages"}),
    "hosting map": (lambda: example("hosting_map").study({"site": range(2, 34)}, jobs=1), {"Map", "Cases"}),
    "area": (lambda: example("pq_area").study({"angle": ["0 deg", "45 deg", "90 deg"]}, jobs=1), {"Area"}),
    "curves": (
        lambda: example("sweep").study({"size": ["0 kW", "1 MW"], "level": [0.5, 1]}, jobs=1),
        {"Curves"},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_fits_a_phone_and_a_desktop(kind, page, tmp_path):
    answer, sections = KINDS[kind]
    answer().report(tmp_path / "report.html")
    assert sections <= set(checked_report(page, tmp_path / "report.html"))


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_the_slider_moves_with_no_error_and_no_request(size, page, tmp_path):
    result, address = solved("risky"), (tmp_path / "report.html").as_uri()
    result.report(tmp_path / "report.html")
    with watching(page, address, size):
        page.goto(address)

        def fills():
            return page.eval_on_selector_all(".node", "nodes => nodes.map(node => node.getAttribute('fill'))")

        def lowest(period, scenario):
            return f"Lowest {result.network.voltage.data[:, period, scenario].min():.4f} pu"

        assert page.inner_text("#state").startswith(lowest(1, 2))
        before = fills()
        page.press("#period", "ArrowRight")
        assert page.inner_text("#when") == "2 (16:00)"
        assert page.inner_text("#state").startswith(lowest(2, 2))
        assert fills() != before
        page.select_option("#scenario", index=0)
        assert page.inner_text("#state").startswith(lowest(2, 0))
        assert page.locator(".opened").count() == 1

        whole = page.get_attribute("#feeder", "viewBox")
        page.click("#closer")
        assert page.get_attribute("#feeder", "viewBox") != whole

        assert page.locator("img").count() == 0
        assert MARKUP in page.text_content("#feeder")
        assert MATHS in page.locator("figure text").all_text_contents()
        assert layout_faults(page, page.set_viewport_size) == []


def test_the_diagram_of_a_network_by_phase_shows_each_phase(page, tmp_path):
    result, path = example("unbalanced").solve(), tmp_path / "report.html"
    result.report(path)
    assert {"Network", "Voltages"} <= set(checked_report(page, path))
    with watching(page, path.as_uri(), PHONE):
        page.goto(path.as_uri())
        for phase in "123":
            page.select_option("#phase", label=phase)
            own = result["node.v"].to_series().filter(regex=rf"\.{phase}$")
            assert page.inner_text("#state").startswith(f"Lowest {own.min():.4f} pu at node ")
            assert f"{own.max():.4f} pu at node {own.idxmax()}" in page.inner_text("#state")


def test_a_page_that_is_too_wide_or_lacks_a_picture_is_found_out(page, tmp_path):
    (path := tmp_path / "bad.html").write_text('<p style="width: 500px">Wide</p><img src="missing.png">')
    with pytest.raises(
        AssertionError, match=r"at 360 px, the page is 508 px wide.*missing\.png has not loaded"
    ):
        checked_report(page, path)
    path.write_text('<link rel="stylesheet" href="other.css">')
    with pytest.raises(AssertionError, match=r"other\.css"):
        checked_report(page, path)
