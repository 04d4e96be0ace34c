"""The costs of the candidates that a search has judged, kept in a file.

A seeded search asks for the same candidates again, so with these it passes in moments through all that it had done.
"""

import hashlib
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from gridlang.arrays import Floats, Ints
from gridlang.diagnostics import error
from gridlang.files import write_atomically
from gridlang.ir import Problem
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import Run

_KIND, _FORMAT = "gridlang checkpoint", 1
_SECONDS_BETWEEN_SAVES = 2


class Memory:
    """One file serves many problems, such as the points of a front. Each has its own digest."""

    def __init__(self, problem: Problem, columns: Ints, goals: Sequence[Goal], run: Run) -> None:
        self._path, self._changed, self._saved = run.options.checkpoint, False, -math.inf
        self._digest = _digest(problem, columns, goals, run) if self._path else ""
        self._known = _read(self._path)["searches"].get(self._digest, {})

    def recall(self, key: bytes) -> tuple[Floats, float] | None:
        found = self._known.get(_name(key))
        return None if found is None else (np.array(found[:-1], float), float(found[-1]))

    def keep(self, key: bytes, costs: Floats, bound: float) -> None:
        # As text, since JSON has no infinity.
        self._known[_name(key)], self._changed = [repr(float(number)) for number in (*costs, bound)], True
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self._path and self._changed:
            document = _read(self._path)
            document["searches"][self._digest] = self._known
            write_atomically(self._path, orjson.dumps(document))
            self._changed, self._saved = False, time.monotonic()


def _name(key: bytes) -> str:
    return hashlib.blake2b(key, digest_size=16).hexdigest()


def _read(path: Path | None) -> dict[str, Any]:
    if path is None or not path.exists():
        return {"kind": _KIND, "format": _FORMAT, "searches": {}}
    try:
        document: dict[str, Any] = orjson.loads(path.read_bytes())
        rows = [list(map(float, row)) for known in document["searches"].values() for row in known.values()]
        if (document["kind"], document["format"]) == (_KIND, _FORMAT) and all(len(row) > 1 for row in rows):
            return document
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise error(None, f"'{path}' is not a checkpoint, and will not be overwritten", "name a new file")


def _digest(problem: Problem, columns: Ints, goals: Sequence[Goal], run: Run) -> str:
    """Of all that a candidate's costs depend on."""
    o = run.options
    options = (o.backend, o.solver, sorted(o.solver_options.items()), o.gap, o.seed, o.decompose)
    kinds = [(c.equality, c.relaxed, c.lazy) for c in problem.constraints]
    digest = hashlib.sha256(repr((options, kinds)).encode())
    for array in (columns, problem.columns.lower, problem.columns.upper, problem.columns.integer):
        digest.update(array.tobytes())
    for affine in (
        *(goal.cost for goal in goals),
        *(c.body for c in problem.constraints),
        *(c.when for c in problem.constraints if c.when is not None),
        *(a.arguments for a in problem.atoms),
    ):
        for array in (affine.rows, affine.columns, affine.weights, affine.constant):
            digest.update(array.tobytes())
    for atom in problem.atoms:
        digest.update(atom.function.encode() + atom.parameter.tobytes())
    return digest.hexdigest()
