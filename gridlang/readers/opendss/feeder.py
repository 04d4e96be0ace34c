"""From a `.dss` file to the families of a model by phase."""

import importlib.util
import math
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from attrs import define, evolve

from gridlang.diagnostics import Diagnostic, GridError, Source, Span, error, listing, suggest
from gridlang.readers.opendss.load_shape import LoadShape, Shapes
from gridlang.readers.opendss.script import Command, read_script
from gridlang.readers.table import ImportedNetwork

_MOST_SECONDS = 600
_SHAPE_BYTES = 4_000_000
"""Load shapes beyond so many bytes are read only when a model with time asks for one."""


@define(eq=False)
class _FeederShapes:
    commands: list[Command]
    span: Span
    known: Shapes

    def __call__(self, name: str, is_reactive: bool, span: Span) -> LoadShape:
        if (own := name.lower()) not in self.known:
            mend = suggest(own, self.known, f"it has {listing(self.known)}")
            raise error(span, f"the feeder has no load shape '{name}'", mend)
        if self.known[own] is None:
            self.known = _in_child(self.commands, self.span, math.inf)[1]
        if isinstance(found := self.known[own], Diagnostic):
            raise GridError([found])
        assert found is not None
        return found[is_reactive]


def read_opendss(path: Path, named_at: Span | None) -> ImportedNetwork:
    span = Span(Source(str(path), ""))
    if importlib.util.find_spec("dss") is None:
        raise error(span, "reading OpenDSS files needs the package dss-python", "run: pip install dss-python")
    commands, warnings = read_script(path, named_at)
    network, shapes = _in_child(commands, span, _SHAPE_BYTES)
    later = _FeederShapes(commands if None in shapes.values() else [], span, shapes)
    return evolve(network, warnings=(*warnings, *network.warnings), shapes=later)


def _in_child(commands: list[Command], span: Span, budget: float) -> tuple[ImportedNetwork, Shapes]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                [sys.executable, "-m", "gridlang.readers.opendss.child"],
                input=pickle.dumps((commands, span, budget)),
                capture_output=True,
                cwd=folder,
                timeout=_MOST_SECONDS,
                check=True,
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as err:
            said = (err.stderr or b"").decode(errors="replace").strip().rpartition("\n")[2]
            message = f"OpenDSS's engine failed on this script, or took over {_MOST_SECONDS} s: {said}"
            raise error(span, message.rstrip(": "), "check that OpenDSS itself can compile it") from None
    answer: tuple[ImportedNetwork, Shapes] | list[Diagnostic] = pickle.loads(done.stdout)
    if isinstance(answer, list):
        raise GridError(answer)
    return answer
