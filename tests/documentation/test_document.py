import re
import shutil
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

import gridlang
from gridlang.cli.app import app
from gridlang.documentation.document import typeset

MODELS = Path(__file__).parents[2] / "models"
AWKWARD = r"""
param θ = 2 "100% of \input{secret} & $5 ^ ~ # _ <b> [x] Ω"
param a_b__c = 1e-7
var _x in 0 .. 5 "}"
bus "a}\end{document}", "$" { nominal = 10 kV }
Substation grid at "$"
Line line between ("$", "a}\end{document}") { r = 1 ohm, x = 1 ohm }
function power(x, n) = if n == 0 then 1 else x * power(x, n - 1)
minimize _x^2 * θ + a_b__c - bus["a}\end{document}"].v2 + power(2, 3) + (θ^2)^-1
"""
FEEDER = (
    "network ieee33\ntime 4 periods of 1 h\nPV pv at 10, 14 { rating = 1 MVA, profile = 0.5, min_pf = 0.9 }\n"
)


def document(text, formulation=None):
    return typeset(gridlang.loads(text)._sources, formulation)


def bare(text):
    """Without fonts, sizes, spaces and line breaks."""
    text = re.sub(r"\\(?:mathit|text|mathbb|mathbf)\{([^{}]*)\}", r"\1", text)
    return re.sub(r"\\bigg?[lr]|\\notag \\\\\n& \\qquad \{\}|\\q?quad|\\[,;]|\s", "", text)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("a - (b - c)", "a-(b-c)"),
        ("(a - b) - c", "a-b-c"),
        ("(a + b) * -c", r"(a+b)\cdot(-c)"),
        ("-a^2 + (-a)^2", "-a^{2}+(-a)^{2}"),
        ("a / (b + c)", r"\frac{a}{b+c}"),
        ("(a > b) * c", r"1[a>b]\cdotc"),
        ("sum(line.loss * dt)", r"\sum_{i\inline,t}loss^{line}_{i,t}\cdot\Deltat"),
        ("sum(pv.q) * a", r"(\sum_{i\inpv,t}q^{pv}_{i,t})\cdota"),
        ("max(sum(pv.q over time))", r"\max_{i\inpv}\sum_{t}q^{pv}_{i,t}"),
        ("sum(pv[14].q)", r"\sum_{t}q^{pv}_{14,t}"),
        ("sum(bus[2 .. 5].v2)", r"\sum_{i\in\{2,\dots,5\},t}v2^{bus}_{i,t}"),
        ("sum(load[p > 99 kW].demand)", r"\sum_{i\in\{i\inload:p^{load}_{i}>99kW\}}demand^{load}_{i}"),
        ("sum(line.from.v2)", r"\sum_{i\inline,t}v2^{bus}_{from(i),t}"),
        ("sum(travel(pv.q))", r"\sum_{i\inpv}\sum_{t>0}|q^{pv}_{i,t}-q^{pv}_{i,t-1}|"),
        ("sum(last(pv.q))", r"\sum_{i\inpv}q^{pv}_{i,T-1}"),
        ("annuity(8 %, 20)", r"annuity(8\%,20)"),
    ],
)
def test_an_expression_gets_its_indices_and_brackets(source, expected):
    text = f"{FEEDER}param a = 1\nparam b = 2\nparam c = 3\nminimize sum(grid.p)\nreport z = {source}"
    assert f"&z={expected}\\end{{align}}" in bare(document(text))


def test_a_plan_has_no_scenario_index_and_recourse_has_one():
    text = bare(CliRunner().invoke(app, ["doc", str(MODELS / "sop.grid")]).stdout)
    assert r"\operatorname{CVaR}_{70\%}[operation_{\omega}]" in text
    assert r"rating^{sop}_{i}\in\{0kVA,100kVA,\dots,500kVA\}" in text
    assert r"+\sum_{\substack{j\insop\\{}from(j)=i}}p\_from^{sop}_{j,\omega}" in text
    assert r"-\sum_{\substack{j\inload\\{}bus(j)=i}}demand^{load}_{j,\omega}" in text
    assert r"$loss\_factor^{sop}$&data&$\%$&$2$&Theshare" in text


def test_only_the_equations_that_apply_are_shown():
    model = FEEDER + "CapacitorBank cb at 3 { step = 9 kvar, max_move = 1 }\nminimize sum(line.loss)"
    text = document(model)
    assert r"move\_limit" in text and "may be relaxed" in text
    assert not any(word in text for word in ("(radial)", r"travel\_limit", "{cos}", "Storage"))
    assert "{cos}" in document(model, "ac")
    assert "(radial)" in document(model + "\nset line { switchable = true }")


def test_a_sum_in_a_set_statement_leaves_its_own_instance_alone():
    text = bare(
        document(FEEDER + "set pv[10, 14] { rating = max(rating * (1 + period)) }\nminimize sum(grid.p)")
    )
    assert r"rating^{pv}_{i}=\max_{t}rating^{pv}_{i}\cdot(1+t)\foralli\in\{10,14\}" in text


def test_users_text_is_escaped():
    text = document(AWKWARD)
    assert r"100\% of \textbackslash{}input\{secret\} \& \$5" in text
    assert text.count(r"\end{document}") == 1


def test_a_faulty_model_gives_its_errors(tmp_path):
    (tmp_path / "m.grid").write_text("minimize nothing")
    fault = CliRunner().invoke(app, ["doc", str(tmp_path / "m.grid")]).exception
    assert isinstance(fault, gridlang.GridError) and "m.grid:1:10" in str(fault)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_accepts_the_output(tmp_path):
    examples = [
        typeset(gridlang.load(MODELS / f"{name}.grid")._sources, None)
        for name in ("staged", "storage", "sop")
    ]
    others = [document(AWKWARD), document("network ieee30\nminimize sum(gen.cost)", "ac")]
    preamble = others[0].partition(r"\begin{document}")[0]
    bodies = [
        text.partition(r"\begin{document}")[2].removesuffix("\\end{document}\n") for text in examples + others
    ]
    (tmp_path / "all.tex").write_text(
        "\n".join([preamble, r"\begin{document}", *bodies, r"\end{document}"]), "utf-8"
    )
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "-draftmode",
        "all.tex",
    ]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120
    )
    assert done.returncode == 0, done.stdout[-1500:]
