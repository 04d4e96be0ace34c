"""What was written against a release, or stored by it, keeps working. The recorded folders are never edited."""

import json
import re
import shutil
from pathlib import Path

import pytest
from releases import FOLDER, SAVED, library, solve_example, solve_saved, surface
from three_buses import LOSSES, on_feeder

import gridlang
from gridlang.semantics.added_members import ADDED

ROOT = Path(__file__).parents[2]
RELEASES = sorted(FOLDER.glob("release_*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
each_result = pytest.mark.parametrize("name", SAVED)


def examples(pattern):
    return [
        pytest.param(
            release, *found.groups(), id=f"{release.name}:{text.count(chr(10), 0, found.start()) + 1}"
        )
        for release in RELEASES
        for text in [(release / "manual.md").read_text("utf-8")]
        for found in re.finditer(pattern, text, re.MULTILINE | re.DOTALL)
    ]


def models_of(release, folder):
    """The year of profiles is too large to keep twice."""
    shutil.copy(ROOT / "models" / "year.csv", folder)
    return Path(shutil.copytree(release / "models", folder, dirs_exist_ok=True))


def holds(new, old):
    """Whether `new` is `old` with, at most, more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@each_release
def test_every_public_name_flag_default_and_json_key_remains(release):
    promised = set((release / "surface.txt").read_text("utf-8").splitlines())
    assert len(promised) > 1000
    assert sorted(promised - surface(ROOT)) == []


@pytest.mark.parametrize(
    ("release", "status", "objective", "text"), examples(r"^(\w+) (\S+)\n\n```grid\n(.*?)^```")
)
def test_a_model_of_the_manual_gives_as_good_an_answer(release, status, objective, text, tmp_path):
    result = solve_example(text, models_of(release, tmp_path))
    assert result.status in (status, {"feasible": "optimal"}.get(status))
    if objective != "None":
        worse_by = (result.objective - float(objective)) * (-1 if maximises(text) else 1)
        assert (abs(worse_by) if status == "optimal" else worse_by) <= 0.011 * abs(float(objective)) + 1e-6


def maximises(text):
    return re.search("minimize|maximize", text)[0] == "maximize"


@pytest.mark.parametrize(("release", "text"), examples(r"^```python\n(.*?)^```"))
def test_a_script_of_the_manual_runs(release, text, tmp_path, monkeypatch):
    monkeypatch.chdir(models_of(release, tmp_path))
    exec(compile(text, "the manual", "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/models/*.grid")), ids=lambda path: path.stem)
def test_a_bundled_model_loads(path, tmp_path):
    assert gridlang.load(models_of(path.parents[1], tmp_path) / path.name).power_flow().converged


@each_release
@each_result
def test_a_saved_result_opens_whole(release, name, tmp_path):
    folder = shutil.copytree(release / "results" / name, tmp_path / name)
    result = gridlang.load_result(folder)
    assert holds(json.loads(result.to_json()), json.loads((folder / "result.json").read_text("utf-8")))
    result.report(tmp_path / "report.html")
    assert result.status in repr(result) and result.status in (tmp_path / "report.html").read_text("utf-8")
    tables = {path: path.read_bytes() for path in folder.glob("*.csv")}
    result.save(folder)
    assert tables == {path: path.read_bytes() for path in tables}


@each_release
def test_a_saved_plan_is_held(release):
    saved = gridlang.load_result(release / "results" / "staged")
    again = solve_saved("staged", plan=release / "results" / "staged")
    assert again["svg.rating"].item() == saved["svg.rating"].item() > 0
    assert again.objective == pytest.approx(saved.objective, rel=1e-5)


@each_release
def test_a_checkpoint_resumes_and_loses_nothing(release, tmp_path):
    path = Path(shutil.copy(release / "checkpoint.json", tmp_path))
    before = json.loads(path.read_text())
    result = solve_saved("search", checkpoint=path)
    assert result.objective == pytest.approx(gridlang.load_result(release / "results" / "search").objective)
    recalled = re.search(r"tried (\d+) .* (\d+) of them from the checkpoint", " ".join(result.notes))
    assert recalled and int(recalled[2]) > int(recalled[1]) / 2
    assert holds(json.loads(path.read_text()), before)


def test_every_member_that_a_released_device_has_gained_can_step_aside():
    def members(lines):
        found = (re.match(r"library (\w+) (?:parameter|result) (\w+)", line) for line in lines)
        return {each.groups() for each in found if each}

    first = members((RELEASES[0] / "surface.txt").read_text("utf-8").splitlines())
    gained = {name for device, name in members(library(ROOT)) - first if device in dict(first)}
    assert gained == ADDED


@pytest.mark.parametrize(
    "text",
    [
        "extend Line { param NAME: h = 2 h }\nreport own = line[1].NAME in h",
        "device C is Line { let NAME = 2 }\nC c between (1, 3) { r = 1 ohm, x = 1 ohm }\nreport own = c[1].NAME",
        "Generator g at 3 { pmax = 1 kW, let NAME = 2 h }\nreport own = g[3].NAME",
        "param NAME = 2 ohm\nreport own = 2 * count(line[r > NAME])",
    ],
)
@pytest.mark.parametrize("name", sorted(ADDED))
def test_a_model_keeps_a_name_that_the_library_has_gained(name, text):
    limited = "set line { max_current = 500 A }\n"
    assert float(on_feeder(f"{limited}{text.replace('NAME', name)}\n{LOSSES}").reports["own"]) == 2
