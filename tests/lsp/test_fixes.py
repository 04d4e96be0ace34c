"""Each quick fix gives the text that was meant, and so ends its error."""

import re

import pytest
from editor_texts import FEEDER, applied, found, opened

from gridlang.lsp.fixes import fixes

TIME = "time 2 periods of 1 h\n"


def mended(text, path=None):
    workspace, document, _ = opened(text, path)
    first = found(workspace, document)[0]
    return [applied(text, [document.edit(fix.span, fix.text)]) for fix in fixes(first.diagnostic, document)]


@pytest.mark.parametrize(
    "text",
    [
        "«minimise→minimize» sum(line.loss)",
        "«Storge→Storage» s at 2 { power = 1 MW, capacity = 1 MWh }",
        'param 价 = "😀"; report a = line.«los→loss»',
        "report a = «loss→line.loss»",
        "set load { «profil→profile» = 1 }",
        "param a = 1 USD/«kwh→kWh»",
        'report a = bus["«north 2→north 1»"].v',
        'report a = bus[«north→"north 1"»].v',
        "Load more {\n  | bus | p [kW] | «profil→profile» [pu] |\n  | 2 | 1 | 1 |\n}",
        "Load more {\n  | bus | p«→ [kW]» |\n  | 2 | 1 |\n}",
        "set load { p = 500«→ kW» }",
        "set load { p = 500 «kV→kW» }",
        "set line { shift = 30«→ deg» }",
        "SVG s at 2«→ { rating = 1 kvar }»",
        "SVG s at 2 {«→ rating = 1 kvar »}",
        "Storage s at 2 { power = 1 MW«→, capacity = 1 kWh» }",
        "Storage s at 2 {\n«→    capacity = 1 kWh\n»    power = 1 MW\n}",
        "minimize «→sum(»line.loss«→)» in kW",
        "minimize «→sum(»line.loss\n  * 2«→)»",
        "minimize sum(line.loss«→ * dt») in kWh",
        "report a = sum(load«→.p» * 2)",
        "constraint grid.p «<→<=» 1 MW",
        "constraint grid.p «=→==» 1 MW",
        "let a = 2 «**→^» 3",
        "let a = true «&&→and» false",
        "let a = «!→not »true",
        "let a = 1 «≤→<=» 2",
        "let a = 1«\u200b→» + 2",
        "param a = «'b'→\"b\"»",
        'param a = «“b”→"b"»',
        'param a = "b«→"»',
        "set load { p«:→=» 1 MW }",
        "param a = 1«,→.»5 MW",
        "set load { p = 1 MW«→,» q = 0 }",
        "set load { p = 1 MW«, p = 2 MW→» }",
        "set load { «let →»p = 1 MW }",
        "«→let »a = 1",
        "«//→#» A remark",
        "minimize sum(line.loss«→)» in kW # A remark",
        "let a = sum(line.loss«→)» # A remark\nlet b = 1",
        "set load { p = 1 MW«→ }» # A remark\nlet a = 1",
        "set load {\n  p = 1 MW«→\n}»\n\nlet a = 1",
        "«→param xyzzy = 1\n»let a = 2 * xyzzy",
        "series s = 1 kW .. 2 kW«→ by 1 kW»\n" + TIME,
        "time «2→3» periods of 1 h\nseries s = [1, 2, 3]",
        "var x in 0 .. 1\nminimize x, -x«→\nsolve epsilon_constraint(points = 5)»",
    ],
)
def test_the_first_fix(text):
    before, after = (FEEDER + re.sub("«(.*?)→(.*?)»", side, text, flags=re.DOTALL) for side in (r"\1", r"\2"))
    assert mended(before)[0] == after
    assert found(*opened(after)[:2]) == []


def test_a_mend_with_two_readings_has_a_fix_for_each():
    assert [each.split()[-2] for each in mended(FEEDER + "set line { shift = 30 }")] == ["deg", "rad"]


@pytest.mark.parametrize("text", ["param a", "PV pv {}", "relax grid.p <= 1 MW", "let a = all(1)"])
def test_a_mend_that_is_only_an_example_is_no_fix(text):
    assert mended(FEEDER + text) == []


def test_the_names_of_files_and_columns(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "day.csv").write_text("load\n1\n2\n")
    for slip in ('"data/dai.csv", "load"', '"data/day.csv", "laod"'):
        assert mended(f"{TIME}series s = csv({slip})", tmp_path / "m.grid") == [
            f'{TIME}series s = csv("data/day.csv", "load")'
        ]
