"""Evaluate `csv(...)` and `excel(...)` on files that a test writes."""

from pathlib import Path

from gridlang.diagnostics import Source
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.setting import Setting
from gridlang.semantics.sources import from_source


def evaluate(folder: Path, call: str, time: str = "", keyword: str = "let"):
    return value_of_x(folder, f"{keyword} x = {call}\n" + (f"time {time}" if time else ""))


def value_of_x(folder: Path, text: str):
    return value_and_warnings(folder, text)[0]


def value_and_warnings(folder: Path, text: str):
    model = Instantiation(from_source(Source("model.grid", text), folder, {}), Setting())
    model.errors.raise_any()
    value = model.named(model.names.definitions["x"].name)
    model.errors.raise_any()
    return value, [f"{found.message}; {found.mend}" for found in model.errors.diagnostics]


def read_series(folder: Path, content: str, arguments: str, time: str = "24 periods of 1 h", unit: str = ""):
    """The numbers, in `unit` if the model states one, and the warnings."""
    (folder / "t.csv").write_text(content, encoding="utf-8")
    call = f'csv("t.csv", {arguments})'
    text = f"time {time}\n" + (f"series x = {call} in {unit}" if unit else f"let x = {call}")
    value, warnings = value_and_warnings(folder, text)
    return [
        round(each, 9) for each in value.numbers.ravel() / (value.unit.scale if value.unit else 1)
    ], warnings


def read_csv(
    folder: Path, content: str | bytes, arguments: str = '"load"', time: str = "", keyword: str = "let"
):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return evaluate(folder, f'csv("t.csv", {arguments})' if arguments else 'csv("t.csv")', time, keyword)


def assert_refused(fault, line, cause, mend=""):
    """`line` is in the data file; None means that the model's own line is blamed."""
    (found,) = fault.value.diagnostics
    assert (None if found.file == "model.grid" else found.line or 0) == line
    assert cause in found.message
    assert found.mend
    assert mend in found.mend
    str(found).encode()  # No undecoded byte may reach a terminal.
