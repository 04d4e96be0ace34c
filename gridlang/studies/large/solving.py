"""A template's problem, solved part by part and put together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints
from gridlang.ir import Problem, Template
from gridlang.ir.trajectory import Trajectory
from gridlang.ir.windows import Sheet
from gridlang.memory import require_memory
from gridlang.methods import policy
from gridlang.methods.reduced.tangents import Iterate
from gridlang.methods.runtime import Outcome, Run, WarmStartCache, stream_tasks
from gridlang.results import Residual
from gridlang.semantics import Compiled
from gridlang.studies.large.checking import Checked, stored_columns, worst_residuals
from gridlang.studies.large.parts import Cut, Part, Piece
from gridlang.studies.large.units import solve_units, with_written_out
from gridlang.studies.large.written_out import with_root_bounds
from gridlang.verification.check import Replay
from gridlang.verification.findings import joined

Starts: TypeAlias = dict[object, list[Iterate | None]]
"""Where the reduced method last ended in each part, under the shape of its problem."""
_MOST_KEPT = 20_000_000
_NOTHING = Sheet(0, [])


@frozen(eq=False, kw_only=True)
class Schedule(Replay):
    """The replay of a template. Its points are those of the first operating point, with the links filled in."""

    trajectory: Trajectory
    true_trajectory: Trajectory
    dual_tags: Ints
    duals: Sheet | None
    residuals: Mapping[str, Residual]
    scenario_costs: Floats | None
    """The objective as if each scenario were the only one, where nothing ties them."""


class TemplateSolver:
    """Unless it `finds_all` the scenarios that are infeasible, it ends at the first."""

    def __init__(self, compiled: Compiled, starts: Starts, *, finds_all: bool) -> None:
        assert compiled.template is not None
        self._compiled, self._template = compiled, compiled.template
        self._starts, self._finds_all = starts, finds_all
        self._last: tuple[tuple[object, ...], Cut] | None = None

    def cut(self, problem: Problem, run: Run) -> Cut:
        key = (problem.objective, problem.constraints)
        if self._last is None or self._last[0] != key:
            self._last = key, Cut(self._compiled, self._template.with_problem(problem), run.options)
        return self._last[1]

    def __call__(self, problem: Problem, run: Run, _: Floats | None) -> Outcome:
        cut, template = self.cut(problem, run), self._template.with_problem(problem)
        require_memory(cut.least_bytes, "with the operating points that are tied together, the model")
        gathered, reduction = _Gathered(self._compiled, template, cut), cut.reduction
        key = reduction and (
            template.shape,
            cut.unit,
            reduction.decisions.tobytes(),
            len(reduction.outputs),
            len(reduction.limits.tags),
        )
        starts = self._starts.get(key) or [None] * len(cut)
        tasks = ((cut[index], starts[index], self._finds_all) for index in range(len(cut)))
        first = run if len(cut) == 1 else run.share(policy.FIRST_ROUND)
        gathered.take(solve_units, range(len(cut)), tasks, first.finishing(), self._finds_all)
        if (failure := gathered.failure()) is not None:
            return failure
        if hurried := [index for index, piece in gathered.pieces.items() if piece.hurried]:
            tasks = ((cut[index], None, self._finds_all) for index in hurried)
            gathered.take(solve_units, hurried, tasks, run, self._finds_all)
        outcome = gathered.failure() or gathered.outcome()
        if outcome.valid and outcome.gap > run.gap and not run.stopped():
            run.deadline.answered.raised = True
            outcome = gathered.narrowed(outcome, run)
        run.deadline.answered.raised |= outcome.valid
        self._starts.clear()
        self._starts[key] = [piece.iterate for piece in gathered.pieces.values()]
        return outcome


class _Gathered:
    """The pieces so far. Their numbers go into sheets of the whole, which may be on disk."""

    def __init__(self, compiled: Compiled, template: Template, cut: Cut) -> None:
        self._compiled, self._template, self._cut = compiled, template, cut
        self._columns = stored_columns(template, compiled.approximate)
        self._point, self._duals = (Sheet(len(each), cut.windows) for each in (self._columns, cut.dual_tags))
        self._true = Sheet(len(self._columns), cut.windows) if compiled.approximate else self._point
        self._failed, self._infeasible = np.zeros((2, template.count), bool)
        self._weights: dict[int, Floats] = {}
        self.pieces: dict[int, Piece] = {}

    def take(
        self,
        solve: Callable[..., Piece],
        indices: Iterable[int],
        tasks: Iterable[tuple[Any, ...]],
        run: Run,
        finds_all: bool,
    ) -> None:
        indices = list(indices)
        if len(self._cut) == 1:
            # A lone part shares out its own windows.
            pieces: Iterable[Piece] = (solve(*task, run) for task in tasks)
        elif self._cut.is_serial:
            pieces = run.progress.counted(
                (solve(*task, evolve(run, cache=WarmStartCache())) for task in tasks), len(indices)
            )
        else:
            run = evolve(run, deadline=evolve(run.deadline, portion=run.deadline.portion / len(indices)))
            pieces = run.progress.counted(stream_tasks(solve, tasks, run), len(indices))
        for index, piece in zip(indices, pieces, strict=False):
            if index not in self.pieces or _rank(piece) <= _rank(self.pieces[index]):
                self._put(index, self._cut[index], piece)
            if piece.failure or (piece.infeasible.any() and not finds_all):
                break

    def failure(self) -> Outcome | None:
        """None if every operating point has numbers."""
        pieces = self.pieces.values()
        notes = tuple(dict.fromkeys(note for piece in pieces for note in piece.notes))
        if self._infeasible.any():
            found = [each.checked.summary for each in pieces if each.checked and each.infeasible.any()]
            nothing = np.empty(0)
            replay = Replay(
                evolve(joined(found), passed=False),
                self._infeasible.reshape(self._template.shape),
                nothing,
                nothing,
            )
            return Outcome(verdict=replay, failure="infeasible")
        if len(pieces) < len(self._cut) or not all(piece.checked for piece in pieces):
            return Outcome(
                failure=next((each.failure for each in pieces if each.failure), "stopped"), notes=notes
            )
        return None

    def outcome(self) -> Outcome:
        template, pieces = self._template, list(self.pieces.values())
        checks = [piece.checked for piece in pieces if piece.checked]
        trajectory, true = (Trajectory(template, self._columns, sheet) for sheet in (self._point, self._true))
        x = first_point(trajectory, self._compiled)
        schedule = Schedule(
            summary=joined([each.summary for each in checks]),
            failed=self._failed.reshape(template.shape),
            point=x,
            true_point=x,
            trajectory=trajectory,
            true_trajectory=true,
            dual_tags=self._cut.dual_tags,
            duals=self._duals if all(piece.has_duals.all() for piece in pieces) else None,
            residuals=worst_residuals([each.residuals for each in checks]),
            scenario_costs=None
            if self._cut.unit == "whole"
            else self._by_unit("costs").reshape(template.shape[0], -1).mean(axis=1),
        )
        weights, cost = self._by_unit(), template.problem.cost(x)
        bound = float(weights @ np.where(weights > 0, self._bounds(), 0))
        # A cost of zero has no relative gap, so there the power flow's rounding must not replace it.
        claimed = float(weights @ np.where(weights > 0, self._by_unit("costs"), 0))
        size = float(template.problem.objective.magnitude(template.problem.columns.scale)[0])
        return Outcome(
            x,
            claimed if max(abs(cost), abs(claimed)) <= 1e-9 * size else cost,
            bound if math.isfinite(bound) and self._cut.has_bounds else None,
            schedule,
            notes=tuple(dict.fromkeys(note for piece in pieces for note in piece.notes))[:5],
            inexact=(int(self._by_unit("inexact").sum()), template.count),
        )

    def narrowed(self, outcome: Outcome, run: Run) -> Outcome:
        """Give the units that hold most of the gap a first bound, and then to the general methods."""
        if not (run.options.wants_bound and run.deadline.portion):
            return outcome
        template, each, is_timed = self._template, self._cut[0].unit_columns, run.deadline.limit < math.inf
        has_plan = template.integers and self._compiled.operating_points.scenarios
        if self._compiled.by_phase and not (self._compiled.approximate or has_plan):
            # The exact equations by phase have no relaxation, so the general methods would prove no more.
            return outcome
        run = run.doing("narrowing the gap")
        chosen = self._widest(outcome, run) & (np.isinf(self._by_unit("bounds")) | (outcome.inexact[0] > 0))
        # Where cones are pushed to their false side, one bound on all the tied points is slow and says nothing.
        has_loops = bool(self._cut.reduction and self._cut.reduction.has_angles)
        can_relax = len(template.problem.relaxed_tags) > 0 and (
            has_loops or self._cut.unit == "operating point"
        )
        can_relax &= not (self._cut.is_meshed_plan and outcome.inexact[0])
        if can_relax and 0 < chosen.sum() * each <= policy.columns_to_relax(each, is_timed):
            outcome = self._with(with_root_bounds, chosen, (), run)
        if not (chosen := self._widest(outcome, run)).any() or outcome.gap <= run.gap:
            return outcome
        integers = template.integers / len(chosen)
        most = policy.columns_to_close_gap(each, integers, not outcome.inexact[0], is_timed)
        if chosen.sum() * each <= (max(most, policy.COLUMNS_OF_A_PLAN) if self._cut.is_meshed_plan else most):
            # The gaps that the other units keep leave less for these.
            kept = float(self._gaps()[~chosen].sum()) / max(abs(outcome.cost), 1e-10)
            return self._with(with_written_out, chosen, (False,), run.with_options(gap=run.gap - kept))
        run.log.out_of_work |= most > 0
        return outcome if most else outcome.noting("the model is too large for a proof by branching")

    def _gaps(self) -> Floats:
        """Of the units that the general methods have not had."""
        weights = self._by_unit()
        gaps = weights * np.where(weights > 0, np.maximum(self._by_unit("costs") - self._bounds(), 0), 0)
        return np.where(self._by_unit("written_out"), 0, gaps)

    def _widest(self, outcome: Outcome, run: Run) -> Bools:
        order = np.argsort(-(gaps := self._gaps()), kind="stable")
        is_wide = np.flip(np.flip(gaps[order]).cumsum()) > run.gap * abs(outcome.cost) / 2
        return np.isin(np.arange(len(gaps)), order[is_wide])

    def _with(
        self, method: Callable[..., Piece], chosen: Bools, more: tuple[object, ...], run: Run
    ) -> Outcome:
        masks = np.split(chosen, np.cumsum([len(each) for each in self._weights.values()])[:-1])
        indices = [index for index, mask in enumerate(masks) if mask.any()]
        tasks = ((*self._restored(index), masks[index], *more) for index in indices)
        self.take(method, indices, tasks, run, True)
        return self.outcome()

    def _bounds(self) -> Floats:
        """No unit costs less than the ranges allow. Units that share one bound must keep their shares of it."""
        problem, bounds = self._cut.template.problem, self._by_unit("bounds")
        least = problem.objective.interval(problem.columns.lower, problem.columns.upper)[0]
        return np.where(self._by_unit("written_out") & np.isfinite(bounds), bounds, np.fmax(bounds, least))

    def _by_unit(self, name: str = "") -> Floats:
        """A field of the pieces, or the weights."""
        return np.concatenate(
            [getattr(piece, name) if name else self._weights[i] for i, piece in self.pieces.items()]
        )

    def _put(self, index: int, part: Part, piece: Piece) -> None:
        checked, iterate = piece.checked, piece.iterate
        self._infeasible[part.points] = piece.infeasible.repeat(len(part.points) // part.units)
        if checked and checked.point is not _NOTHING:
            self._failed[part.points] = checked.failed
            sheets = {self._true: checked.true_point, self._point: checked.point, self._duals: piece.duals}
            for place, window in enumerate(part.windows):
                for whole, own in sheets.items():
                    if (numbers := own[place]).any() or index in self.pieces:
                        whole.put(part.points[window.points], numbers)
            checked = Checked(checked.summary, checked.failed, _NOTHING, _NOTHING, checked.residuals)
        if iterate and self._template.count * len(iterate.states) > _MOST_KEPT:
            iterate = evolve(iterate, states=iterate.states[:0].copy())
        is_kept = iterate and self._template.count * len(iterate.decisions) <= _MOST_KEPT
        self._weights[index] = part.weights
        self.pieces[index] = evolve(
            piece, variables=_NOTHING, duals=_NOTHING, checked=checked, iterate=iterate if is_kept else None
        )

    def _restored(self, index: int) -> tuple[Part, Piece]:
        part, kept = self._cut[index], self.pieces[index]
        empty, own = Piece.empty(part), self._template.variables[self._columns]
        for place, window in enumerate(part.windows):
            points = part.points[window.points]
            empty.variables[place], empty.duals[place] = (
                self._point.take(points)[own],
                self._duals.take(points),
            )
        copies = {
            name: getattr(kept, name).copy() for name in ("costs", "bounds", "inexact", "has_duals", "notes")
        }
        return part, evolve(kept, variables=empty.variables, duals=empty.duals, **copies)


def first_point(trajectory: Trajectory, compiled: Compiled) -> Floats:
    """With the links that the objectives need."""
    template = trajectory.template
    costs = [template.problem.objective, *(each.cost for each in compiled.objectives)]
    return trajectory.linked(*costs).point(0, template.needed_by(*costs, through_links=False))[:, 0].copy()


def _rank(piece: Piece) -> tuple[bool, bool]:
    return not (piece.checked or piece.infeasible.any()), not (piece.checked and piece.checked.summary.passed)
