"""Every example in the manual runs, and every link leads somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import gridlang

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The tests of compatibility run these.
RELEASED = "".join(page.read_text("utf-8") for page in ROOT.glob("tests/compatibility/*/manual.md"))


def blocks(kind):
    return [
        pytest.param(match[1], id=f"{page.name}:{text.count(chr(10), 0, match.start()) + 1}")
        for page in PAGES
        for text in [page.read_text("utf-8")]
        for match in re.finditer(rf"^```{kind}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        if match[0] not in RELEASED
    ]


@pytest.mark.parametrize("text", blocks("grid"))
def test_a_model_in_the_manual_solves(text, request):
    result = gridlang.loads(text, folder=ROOT / "models").solve(gap=0.01, jobs=1)
    if "troubleshooting" in request.node.name:
        assert result.status == "infeasible" and result.conflicts
    else:
        assert result.status in ("optimal", "feasible") and result.ac_check.passed


@pytest.mark.parametrize("text", blocks("python"))
def test_a_script_in_the_manual_runs(text, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    exec(compile(text, "the manual", "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                target
            )


def test_the_readme_shows_the_real_output():
    readme = (ROOT / "README.md").read_text("utf-8")
    model, shown = (re.search(rf"```{kind}\n(.*?)```", readme, re.DOTALL)[1] for kind in ("grid", "text"))
    printed = repr(gridlang.loads(model, folder=ROOT / "models").solve())

    def steady(text):
        return re.sub(r"^Bound.*|[\d.]+ s$|\d\.\de-\d+", "", text.strip(), flags=re.MULTILINE)

    assert steady(printed).startswith(steady(shown))
