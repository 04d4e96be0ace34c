"""gridlang as a user installs it. benchmarks/installed.py also fetches its dependencies, and solves every example."""

import sys
from pathlib import Path

import pytest
from installed import PACKAGES, ROOT, WAYS, call, examples, install, run_example

# One process for all, since starting takes longer than most checks.
COPY_AND_CHECK = """
import contextlib, pathlib, sys
import gridlang
from gridlang.cli.app import app

assert pathlib.Path(gridlang.__file__).is_relative_to(sys.prefix)
for name in sys.argv[1:]:
    pathlib.Path(name).mkdir()
    with contextlib.chdir(name):
        app.main(["example", name], standalone_mode=False)
        app.main(["check", f"{name}.grid"], standalone_mode=False)
"""
SOLVED = {
    "wheel": {"storage": "31438.4 CNY", "hosting_map": "upper voltage limit at bus[18]"},
    "git": {"diesel": "4243.88 USD", "meter_data": "1716.26 kWh"},
}


def contents(folder):
    paths = (path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths}


@pytest.mark.parametrize("way", WAYS)
def test_an_installation_holds_every_file_and_runs_the_examples(way, tmp_path):
    programs = install(way, tmp_path, [each for each in sys.path if Path(each).name == "site-packages"])
    site = next(programs.parent.glob("lib/*/site-packages"))
    for folder, package in PACKAGES.items():
        assert contents(site / package) == contents(ROOT / folder), package

    names = examples(programs)
    assert names == sorted(path.stem for path in (ROOT / "models").glob("*.grid"))
    # Both installations have the checkout's very bytes, so each takes half of the examples.
    own = names[WAYS.index(way) :: len(WAYS)]
    assert call(programs / "python", "-c", COPY_AND_CHECK, *own, folder=tmp_path).count("Copied") == len(own)

    for name, answer in SOLVED[way].items():
        assert answer in run_example(programs, name, tmp_path / f"solved {name}", "--jobs=1")
        assert (tmp_path / f"solved {name}" / f"{name}.html").exists() == (
            name in ("hosting_map", "meter_data")
        )
