from pathlib import Path

import pytest
from click.testing import CliRunner

from gridlang import GridError
from gridlang.cli.app import app
from gridlang.documentation.reference import catalogue, describe, markdown
from gridlang.semantics import library
from gridlang.syntax import tree as t

KINDS = ("device", "function", "formulation", "network")
NAMES = [name for kind in KINDS for name in library.names(kind) if not name.startswith("_")]


def test_the_manual_is_current():
    written = (Path(__file__).parents[2] / "docs/reference/library.md").read_text(encoding="utf-8")
    assert written == markdown(), "run scripts/write_library_reference.py"


def test_every_public_parameter_has_a_docstring_and_a_unit():
    params = [
        (name, node)
        for name in library.names("device")
        for node in library.find("device", name).body
        if isinstance(node, t.Definition) and node.keyword == "param" and not node.name.text.startswith("_")
    ]
    assert params
    assert [f"{name}.{node.name.text}" for name, node in params if not (node.doc and node.unit)] == []


def test_every_name_is_listed_and_has_a_docstring():
    listed = dict(line.split(maxsplit=1) for line in catalogue().splitlines() if line.startswith("  "))
    by_phase = {
        name for kind in ("device", "formulation") for name in library.names(kind, True) if name[0] != "_"
    }
    assert set(listed) == {*NAMES, *by_phase}
    assert [name for name in listed if not describe(name).splitlines()[1].strip()] == []


def test_a_device_shows_its_parameters_results_and_constraints():
    lines = [
        " ".join(line.split()) for line in CliRunner().invoke(app, ["doc", "Storage"]).stdout.splitlines()
    ]
    assert lines[0] == "device Storage at bus"
    assert "efficiency % 100 % The efficiency of each way." in lines
    assert "charge kW The power taken from the grid. A decision." in lines
    assert any(line.startswith("constraint balance: energy == ") for line in lines)


def test_a_kind_of_device_shows_what_it_inherits():
    assert "min_pf" in describe("PV")


def test_a_network_shows_its_families():
    rows = [line.split() for line in describe("ieee33").splitlines()]
    assert ["bus", "Bus", "33"] in rows and ["line", "Line", "37"] in rows


@pytest.mark.parametrize(
    ("name", "mend"),
    [("storage", "did you mean 'Storage'"), ("cvar", "part of the language"), ("zzz", "lists the names")],
)
def test_an_unknown_name_says_what_to_do(name, mend):
    with pytest.raises(GridError, match=mend):
        describe(name)
