"""Hover, definition, references, rename, outline and formatting."""

import re

import pytest
from editor_texts import FEEDER, MODELS, applied, opened, within
from pygls.uris import to_fs_path

from gridlang.lsp import glossary, navigation, renaming
from gridlang.lsp.descriptions import hover
from gridlang.lsp.formatting import formatted
from gridlang.lsp.index import Index
from gridlang.lsp.names import FUNCTIONS, VALUES
from gridlang.lsp.outline import outline
from gridlang.studies import strategy
from gridlang.uncertainty import draws, sets


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("set load { pro‸file = 1 }", ["A factor on both.", "Unit: `pu`", "Default: `1`", "of `Load`"]),
        ("report a = load.‸p", ["Unit: `kW`", "must be given"]),
        ("report a = line.lo‸ss", ["Unit: `kW`"]),
        ('param a‸ = 3 CNY/kWh "The tariff."', ["The tariff.", "Unit: `CNY/kWh`", "Default: `3 CNY/kWh`"]),
        (
            "let e = 2 kW * 3 h  # A day's use.\nreport a = e‸",
            ["A day's use.", "Unit: `kWh`", "Value: `6 kWh`"],
        ),
        ("Stor‸age s at 2 {}", ["device Storage at bus", "| `capacity` | kWh |"]),
        ("report a = b‸us.v", ["3 `Bus`, labelled 1, 2, north 1."]),
        ("let a = annu‸ity(5 %, 10)", ["function annuity(rate, years)", "investment"]),
        ("let a = cv‸ar(1, 90 %)", ["cvar(x, level)", "highest"]),
        ("network by phase\nreport a = node.an‸gle", ["Unit: `deg`", "of `Node`"]),
        ('network by phase\nset load { pro‸file = 1, connection = "delta" }', ["A factor on both."]),
        ("network by phase\nRegulator r on line { dec‸ided = true }", ["decides the tap"]),
        ("let a = 1 USD/M‸Wh", ["energy: 1000 kWh"]),
        ("device Big is Load { param q: kvar = 7 kvar }\nBig b at 2 { q‸ = 0 }", ["Default: `7 kvar`"]),
        ("device D at bus {\n  param a: h = 2 h\n  let b = a‸ * (\n}", ["Unit: `h`"]),
    ],
)
def test_hover(text, said):
    shown = hover(*opened(FEEDER + text)).contents.value
    assert [each for each in said if each not in shown] == []


def test_the_glossary_has_what_the_compiler_has():
    assert [name for name, each in {**FUNCTIONS, **VALUES}.items() if not each.meaning] == []
    assert sets._MAKERS.keys() <= glossary.SETS.keys()
    formals = {name: [*one, *other] for name, (one, other) in draws._ARGUMENTS.items()}
    entries = {**glossary.SOLVES, **glossary.PICKS, **glossary.DISTRIBUTIONS}
    for name, wanted in {**strategy._SOLVES, **strategy._PICKS, **formals}.items():
        assert re.findall(r"\w+", entries[name][0])[: len(wanted) + 1] == [name, *wanted]


@pytest.mark.parametrize(
    ("text", "file", "line"),
    [
        ("Stor‸age s at 2 {}", "storage.grid", "device Storage at bus {"),
        ("PV pv at 2 { rat‸ing = 1 MVA }", "renewable.grid", "param rating"),
        ("report a = line.lo‸ss", "socp.grid", "let loss"),
        ("formulation lindistflow\nreport a = line.lo‸ss", "lindistflow.grid", "let loss"),
        ("report a = line.to.vm‸in", "bus.grid", "param vmin"),
        ("report a = lo‸ad.p", "ieee33.grid", "Load load"),
        ("let a = annuity(ra‸te = 1, years = 2)", "economics.grid", "function annuity"),
        ("device D at bus { draw act‸ive 1 kW }", "bus.grid", "total active"),
    ],
)
def test_definitions_in_the_library(text, file, line):
    workspace, document, position = opened(f"network ieee33\n{text}")
    place = navigation.definition(workspace, document, position)[0]
    target = workspace.find(place.uri)
    assert target.path.name == file and target.lines[place.range.start.line].strip().startswith(line)
    assert within(target.text, place.range) == within(
        document.text, hover(workspace, document, position).range
    )


def test_the_library_can_be_browsed_from_within():
    workspace, document, position = opened("Lo‸ad l at 1 {}")
    path = workspace.find(navigation.definition(workspace, document, position)[0].uri).path
    inside = opened(path.read_text(encoding="utf-8").replace("* load.demand", "* load.dem‸and", 1), path)
    assert {to_fs_path(each.uri) for each in navigation.definition(*inside)} == {str(path)}
    with pytest.raises(renaming.Refused, match="library"):
        renaming.prepare(*inside)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_every_name_of_a_bundled_model_is_known(path):
    workspace, document, _ = opened(path.read_text(encoding="utf-8"), path)
    uses = Index(workspace, document).uses
    unknown = {
        use.span.text for use in uses if not (use.symbol or use.labels or use.role in ("file", "text"))
    }
    assert uses and unknown <= {"name"}


@pytest.mark.parametrize(
    "text",
    [
        "param «p‸» = 1 MW\nset load { p = «p» }\nlet a = load[p > 0 kW].p + «p» # p",
        "param «k» = 1\nfunction f(k) = k\nlet a = f(k = «k‸»)",
        "param k = 1\nfunction f(«k») = «k‸» + 1\nlet a = f(«k» = k)",
        "param s = 1\ndevice D at bus { param «s‸» = 2; let a = «s» }\nD d at 2 { «s» = s }\nreport r = d.«s»",
        "device A at bus { param «s» = 1 }\ndevice B is A { param «s‸» = 2 }\nA a at 2 { «s» = 3 }",
        "device A at bus { param «s‸» = 1 }\ndevice B at bus { param s = 2 }\nB b at 2 { s = 3 }",
        "device D at bus { param «s‸»: kW }\nD d {\n  | bus | «s» [kW] |\n  | 2 | 1 |\n}",
        "param «k‸» = 1\nLoad more {\n  | bus | p |\n  | 2 | «k» * 1 kW |\n}\nscenarios s {\n  | «k» |\n  | 2 |\n}",
        "device D at bus { param «s‸» = 1 }\nD d at 2 {}\nfunction f(x) = x.«s»\nfunction g(y) = f(y)\nlet a = g(d)",
        "PV pv at 2 { let «n‸» = 2, rating = «n» * 1 MVA }\nreport r = pv.«n»",
        "PV «pv‸» at 2 { rating = 1 MVA }\nset «pv»[2] { profile = 1 }\nreport pv = «pv».q",
        "if true { let «a» = 1 } else { let «a‸» = 2 }\nreport b = «a»",
        "scenarios «s‸» { a { load.p = 1 kW } }\nparam s = 1\nscenarios t = reduce(«s», s)\nstage x on «s» {}",
        "objective «o‸» = 0\nstage s {\n  minimize 1, «o»\n  solve epsilon_constraint(«o» = [1])\n}",
        "stage «up‸» { minimize 0 }\nstage down follows «up» { minimize 0 }",
        "extend Bus { total «heat‸»: kW }\ndevice D at bus { inject «heat» 1 kW }",
        "extend Line { let «length‸» = 1 }\nreport r = line.«length»",
        'param «价格» = 1 "😀"\r\nlet a = if "😀" == "b" then «价格‸» else 0\r\n',
        "param «a» = 1\u2028let b = «a‸»\r\r\nlet c = «a»",
        "param «a‸» = 1\nlet b = «a» * (",
    ],
)
def test_references_and_rename_find_just_these(text):
    at = opened(FEEDER + text.replace("«", "").replace("»", ""))
    document = at[1]
    assert applied(document.text, renaming.rename(*at, "né")[document]) == FEEDER + re.sub(
        "«.*?»", "né", text
    )
    places = navigation.references(*at, with_declarations=True)
    assert len(places) == text.count("«") > len(navigation.references(*at, with_declarations=False))


def test_a_port_that_is_named_after_its_device_is_written_out():
    text = "device Pump at bus { var p: kW }\ndevice Meter on Pump { let a = pump.p }"
    for marked, wanted in (
        ("Pu‸mp", "on pump: new { let a = pump.p"),
        ("pu‸mp", "on new: Pump { let a = new.p"),
    ):
        at = opened(FEEDER + text.replace(marked.replace("‸", ""), marked, 1))
        assert wanted in applied(at[1].text, renaming.rename(*at, "new")[at[1]])


@pytest.mark.parametrize(
    ("text", "name", "reason"),
    [
        ("P‸V pv at 2 {}", "Sun", "from the library"),
        ("report a = line.lo‸ss", "waste", "from the library"),
        ("report a = b‸us.v", "node", "from the library"),
        ("let a = d‸t", "step", "from the language"),
        ("device Big is Load { param q‸: kvar = 1 kvar }", "r", "from the library"),
        ("formulation mine { extend Line { let curr‸ent2 = 0 } }", "i2", "from the library"),
        ("function f‸(x) = x", "annuity", "would hide"),
        ("device D‸ at bus {}", "Storage", "would hide"),
        ("param a‸ = 1", "dt", "would hide"),
        ("param a‸ = 1", "2x", "is not a name"),
        ("param a‸ = 1\nlet b = a + 1", "if", "keyword"),
        ("param a‸ = 1\nparam b = 2", "b", "clash"),
        ("param a‸ = 1", "load", "clash"),
        ("param a‸ = 1\nfunction f(k) = k * a", "k", "clash"),
        ("param a‸ = 1 kW\nlet b = load[p > a]", "q", "clash"),
        ("extend Line { let a‸ = 1 }", "loss", "already defined"),
        ("param a‸ = 1\nlet b = ) + a", "c", "line 6 of untitled:1 has 'a' but cannot be read"),
        ("# a‸", "b", "no name here"),
    ],
)
def test_a_rename_is_refused(text, name, reason):
    with pytest.raises(renaming.Refused, match=reason):
        renaming.rename(*opened(FEEDER + text), name)


def test_a_parameter_that_heads_a_column_of_a_data_file_keeps_its_name(tmp_path):
    (tmp_path / "d.csv").write_text("bus,size [kW]\n2,5\n")
    text = FEEDER + 'device D at bus { param si‸ze: kW }\nD d from csv("d.csv")'
    with pytest.raises(renaming.Refused, match="would bring an error"):
        renaming.rename(*opened(text, tmp_path / "m.grid"), "power")


def test_a_rename_reaches_every_model_that_shares_the_file(tmp_path):
    texts = {
        "parts/shared.grid": "let twice = 2 * k\r\n",
        "other.grid": 'import "parts/shared.grid"\nparam k = 2\n',
        "apart.grid": "param k = 3\n",
    }
    (tmp_path / "parts").mkdir()
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text.encode())
    edits = renaming.rename(*opened('import "parts/shared.grid"\nparam k‸ = 1', tmp_path / "m.grid"), "n")
    assert {each.path.name: applied(each.text, own) for each, own in edits.items()} == {
        "m.grid": 'import "parts/shared.grid"\nparam n = 1',
        "shared.grid": "let twice = 2 * n\r\n",
        "other.grid": 'import "parts/shared.grid"\nparam n = 2\n',
    }


def test_the_outline_of_a_half_written_file():
    text = "network ieee33\ndevice D at bus {\n  param a = 1 +\n  var p: kW\nbus 40\nstage s { minimize 0 }"
    entries = outline(opened(text)[1])
    assert [(each.name, [inner.name for inner in each.children or ()]) for each in entries] == [
        ("network ieee33", []),
        ("D", ["a", "p"]),
        ("bus", []),
        ("s", ["minimize 0"]),
    ]
    assert [within(text, each.selection_range) for each in entries[1:]] == ["D", "bus", "s"]


def test_formatting_keeps_the_line_ends_and_leaves_a_broken_text_alone():
    text = "param  a=1 # 😀\r\nlet b=a"
    assert applied(text, formatted(opened(text)[1])) == "param a = 1 # 😀\r\nlet b = a\r\n"
    assert formatted(opened("param a = 1\n")[1]) == [] and formatted(opened("param a = (")[1]) is None
