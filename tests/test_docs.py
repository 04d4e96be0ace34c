"""Every example in the manual runs and prints what the page shows, and every link leads somewhere."""

import re
import shutil

import pytest
import write_manual
from manual.comparison import agree
from manual.pages import MODELS, ROOT, Picture, all_pages, blocks, parts
from manual_pages import followed, taken_by_other_tests

import gridlang

PAGES, HOW_TO = all_pages(), ROOT / "docs" / "how-to"
# The tests of compatibility run these.
RELEASED = "".join(page.read_text("utf-8") for page in ROOT.glob("tests/compatibility/*/manual.md"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def without_a_command(kind):
    return [
        pytest.param(block.text, id=f"{name_of(page)}:{block.line}")
        for page in PAGES
        for block in blocks(page, kind)
        if not block.file and f"```{kind}\n{block.text}```" not in RELEASED
    ]


@pytest.mark.parametrize(
    "page", sorted({page for page in PAGES if blocks(page, "console")} - taken_by_other_tests()), ids=name_of
)
def test_a_page_shows_what_its_commands_print(page):
    assert followed(page)


@pytest.mark.parametrize("text", without_a_command("grid"))
def test_a_model_in_the_manual_solves(text):
    result = gridlang.loads(text, folder=MODELS).solve(gap=0.01, jobs=1)
    assert result.status in ("optimal", "feasible") and result.ac_check.passed


@pytest.mark.parametrize("text", without_a_command("python"))
def test_a_script_in_the_manual_runs(text, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    exec(compile(text, "the manual", "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)"\s]+)', prose):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                target
            )


def test_the_gallery_leads_to_every_how_to():
    gallery = (HOW_TO / "README.md").read_text("utf-8")
    assert [page.name for page in HOW_TO.glob("[a-z]*.md") if f"]({page.name})" not in gallery] == []


def test_every_picture_is_small_and_is_drawn_by_a_script():
    drawn = {part.path.resolve() for page in PAGES for part in parts(page) if isinstance(part, Picture)}
    kept = set((ROOT / "docs").rglob("*.png"))
    # benchmarks/papers.py draws those of the papers.
    assert {path for path in kept if path.parent.name != "papers"} == drawn
    assert [path.name for path in kept if path.stat().st_size > 80_000] == []


def test_nothing_advises_installing_gridlang_by_its_name():
    """It is on no index, so the name could fetch a stranger's package."""
    paths = [*PAGES, *(ROOT / "gridlang").rglob("*.py"), *(ROOT / "backends").glob("*.py")]
    advice = re.compile(r"""gridlang\[\w|pip install ['"]?gridlang\b""")
    assert [name_of(path) for path in paths if advice.search(path.read_text("utf-8"))] == []


SHOWN = """\
Objective  319789 CNY
Bound      319730 CNY (gap 0.018 %)
AC check   passed: voltages 0.9342 to 1.0000 pu, at most 1.0e-10 pu from the model's
Solved by  clarabel; 1.59 s

site  status   objective [kW]  gap [%]  seconds  binding limit
2     optimal  7694.3          0.09     0        current limit at line[1]
"""


@pytest.mark.parametrize(
    ("old", "new", "is_the_same"),
    [
        ("1.59 s", "12.03 s", True),
        ("319789 CNY", "319790 CNY", True),
        ("319730 CNY (gap 0.018 %)", "319600 CNY (gap 0.059 %)", True),
        ("1.0e-10", "3.5e-07", True),
        ("0.09     0 ", "0.01     12.5 ", True),
        ("319789 CNY", "319889 CNY", False),
        ("319730 CNY", "319000 CNY", False),
        ("319789 CNY", "319789 USD", False),
        ("0.9342", "0.9345", False),
        ("7694.3", "7690.3", False),
        ("optimal ", "feasible", False),
        ("line[1]", "line[2]", False),
        ("1.59 s\n", "1.59 s\nNote: repaired\n", False),
    ],
)
def test_outputs_may_differ_only_in_timings_and_noise(old, new, is_the_same):
    assert old in SHOWN
    assert agree(SHOWN, SHOWN.replace(old, new)) == is_the_same


def test_a_stale_page_fails_until_the_script_has_rewritten_it(tmp_path, monkeypatch):
    monkeypatch.setattr("manual_pages.ROOT", tmp_path)
    (page := tmp_path / "page.md").write_text(
        "```grid\nold\n```\n\n```console\n$ gridlang example three_bus\n"
        "$ gridlang solve three_bus.grid | head -n 2\nStatus     optimal\nObjective  30 kW\n```\n\n"
        "<!-- picture: voltages() -->\n![Voltages](pictures/voltages.png)\n"
    )
    with pytest.raises(AssertionError, match="line 1 is stale"):
        followed(page)
    write_manual.rewrite(page)
    text = page.read_text()
    assert (MODELS / "three_bus.grid").read_text() in text and "Objective  27.48" in text
    assert followed(page)[0].status == "optimal"

    page.write_text(text.replace("27.48", "27.58"))
    with pytest.raises(AssertionError, match=r"(?s)is stale.*27\.58.*is now.*27\.48"):
        followed(page)
    page.write_text(text.replace(" | head", " --set missing=1 | head"))
    with pytest.raises(RuntimeError, match="exits with 2"):
        followed(page)
