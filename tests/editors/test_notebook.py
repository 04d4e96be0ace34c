"""The cell magic, in a real IPython."""

import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

MODEL = """bus 1, 2 { nominal = 10 kV }
Substation grid at 1 { price = price }
Line line between (1, 2) { r = 1 ohm, x = 1 ohm }
Load load at 2 { p = size }
param size = 1 MW
param price = 1 $/MWh
minimize sum(grid.cost * dt) in $
"""


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it.
    monkeypatch.chdir(tmp_path)
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    assert shell.run_cell("%load_ext gridlang").success
    yield shell
    shell.cleanup()
    InteractiveShell.clear_instance()


def test_a_cell_is_solved_shown_and_named(shell):
    shell.run_cell("size = 5; given = {'size': '2 MW', 'price': '1 $/MWh'}")
    result = shell.run_cell(f"%%grid plan --params given --set 'price=10 $/MWh' --jobs 1\n{MODEL}").result
    assert result is shell.user_ns["plan"] and result.objective == pytest.approx(20.4, abs=0.05)
    shown, _ = shell.display_formatter.format(result)
    assert "optimal" in shown["text/plain"] and "optimal" in shown["text/html"]


def test_a_power_flow_and_a_check(shell, tmp_path):
    (tmp_path / "day.csv").write_text("load\n0.5\n")
    cell = f'{MODEL}set load {{ profile = csv("day.csv", "load") }}'
    assert shell.run_cell(f"%%grid flow --pf --quiet --jobs 1\n{cell}").result is None
    assert shell.user_ns["flow"]["grid.p"].item() == pytest.approx(502.5, abs=0.1)
    (size,) = shell.run_cell(f"%%grid --check --formulation lindistflow\n{cell}").result
    assert (size.buses, size.formulation) == (2, "lindistflow")


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("%%grid plan\nparam a = 1\nminimize b", "<cell>:3:10: error: unknown name 'b'"),
        (f"%%grid plan --set sise=1\n{MODEL}", "did you mean 'size'?"),
        (f"%%grid plan --set size={{1/0}}\n{MODEL}", "cannot read '{1/0}'"),
        (f"%%grid plan --gap wide\n{MODEL}", "'wide' is not a valid float"),
        (f"%%grid plan --set 'a\n{MODEL}", "No closing quotation"),
        (f"%%grid plan --pf --gap 0.1\n{MODEL}", "'--gap' does not go with '--pf'"),
        (f"%%grid plan --pf --check\n{MODEL}", "'--check' does not go with '--pf'"),
        (f"%%grid plan --params none\n{MODEL}", "'none' is not a Python dict"),
        (f"%%grid 2x\n{MODEL}", "cannot be a Python variable"),
    ],
    ids=lambda text: text[:24],
)
def test_an_error_fails_the_cell_with_no_traceback(shell, capsys, cell, said):
    assert not shell.run_cell(cell).success and "plan" not in shell.user_ns
    printed = "".join(capsys.readouterr())
    assert said in printed and "help: " in printed and "Traceback" not in printed


def test_its_help_lists_the_options(shell):
    assert "--time-limit" in shell.find_cell_magic("grid").__doc__
