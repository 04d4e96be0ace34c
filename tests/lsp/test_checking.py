import os
import random
import subprocess
import sys

import pytest
from editor_texts import FEEDER, MODELS, damaged, every_request, found, opened, within
from grid_texts import EVERY_CONSTRUCT
from grid_texts import damaged as damaged_sample

import gridlang
from gridlang.diagnostics import GridError, Source
from gridlang.lsp import checking, recovery
from gridlang.lsp.reading import Cancelled, Reading
from gridlang.lsp.workspace import Workspace
from gridlang.semantics import sources, tables
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_leniently

SHARED = Workspace()
"""Its caches spare the tests from reading the models' data again and again."""
DAY = 'time 2 periods of 1 h\nseries s = csv("day.csv", "load") in kW\n'


def messages(text, path=None, workspace=None, check=checking.quick):
    return [each.diagnostic.message for each in found(*opened(text, path, workspace)[:2], check)]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_bundled_model_has_no_errors(path):
    assert messages(path.read_text(encoding="utf-8"), path, SHARED) == []


@pytest.mark.parametrize("seed", range(len(MODELS)))
def test_no_damage_to_a_model_breaks_a_request(seed):
    chance, path = random.Random(seed), MODELS[seed]
    samples = chance.sample(EVERY_CONSTRUCT.split("\n\n"), seed % 2)
    for text in (path.read_text(encoding="utf-8"), *samples):
        workspace, document, position = opened(damaged(text, chance), path, SHARED)
        checks = (checking.quick, checking.thorough)[: 1 + (seed % 5 == 0)]
        for place in every_request(workspace, document, position, checks=checks):
            assert within(document.text, place) in document.text


@pytest.mark.parametrize(
    "text",
    [
        "‸",
        "\ufeff‸",
        "(" * 100 + "‸",
        "let a = 1" + " + 1" * 1100 + "‸",
        "let a = b\nlet b = a[1].‸c",
        "bus {\n|‸",
    ],
    ids=["empty", "mark", "deep", "long", "circle", "row"],
)
def test_nor_does_an_odd_text(text):
    workspace, document, position = opened(text)
    for place in every_request(workspace, document, position):
        assert within(document.text, place) in document.text


def test_parsing_by_paragraph_gives_the_same_tree_and_errors():
    def content(parsed):
        return (
            [(type(node), node.span) for node in t.walk(parsed.file.statements)],
            parsed.errors,
            parsed.lost,
        )

    chance = random.Random(0)
    joints = ["let a = 1 +\n\nb", "let a = b\n\nand c", "let a = f(\n\nb)", "stage s {\n\npick a\n}"]
    for text in [
        EVERY_CONSTRUCT,
        *joints,
        *("\n\n".join(damaged_sample(chance) for _ in "ab") for _ in range(25)),
    ]:
        source = Source("m.grid", text)
        assert content(recovery.parsed(source)) == content(parse_leniently(source))


@pytest.mark.parametrize(
    "text",
    [
        "Storage s at 2 { power = 1 MW, capacity = 1 MWh, efficiency = 200 % }",
        "device D at bus {\n  var p: kW\n  constraint p <= 1 h\n  draw active 2 V\n}\nD d at 2 {}",
        "Reinforcement new on line {}",
        "device Unused at bus { let a = nothing }",
        "scenarios s { a { load.p = 1 kW }, b { load.p = 2 kW } }\nminimize sum(line.loss)",
        "scenarios s = monte_carlo(3) { load.profile ~ norml(sd = 1 %) }",
        "stage a { minimize 0 }\nstage b { decide nothing; minimize 0 }",
        "stage a { minimize 0; solve weigted }",
        "let a = (\nlet b = c\nreport d = 1 kW in h",
    ],
)
def test_both_checks_find_the_errors_of_the_compiler(text):
    with pytest.raises(GridError) as raised:
        gridlang.loads(FEEDER + text)
    for check in (checking.quick, checking.thorough):
        assert messages(FEEDER + text, check=check) == [each.message for each in raised.value.diagnostics]


def test_the_thorough_check_also_looks_at_the_network():
    text = FEEDER.replace("Substation grid at 1 {}", "")
    assert messages(text) == [] and messages(text, check=checking.thorough) == ["the network has no source"]


def test_a_warning_shows_beside_an_error():
    found = messages(FEEDER + "set line { shift = 30 }\nlet a = nothing", check=checking.thorough)
    assert found[0] == "unknown name 'nothing'" and "radians" in found[1]


@pytest.mark.parametrize("time", ["", "time 8760 periods of 1 h\nseries s = period"])
def test_no_rows_are_built(time):
    workspace, document, _ = opened(f"network ieee33\nconstraint grid.p <= 1 MW\n{time}")
    checks = checking._Checks(Reading(workspace, document).sources(), renews=True)
    assert list(checks.whole()) == checks.own_text(set(), None) == []
    assert [model.output.builder.constraints for model in checks.models] == [[]] * 3


def test_the_error_of_the_edited_line_comes_first():
    workspace, document, _ = opened("let a = one\nlet b = two\nlet c = 1")
    early = []
    every = checking.quick(Reading(workspace, document), {(document.name, 2)}, early.append)
    assert [each.line for each in every] == [1, 2] and early == [every[1:]]


def test_a_cancelled_check_stops():
    reading = Reading(*opened(FEEDER)[:2])
    reading.cancelled.set()
    with pytest.raises(Cancelled):
        checking.thorough(reading)


def test_data_is_read_again_only_when_its_file_or_its_use_changes(tmp_path, monkeypatch):
    reads, read_bytes, read = [], sources.read_bytes, tables._read
    monkeypatch.setattr(sources, "read_bytes", lambda *given: reads.append("file") or read_bytes(*given))
    monkeypatch.setattr(tables, "_read", lambda *given: reads.append("column") or read(*given))
    data, path, workspace = tmp_path / "day.csv", tmp_path / "m.grid", Workspace()
    data.write_text("load\n1\n2\n")
    assert messages(DAY, path, workspace) == messages(f"\n{DAY}let a = s", path, workspace) == []
    assert reads == ["file", "column"]
    for blank in range(2):
        (finding,) = found(*opened("\n" * blank + DAY.replace("load", "lode"), path, workspace)[:2])
        assert (finding.span.line, finding.span.text) == (2 + blank, '"lode"')
    assert reads[2:] == ["column"]
    data.write_text("load\n1\nmany\n")
    (finding,) = found(*opened(DAY, path, workspace)[:2])
    assert finding.span.text == '"day.csv"' and finding.diagnostic.message.startswith("day.csv:3: the cell")
    assert finding.shown(workspace).related_information[0].location.uri == data.as_uri()


def test_a_network_file_is_read_once_even_if_it_is_broken(tmp_path, monkeypatch):
    reads, read = [], sources.read_network
    monkeypatch.setattr(sources, "read_network", lambda *given: reads.append(1) or read(*given))
    (tmp_path / "case.m").write_text("mpc.bus = [")
    workspace = Workspace()
    for blank in range(2):
        findings = found(*opened("\n" * blank + 'network "case.m"', tmp_path / "m.grid", workspace)[:2])
        assert [each.span.line for each in findings] == [1 + blank] and reads == [1]


def test_a_kept_set_of_scenarios_follows_its_families():
    text, workspace = FEEDER + "scenarios s = monte_carlo(3) { load.profile ~ normal(sd = 1 %) }", Workspace()
    assert messages(text, None, workspace) == messages(text.replace("at 2", "at 1, 2"), None, workspace) == []
    assert "unknown name 'load'" in messages(text.replace("Load load", "Load demand"), None, workspace)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="the system has no named pipes")
@pytest.mark.parametrize("text", [DAY, 'import "day.csv"'])
def test_a_pipe_is_not_waited_for(text, tmp_path):
    os.mkfifo(tmp_path / "day.csv")
    assert "not an ordinary file" in messages(text, tmp_path / "m.grid")[0]


def test_without_pygls_the_command_tells_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    code, out, err = run("lsp")
    assert (code, out) == (2, "") and "pip install '.[lsp]'" in err


def test_other_commands_load_none_of_this():
    script = "import sys, gridlang.cli.app, gridlang.api.model; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "gridlang.api.model" in loaded
    assert not {"gridlang.lsp", "gridlang.notebook", "pygls", "IPython"} & set(loaded.split())
