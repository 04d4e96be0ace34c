"""Running one command of the manual in this process, which saves its start-up and keeps its result."""

import contextlib
import io
import re
import runpy
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from unittest import mock

from gridlang import GridError, Model
from gridlang.cli import BAD_INPUT
from gridlang.cli.app import app

_FORM = re.compile(r"(?P<command>.*?)(?: \| head -n (?P<lines>\d+))?(?: +# exits with (?P<code>\d))?")
_PROGRESS = re.compile(r"\d+ s: ")
_ONE_CORE = {name: {"jobs": 1} for name in ("solve", "study", "pf")}


@dataclass(frozen=True)
class Outcome:
    printed: str
    answer: Any
    """The last result, study or power flow, if there was one."""


def run(line: str) -> Outcome:
    """In the current folder. An exit code that the line does not announce is an error."""
    form = _FORM.fullmatch(line)
    assert form
    output = io.StringIO()
    with _recording() as answers, contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        code = _exit_code(*shlex.split(form["command"]))
    if code != int(form["code"] or 0):
        raise RuntimeError(f"'{line}' exits with {code}:\n{output.getvalue()}")
    lines = [each.rstrip() for each in output.getvalue().splitlines() if not _PROGRESS.match(each)]
    shown = lines[: int(form["lines"])] if form["lines"] else lines
    return Outcome("".join(f"{each}\n" for each in shown), answers[-1] if answers else None)


def _exit_code(program: str, *arguments: str) -> int:
    try:
        if program == "gridlang":
            app.main(arguments, "gridlang", default_map=_ONE_CORE)
        elif program == "python" and len(arguments) == 1:
            runpy.run_path(arguments[0], run_name="__main__")
        else:
            raise ValueError(f"the manual runs 'gridlang ...' and 'python FILE', and not '{program}'")
    except GridError as err:
        print(err)
        return BAD_INPUT
    except SystemExit as end:
        return int(end.code or 0)
    return 0


@contextlib.contextmanager
def _recording() -> Iterator[list[Any]]:
    answers: list[Any] = []

    def recorded(method: Any) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            answers.append(method(*arguments, **options))
            return answers[-1]

        return call

    methods = {name: recorded(getattr(Model, name)) for name in ("solve", "study", "power_flow")}
    with mock.patch.multiple(Model, **methods):
        yield answers
