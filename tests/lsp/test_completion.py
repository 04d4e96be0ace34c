import pytest
from editor_texts import FEEDER, applied, opened

from gridlang.lsp.completion import complete
from gridlang.semantics import library

PUMP = "device Pump at bus {\n  param size: kW\n  var p: kW\n"


def items(text, path=None):
    return {each.label: each for each in complete(*opened(text, path)).items}


@pytest.mark.parametrize(
    ("text", "offered", "not_offered"),
    [
        ("‸", "PV Storage param minimize scenarios", "draw rating kW then"),
        ("Sto‸\nminimize 0", "Storage", "sum"),
        ("network ‸", "ieee33 ieee69", "PV"),
        ("formulation l‸", "lindistflow ac", "ieee33"),
        ("PV pv ‸", "at between on from", "PV"),
        ("PV pv at ‸", "1 2", "3 sum"),
        ("PV pv at 1, ‸ { rating = 1 MVA }", "1 2", "rating"),
        ("PV pv at 2 { ‸", "rating min_pf let", "available kW correlation"),
        ("PV pv at 2 {\n  rating = 1 MVA\n  ‸\n}\nminimize 0", "profile", "rating"),
        ("PV pv at 2 { rating = 1 MVA, pro‸file = 1 }", "profile", "rating"),
        ("PV pv at 2 { rating = 1 ‸", "MVA kW", "rating"),
        ("PV pv at 2 { rating = 1M‸ }", "MVA", "rating"),
        ("param price = 3 CNY/k‸", "kWh", "price"),
        ("param n: ‸", "integer bool kW", "sum"),
        ("minimize sum(line.loss) in ‸", "kW", "integer"),
        ("minimize sum(line.‸", "loss r from", "sum _r kW"),
        ("minimize sum(line[1].to.‸)", "v vmin price", "loss"),
        ("let far = line[r > 0 ohm]\nreport x = far.‸", "loss", "v"),
        ("report x = load[‸]", "2 p profile", "1"),
        ("report x = bus.v[‸", "1 2", "3"),
        ("report x = load[p > 0 kW and ‸", "q profile", "2"),
        ("param 价格 = 1\nfunction f(k) = k\nlet y = 2 * ‸", "价格 f line sum annuity dt pi", "k PV _zip"),
        ("function f(k) = 2 * ‸", "k", "rating"),
        ("function f(each) = each.‸\nlet y = f(load)", "demand", "loss"),
        ("let y = if ‸", "load true not", "then"),
        ("let y = if true ‸", "then and", "load"),
        ("let y = sum(load.p over ‸)", "time instance", "load"),
        ('series s = csv("a.csv", "b", ‸', "zone resample", "sheet"),
        ("set ‸", "load line", "PV"),
        ("set line[1] { ‸ }", "r in_service", "loss"),
        ("PV pv at 2 { let units = 3, rating = ‸", "units", "PV"),
        ("LoadShedding s on load {}\nreport x = s.load.‸", "demand", "shed"),
        ("TapChanger t on grid {}\nreport x = t.host.‸", "voltage", "step"),
        ("Line more {\n  | from | to | ‸\n}", "r x", "loss"),
        ("Line more {\n  | from | to | r [‸] |\n}", "ohm", "r"),
        ("Line more {\n  | from | to |\n  | 1 | ‸ |\n}", "2", "r"),
        (PUMP + "  ‸\n}", "var draw constraint", "PV minimize"),
        (PUMP + "  draw ‸", "active reactive", "size"),
        (PUMP + "  constraint p <= ‸\n  let other = (\n}", "size bus self", "rating"),
        (PUMP + "  let x = bus.‸\n}", "v2", "size"),
        (PUMP + "}\nPump pump at 2 { ‸", "size", "p"),
        ("device Big is PV { param extra = 1 }\nBig b at 2 { ‸", "extra rating", "size"),
        ("extend Line { let twice = 2 * loss }\nreport x = line.‸", "twice", "size"),
        ("scenarios a = ‸", "monte_carlo typical_days", "sum"),
        ("scenarios a = monte_carlo(5) { load.profile ~ ‸", "normal weibull", "sum"),
        ("scenarios a = monte_carlo(5) { load.profile ~ normal(‸", "sd", "shape"),
        ("scenarios a { low { load.p = 1 kW } }\nstage s on ‸ {}", "a forecast", "load"),
        ("stage s {\n  ‸\n}", "decide minimize", "param PV"),
        ("stage s { solve ‸ }", "weighted kkt", "topsis"),
        ("if true { PV pv at 2 {} } else { SVG svg at 2 {} }\nreport x = ‸", "pv svg", "PV"),
    ],
)
def test_what_is_offered(text, offered, not_offered):
    found = items(FEEDER + text).keys()
    assert set(offered.split()) <= found and not set(not_offered.split()) & found


def test_every_device_of_the_library_is_offered():
    assert {name for name in library.names("device") if name[0] != "_"} <= items("‸").keys()


@pytest.mark.parametrize("text", ["# load.‸", "let x = 1.‸", "let x = 1 ..‸", 'param a = 1 "The ‸"'])
def test_nothing_is_offered_in_a_comment_a_number_or_a_description(text):
    assert not items(FEEDER + text)


@pytest.mark.parametrize(
    ("text", "label", "result"),
    [
        ("PV pv at 2 { rat‸ }", "rating", "PV pv at 2 { rating =  }"),
        ("PV pv at 2 { rat‸ = 1 }", "rating", "PV pv at 2 { rating = 1 }"),
        ("PV pv at ‸", '"north 1"', 'PV pv at "north 1"'),
        ('let v = "😀" == bus["no‸"]', "north 1", 'let v = "😀" == bus["north 1"]'),
        ("param a = 5k‸", "kW", "param a = 5kW"),
        ("let a = cvar(1, le‸)", "level", "let a = cvar(1, level = )"),
        ("function f(k) = 2 * ‸", "k", "function f(k) = 2 * k"),
    ],
)
def test_what_is_put_in(text, label, result):
    edit = items(FEEDER + text)[label].text_edit
    assert applied(FEEDER + text.replace("‸", ""), [edit]) == FEEDER + result


def test_an_item_tells_its_unit_and_meaning():
    item = items(FEEDER + "set load { ‸ }")["q"]
    assert item.detail == "param q: kvar = 0" and "reactive power" in item.documentation


def test_files_and_the_labels_of_a_network_file(tmp_path):
    (tmp_path / "nets").mkdir()
    (tmp_path / "nets" / "buses.csv").write_text("name,nominal [kV]\n7,10\nsüd,10\n", encoding="utf-8")
    model = tmp_path / "m.grid"
    assert list(items('import "‸', model)) == ["nets"]
    assert list(items('bus from csv("nets/‸")', model)) == ["buses.csv"]
    assert {"7", '"süd"'} <= items('bus from csv("nets/buses.csv")\nPV pv at ‸', model).keys()
