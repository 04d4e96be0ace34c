"""The solves behind one paper. Each is done once, and may be kept in a folder for the next time."""

import hashlib
from collections.abc import Mapping
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridlang.api.model import load
from gridlang.api.result import Result, load_result
from gridlang.diagnostics import error
from gridlang.report.tables import Table
from gridlang.report.verdict import percent
from gridlang.studies.assembly import INTERRUPTED

MODELS = Path(str(files("gridlang_models").joinpath("README.md"))).parent
_HELD = ", with a plan held"


class Runs:
    """`settings` replace params in every run, and `options` are those of `Model.solve`."""

    def __init__(
        self, model: Path, settings: Mapping[str, object], folder: Path | None, **options: Any
    ) -> None:
        self._model, self._settings, self._folder, self._options = model, settings, folder, options
        self._done: dict[str, tuple[str, Result]] = {}

    def solve(self, params: Mapping[str, object], **options: Any) -> Result:
        plan = options.get("plan")
        held = (
            {name: (plan.values[name].data.round(6) + 0.0).tolist() for name in plan.plan} if plan else None
        )
        words = {**params, **{name: each for name, each in options.items() if name != "plan"}}
        title = ", ".join(f"{name} = {each}" for name, each in words.items()) + _HELD * bool(plan)
        inputs = (
            self._model.read_bytes(),
            metadata.version("gridlang"),
            sorted(self._settings.items()),
            title,
            held,
        )
        if (key := hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]) not in self._done:
            path = self._folder / f"{self._model.stem}-{key}.nc" if self._folder else None
            if path and path.exists():
                result = load_result(path)
            else:
                result = load(self._model, {**self._settings, **params}).solve(**self._options, **options)
                if INTERRUPTED in result.notes:
                    raise KeyboardInterrupt
                if path:
                    result.save(path)
            if result.status not in ("optimal", "feasible"):
                message = f"the run with {title or 'the defaults'} ends as '{result.status}'"
                raise error(None, message, f"solve {self._model.name} with these values, to see why")
            self._done[key] = title, result
        return self._done[key][1]

    def table(self) -> Table:
        rows = [
            [title or "the defaults", each.status, percent(each.gap), f"{each.seconds:.0f}"]
            for title, each in self._done.values()
            if not title.endswith(_HELD)
        ]
        return Table("", ("run", "status", "gap", "seconds"), rows)
