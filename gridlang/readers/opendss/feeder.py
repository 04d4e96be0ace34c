"""From a `.dss` file to a `PhaseNetwork`."""

import importlib.util
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from attrs import evolve

from gridlang.diagnostics import GridError, Source, Span, error
from gridlang.phases import PhaseNetwork
from gridlang.readers.opendss.script import read_script

_MOST_SECONDS = 600


def read_opendss(path: Path, named_at: Span | None) -> PhaseNetwork:
    span = Span(Source(str(path), ""))
    if importlib.util.find_spec("dss") is None:
        raise error(span, "reading OpenDSS files needs the package dss-python", "run: pip install dss-python")
    commands, warnings = read_script(path, named_at)
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                [sys.executable, "-m", "gridlang.readers.opendss.child"],
                input=pickle.dumps((commands, span)),
                capture_output=True,
                cwd=folder,
                timeout=_MOST_SECONDS,
                check=True,
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as err:
            said = (err.stderr or b"").decode(errors="replace").strip().rpartition("\n")[2]
            message = f"OpenDSS's engine failed on this script, or took over {_MOST_SECONDS} s: {said}"
            raise error(span, message.rstrip(": "), "check that OpenDSS itself can compile it") from None
    if not isinstance(network := pickle.loads(done.stdout), PhaseNetwork):
        raise GridError(network)
    return evolve(network, warnings=(*map(str, warnings), *network.warnings))
