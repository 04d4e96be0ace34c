"""Solving the cases of a study: one after another, side by side, or all at once as a hosting map."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from attrs import evolve

from gridlang.api.comparison import Comparison
from gridlang.api.result import Result, public
from gridlang.diagnostics import GridError, error
from gridlang.methods.runtime import SolveOptions, available_cores
from gridlang.semantics import Instantiation, Setting
from gridlang.studies import request
from gridlang.studies.assembly import INTERRUPTED
from gridlang.studies.hosting_map import hosting_map, placed_family

if TYPE_CHECKING:
    from gridlang.api.model import Model

_Case = Mapping[str, object]
_WORTH_A_PROCESS, _USES_THE_CORES = 3.0, 20.0
"""Seconds: for all cases that are left, and for one."""
_MOST_TO_PROVE = 40
_PLAIN = {"backend": "auto", "decompose": "auto", "relaxed": False}
_HARMLESS = ("gap", "time_limit", "seed", "jobs", "progress", "formulation")


def compare(model: Model, vary: Mapping[str, Sequence[object]], options: Mapping[str, Any]) -> Comparison:
    """Every variant is checked before the first is solved. Ctrl-C keeps the rows so far."""
    for name, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise error(None, f"there is no list of values for '{name}'", "give for example [1, 2, 3]")
    cases: list[_Case] = [
        dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())
    ]
    first = _checked(model, cases[0])
    names = Instantiation(first._sources, Setting()).names
    site = next((name for name in vary if placed_family(names, name)), None)
    mapped = (
        _mapped(first, site, [case[site] for case in cases], options) if site and len(vary) == 1 else None
    )
    found: dict[int, Result] = {at: each for at, each in enumerate(mapped or ()) if each}
    # A solver may prove what the intervals have left open, but would take too long for many.
    unproved = [at for at, each in found.items() if each.status != "optimal"]
    pending = [at for at in range(len(mapped or cases)) if at not in found] + unproved * (
        len(unproved) <= _MOST_TO_PROVE
    )
    pending = [] if mapped is not None and len(mapped) < len(cases) else pending
    variants = [_checked(model, cases[at]) if at else first for at in pending]
    solved = dict(zip(pending, _solve_all(variants, options), strict=False))

    quiet: dict[str, Any] = {**options, "progress": None}

    @functools.cache
    def whole(at: int) -> Result:
        return solved.get(at) or _checked(model, cases[at]).solve(**quiet)

    briefs = (solved.get(at) or found.get(at) for at in range(len(cases)))
    rows = tuple(
        each for each in itertools.takewhile(lambda each: each is not None, briefs) if each is not None
    )
    results: Sequence[Result] = _OnDemand(len(rows), whole) if found else rows
    return Comparison(tuple(cases[: len(rows)]), results, rows, site)


class _OnDemand(Sequence[Result]):
    """A hosting map finds only each case's figures. Its whole result is solved when it is asked for."""

    def __init__(self, count: int, solve: Callable[[int], Result]) -> None:
        self._places, self._solve = range(count), solve

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        places = self._places[index]
        return tuple(map(self._solve, places)) if isinstance(places, range) else self._solve(places)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)


def _mapped(
    first: Model, site: str, sites: list[object], options: Mapping[str, Any]
) -> list[Result | None] | None:
    if any(value != _PLAIN.get(name) for name, value in options.items() if name not in _HARMLESS):
        return None
    asked = SolveOptions(gap=options.get("gap", 1e-3), seed=options.get("seed", 0))
    request.checked_run(asked, options.get("time_limit"), 0)
    run = request.checked_run(asked, None, time.monotonic()).with_progress(
        listener=options.get("progress"), task="hosting map"
    )
    with (
        first._study(options.get("formulation")) as study,
        request.running(run, options.get("jobs"), None) as run,
    ):
        found = hosting_map(study, site, sites, run)
    return None if found is None else [public(Result, each) if each else None for each in found]


def _solve_all(variants: list[Model], options: Mapping[str, Any]) -> list[Result]:
    # A time limit is for a solve that has all the cores.
    may_share = not any(options.get(name) for name in ("time_limit", "cluster", "checkpoint"))
    may_share &= (options.get("jobs") or available_cores()) != 1
    results: list[Result] = []
    for at, variant in enumerate(variants):
        results.append(last := variant.solve(**options))
        if INTERRUPTED in last.notes:
            break
        # The first also loads the solvers. A large model starts where the last one ended.
        is_typical, left = at > 0 and "reduced space" not in last.methods, len(variants) - at - 1
        if may_share and is_typical and left > 1 and _WORTH_A_PROCESS / left < last.seconds < _USES_THE_CORES:
            return results + _side_by_side(variants[at + 1 :], options)
    return results


def _side_by_side(variants: list[Model], options: Mapping[str, Any]) -> list[Result]:
    run = request.checked_run(SolveOptions(), None, time.monotonic())
    run = run.with_progress(listener=options.get("progress"), task=f"{len(variants)} more cases")
    with request.running(run, options.get("jobs"), None) as run:
        tasks = [(each, {**options, "jobs": 1, "progress": None}) for each in variants]
        found = run.executor.map(_solve, tasks, stopped=run.report)
    return [each for each in itertools.takewhile(lambda each: each is not None, found) if each]


def _solve(model: Model, options: Mapping[str, Any]) -> Result:
    return model.solve(**options)


def _checked(model: Model, case: _Case) -> Model:
    """An error may show far from the value that caused it, so it names its case."""
    try:
        return model.with_params(case)
    except GridError as err:
        given = ", ".join(
            f"{name} = {value}" for name, value in case.items() if isinstance(value, str | Real)
        )
        raise GridError(
            evolve(each, message=f"{each.message} (in the case {given})") if given else each
            for each in err.diagnostics
        ) from None
