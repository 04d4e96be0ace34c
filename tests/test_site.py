"""The manual as a site, in a real browser."""

import functools
import http.server
import re
import subprocess
import sys
import threading

import pytest
from browser import DESKTOP, PHONE, chromium, layout_faults, watching
from grid_texts import ROOT

FRAME = "<link rel=icon href='data:,'><iframe style='visibility: hidden'></iframe>"
NO_INDEX = {"config": {"lang": ["en"], "separator": " ", "pipeline": [], "fields": {}}, "docs": []}


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def served(site):
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Quiet, directory=site)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def page():
    with chromium() as opened:
        yield opened


@pytest.mark.thorough(every=3)
@pytest.mark.parametrize("third", range(3))
def test_every_page_fits_a_phone_and_a_desktop_and_needs_only_its_own_server(third, site, served, page):
    names = sorted({path.relative_to(site).as_posix() for path in site.rglob("*.html")} - {"404.html"})
    assert len(names) > len(list((ROOT / "docs").rglob("*.md")))
    faults = []
    with watching(page, served):
        # Or each page would index the whole manual again.
        page.route("**/search_index.json", lambda route: route.fulfill(json=NO_INDEX))
        # A hidden frame is laid out as a tab is, but not painted, which halves the work.
        page.route("**/frame.html", lambda route: route.fulfill(content_type="text/html", body=FRAME))
        page.goto(served + "frame.html")
        frame = page.frames[1]

        def resize(size):
            page.evaluate(
                "size => { Object.assign(document.querySelector('iframe'), size).offsetWidth; }", size
            )

        for name in names[third::3]:
            frame.goto(served + name)
            faults += [f"{name}: {fault}" for fault in layout_faults(frame, resize)]
        page.unroute_all(behavior="wait")
    assert faults == []


@pytest.mark.parametrize(
    ("size", "is_served"),
    [(PHONE, True), (DESKTOP, True), (DESKTOP, False)],
    ids=["phone", "desktop", "file"],
)
def test_a_search_leads_to_the_answer(size, is_served, site, served, page):
    home = served if is_served else f"{site.as_uri()}/"
    with watching(page, home, size):
        page.goto(f"{home}reference/limits.html")
        if size == PHONE:
            page.click(".md-header__button[for=__search]")
        page.locator(".md-search__input").press_sequentially("hosting capacity")
        page.locator(".md-search-result__link", has_text="How much PV fits?").first.click()
        page.wait_for_url("**/how-to/hosting-capacity.html*")
        assert "upper voltage limit at bus[8]" in page.inner_text("article")


def test_the_librarys_equations_are_shown_whole_on_a_phone(served, page):
    text = (ROOT / "docs" / "reference" / "library.md").read_text("utf-8")
    written = re.findall(r"^```text\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    with watching(page, served, PHONE):
        page.goto(f"{served}reference/library.html")
        equations = page.locator(".equations code")
        assert len(written) > 40 and equations.all_text_contents() == written
        assert equations.evaluate_all(
            "all => all.every(each => 0 < each.scrollWidth && each.scrollWidth <= each.clientWidth)"
        )


def test_a_link_to_a_file_of_the_repository_stays_inside_the_site(served, page):
    with watching(page, served):
        page.goto(f"{served}reference/stages.html")
        page.click("article a:has-text('staged.grid')")
        page.wait_for_url("**/staged.grid.html")
        assert page.text_content("article code") == (ROOT / "models" / "staged.grid").read_text("utf-8")
