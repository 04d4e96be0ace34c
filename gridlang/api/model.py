"""A loaded model, and all that can be done with it."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import evolve

from gridlang.readers.text import source_from_text
from gridlang.semantics import sources as reading
from gridlang.semantics.size import out_of_memory
from gridlang.studies.preparation import Kin, Study

if TYPE_CHECKING:
    from gridlang.api.comparison import Comparison
    from gridlang.api.result import PowerFlow, Result
    from gridlang.arrays import Label
    from gridlang.methods.runtime import Progress
    from gridlang.studies.inspection import Size

_Path = str | os.PathLike[str]


class Model:
    """Made by `load` and `loads`. Solving never changes it."""

    def __init__(self, sources: reading.Sources, kin: Kin | None = None) -> None:
        self._sources, self._kin = sources, kin or Kin()
        self._studies: dict[tuple[str | None, int], Study] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._sources,)

    @contextlib.contextmanager
    def _study(self, formulation: str | None, seed: int = 0) -> Iterator[Study]:
        """What was compiled before. It is lent to one caller at a time, and not taken back after an error."""
        study = self._studies.pop((formulation, seed), None) or Study(
            self._sources, formulation, seed, self._kin
        )
        yield study
        self._studies = {key: kept for key, kept in self._studies.copy().items() if key[1] == seed}
        self._studies[formulation, seed] = study

    def __repr__(self) -> str:
        return f"<gridlang.Model {self._sources.main.file.source.name}>"

    def solve(
        self,
        *,
        backend: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, object] | None = None,
        formulation: str | None = None,
        gap: float = 1e-3,
        time_limit: float | None = None,
        seed: int = 0,
        jobs: int | None = None,
        cluster: Any = None,
        decompose: str = "auto",
        relaxed: bool = False,
        plan: Result | _Path | None = None,
        scenarios: str | Mapping[str, Any] | None = None,
        probabilities: Sequence[float] | None = None,
        labels: Sequence[Label] | None = None,
        judge: str | Mapping[str, Any] | None = None,
        checkpoint: _Path | None = None,
        window: str | int | None = None,
        step: str | int | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """Solve, and confirm the answer by AC power flow. The arguments are the flags of `gridlang solve`.

        `plan` is an earlier result, whose plan is held while the last stage is solved again. `scenarios` replaces
        that stage's set: by the name of another, or by data with one entry a scenario. `judge` gives a set in the
        same ways, on which the plan is then tried. `window` and `step`, as in "24 h", make a rolling horizon.
        """
        from gridlang.api.result import Result, public
        from gridlang.methods.runtime import SolveOptions
        from gridlang.studies import request, sequence

        began, path = time.monotonic(), Path(checkpoint) if checkpoint else None
        options = SolveOptions(
            backend, solver, dict(solver_options or {}), gap, seed, relaxed, decompose, path
        )
        run = request.checked_run(options, time_limit, began).with_progress(listener=progress)
        with self._study(formulation or request.default_formulation(self._sources, backend), seed) as study:
            replacement = request.replacement_scenarios(study, scenarios, probabilities, labels)
            trial = request.trial_scenarios(study, judge)
            with request.running(run, jobs, cluster) as run:
                record = sequence.solve_study(
                    study, run, request.planned(plan), replacement, trial, study.rolling(window, step)
                )
                return public(Result, record)

    def with_params(self, params: Mapping[str, object]) -> Model:
        """The same model with other values of some params or series.

        A large one is not compiled again if only numbers change, and its solve begins where the last one ended.
        """
        kin = evolve(self._kin, changeable=self._kin.changeable | frozenset(params), is_variant=True)
        return _checked(evolve(self._sources, params={**self._sources.params, **params}), kin)

    def study(self, vary: Mapping[str, Sequence[object]], **options: Any) -> Comparison:
        """Solve for every combination of the params' values. `options` are those of `solve`."""
        from gridlang.api.cases import compare

        # With starts of its own, a study does not depend on what was solved before it.
        return compare(Model(self._sources, evolve(self._kin, starts={})), vary, options)

    def power_flow(
        self,
        *,
        scenarios: str | Mapping[str, Any] | None = None,
        jobs: int | None = None,
        cluster: Any = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> PowerFlow:
        """The AC power flow of the forecast or of a set of `scenarios`, with every decision at its start."""
        from gridlang.api.result import PowerFlow, public
        from gridlang.methods.runtime import Run
        from gridlang.studies import request
        from gridlang.studies.power_flow import power_flow

        chosen = None
        if scenarios is not None:
            with self._study(None) as study:
                (chosen,) = request.replacement_scenarios(study, scenarios, None, None) or (None,)
                study.check_text()
        with request.with_workers(
            Run().with_progress(listener=progress, task="power flow"), jobs, cluster
        ) as run:
            return public(PowerFlow, power_flow(self._sources, run, chosen))

    def check(self, *, formulation: str | None = None) -> list[Size]:
        """The size and class of each stage's problem. Raises `GridError` for any error that needs no solver."""
        from gridlang.studies.inspection import sizes

        with self._study(formulation) as study:
            return sizes(study)

    def export(self, kind: str, *, formulation: str | None = None) -> str:
        """The first problem to be solved as the text of an `lp` or `mps` file, or in printed form as `ir`."""
        from gridlang.studies.handover import Handover

        with self._study(formulation) as study:
            return Handover(study).text(kind)

    def to_cvxpy(self, *, formulation: str | None = None) -> tuple[Any, dict[str, Any]]:
        """A `cvxpy.Problem` for the convex relaxation, and an expression for each value that is part of it."""
        from gridlang.studies.handover import Handover

        with self._study(formulation) as study:
            return Handover(study).to_cvxpy()

    def to_gurobi(self, *, formulation: str | None = None) -> Any:
        """A `gurobipy.Model` for the convex relaxation, with the names and units of an exported file."""
        from gridlang.studies.handover import Handover

        with self._study(formulation) as study:
            return Handover(study).to_gurobi()


def load(path: Any, params: Mapping[str, object] | None = None, *, by_phase: bool = False) -> Model:
    """A `.grid` file, a MATPOWER `.m` case, an OpenDSS `.dss` file, a pandapower `.json` file or a pandapower net.

    `by_phase` does what those words do after a network's name.
    """
    return _checked(read(path, params or {}, by_phase))


def loads(
    text: str, params: Mapping[str, object] | None = None, *, folder: _Path = ".", by_phase: bool = False
) -> Model:
    """A model from its text. The files that it names are looked for in `folder`."""
    source = source_from_text("<string>", text)
    return _checked(reading.from_source(source, Path(folder).absolute(), params or {}, by_phase))


def read(path: Any, params: Mapping[str, object], by_phase: bool = False) -> reading.Sources:
    if isinstance(path, str | os.PathLike):
        return reading.from_file(Path(path), params, by_phase)
    return reading.from_pandapower(path, params, by_phase)


def _checked(sources: reading.Sources, kin: Kin | None = None) -> Model:
    try:
        with (model := Model(sources, kin))._study(None) as study:
            study.check_text()
    except MemoryError:
        raise out_of_memory() from None
    return model
