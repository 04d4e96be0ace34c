"""The process in which OpenDSS's engine runs. It reads commands, and answers with a network or its errors."""

import os
import pickle
import sys

from gridlang.diagnostics import Diagnostic, GridError, Span, error
from gridlang.readers.opendss.load_shape import Shapes
from gridlang.readers.opendss.script import Command
from gridlang.readers.table import ImportedNetwork


def read(commands: list[Command], span: Span, budget: float) -> tuple[ImportedNetwork, Shapes]:
    """Load shapes are read from files until those come to `budget` bytes."""
    from dss import DSSException

    from gridlang.readers.opendss.engine import Engine
    from gridlang.readers.opendss.extraction import network_of
    from gridlang.readers.opendss.replay import Replay
    from gridlang.readers.opendss.shapes import read_shapes

    replay = Replay(budget)
    for command in commands:
        replay.run(command)
    if not replay.engine.NumCircuits:
        raise error(
            span, "this script makes no circuit", "name the master file, which has 'New circuit.NAME'"
        )
    try:
        return network_of(engine := Engine(replay, span)), read_shapes(engine)
    except DSSException as err:
        raise error(
            span, f"OpenDSS cannot build this circuit: {err.args[-1]}", "mend it so that OpenDSS does"
        ) from None


if __name__ == "__main__":
    # The engine may print.
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)
        try:
            answer: tuple[ImportedNetwork, Shapes] | list[Diagnostic] = read(*pickle.load(sys.stdin.buffer))
        except GridError as refusal:
            answer = list(refusal.diagnostics)
        pickle.dump(answer, pipe)
    # Taking the engine apart is slow, and nothing needs it.
    os._exit(0)
