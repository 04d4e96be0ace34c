"""The process in which OpenDSS's engine runs. It reads commands, and answers with a network or its errors."""

import os
import pickle
import sys

from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.phases import PhaseNetwork
from gridlang.readers.opendss.script import Command


def _read(commands: list[Command], span: Span) -> PhaseNetwork:
    from dss import DSSException

    from gridlang.readers.opendss.extraction import Extraction
    from gridlang.readers.opendss.replay import Replay

    replay = Replay()
    for command in commands:
        replay.run(command)
    if not replay.engine.NumCircuits:
        raise error(
            span, "this script makes no circuit", "name the master file, which has 'New circuit.NAME'"
        )
    try:
        return Extraction(replay, span).network()
    except DSSException as err:
        raise error(
            span, f"OpenDSS cannot build this circuit: {err.args[-1]}", "mend it so that OpenDSS does"
        ) from None


if __name__ == "__main__":
    # The engine may print.
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)
        try:
            answer: PhaseNetwork | tuple[Diagnostic, ...] = _read(*pickle.load(sys.stdin.buffer))
        except GridError as refusal:
            answer = tuple(refusal.diagnostics)
        pickle.dump(answer, pipe)
