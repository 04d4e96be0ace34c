"""Some units of a template as an ordinary problem, for the general methods."""

import contextlib

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.diagnostics import GridError
from gridlang.ir import Problem
from gridlang.ir.expansion import Expansion
from gridlang.ir.windows import Sheet
from gridlang.memory import require_memory
from gridlang.methods import policy
from gridlang.methods.runtime import Incumbent, Outcome, PlainVerdict, Run, Verdict
from gridlang.studies.large.checking import check, stored_columns
from gridlang.studies.large.parts import Part, Piece
from gridlang.verification.check import Replay

_MOST_PRESSED = 8
_BYTES_A_COLUMN = 500
"""The least that the general methods take."""


def write_out(part: Part, piece: Piece, units: Ints, run: Run, *, screens: bool = False) -> str:
    """Solve these units together, and keep in `piece` what is better. Returns why there is no point, if so.

    Where a true point is known, the work has a budget.
    """
    from gridlang.methods.pipeline.screening import screened
    from gridlang.methods.pipeline.solving import solve_problem, with_proof

    some, places = part.take(units), part.places(units)
    (expansion, weights), total = _expanded(some), float(some.weights.sum()) + 1e-300
    problem, known = expansion.problem, float(weights @ piece.costs[units])
    if known < np.inf:
        run = evolve(run, deadline=run.deadline.budgeted(policy.PROOF_WORK))
    start = (
        _point(expansion, problem, problem.start_point(), piece.variables.take(places))
        if known < np.inf
        else None
    )

    def verify(x: Floats, solved: Problem) -> Verdict:
        return _verdict(some, expansion, x, solved, run)

    if start is not None and some.is_meshed_plan:
        first = Incumbent(problem, verify, run).judge(start)
        inexact = max(int(piece.inexact[units].sum()), 1), some.template.count
        found = with_proof(problem, evolve(first, inexact=inexact), run.quiet(), verify)
    else:
        quick = screened(problem, run.quiet(), verify) if screens else None
        found = quick or solve_problem(problem, run.quiet(), verify, start)
    run.log.out_of_work |= bool((budget := run.deadline.budget) and budget.until < 0 and budget.is_spent)
    piece.written_out[units] = True
    piece.inexact[units[0]] += max(found.inexact[0] - piece.inexact[units].sum(), 0)
    piece.notes += found.notes * (found.valid or known == np.inf)
    is_better = found.valid and found.cost < known
    if found.point is not None and (known == np.inf or is_better):
        piece.variables.put(places, found.point[expansion.columns])
        piece.duals.put(places, _duals(some, expansion, found) * total)
        piece.costs[units] = expansion.costs.at(found.point) if found.valid else np.inf
        piece.has_duals[units] = len(found.duals[0]) > 0
    if found.bound is not None and found.bound > weights @ piece.bounds[units]:
        costs = np.where(np.isfinite(piece.costs[units]), piece.costs[units], 0)
        piece.bounds[units] = costs - (weights @ costs - found.bound)
    return found.failure if found.point is None and known == np.inf else ""


def with_root_bounds(part: Part, piece: Piece, chosen: Bools, run: Run) -> Piece:
    """A first bound for these units, which have true points."""
    from gridlang.methods.spatial.roots import gaps_by_scenario

    every, at_once = np.flatnonzero(chosen), max(part.group // part.unit_columns, 1)
    for units in np.array_split(every, -(-len(every) // at_once)):
        if run.stopped():
            break
        expansion, weights = _expanded(part.take(units))
        problem, variables = expansion.problem, piece.variables.take(part.places(units))
        point = _point(expansion, problem, problem.start_point(), variables)
        with contextlib.suppress(GridError):
            gaps = gaps_by_scenario(problem, point, len(units), run.quiet())
            piece.bounds[units] = np.fmax(piece.bounds[units], expansion.costs.at(point) - gaps / weights)
    return piece


def _expanded(part: Part) -> tuple[Expansion, Floats]:
    """With each unit's weight in its objective. A unit that has no probability still needs a solution."""
    template = part.template
    require_memory(
        template.width * template.count * _BYTES_A_COLUMN, "written out for the general methods, the model"
    )
    weights = np.maximum(part.weights / (part.weights.sum() + 1e-300), 1e-6 / part.units)
    weights /= weights.sum()
    return Expansion(
        template, np.flatnonzero(template.variables), by_scenario=part.units > 1, weights=weights
    ), weights


def bound_by_points(part: Part, piece: Piece, pressure: Floats, run: Run) -> float:
    """Where only sizes tie the operating points and make up the cost, those of most `pressure` give a bound alone."""
    template, problem = part.template, part.template.problem
    rows = [side for each in problem.constraints for side in each.parts]
    if (
        part.units > 1
        or not pressure.any()
        or (template.needed_by(problem.objective, *rows) & template.is_link).any()
    ):
        return -np.inf
    places = np.sort(np.argsort(-pressure, kind="stable")[: min(np.count_nonzero(pressure), _MOST_PRESSED)])
    few = template.flattened(places)
    part = evolve(part, compiled=part.compiled.over(few), template=few, points=part.points[places])
    trial = evolve(Piece.empty(part), costs=piece.costs.copy())
    trial.variables.put(np.arange(len(places)), piece.variables.take(places))
    write_out(part, trial, np.zeros(1, np.int64), run)
    return float(trial.bounds[0])


def _point(expansion: Expansion, problem: Problem, x: Floats, variables: Floats) -> Floats:
    (x := x.copy())[expansion.columns] = variables
    return problem.complete(x)


def _verdict(part: Part, expansion: Expansion, x: Floats, solved: Problem, run: Run) -> Verdict:
    template, places = part.template, np.arange(part.template.count)
    variables = Sheet(len(expansion.variables), part.windows)
    variables.put(places, x[expansion.columns])
    if (
        checked := check(
            part.compiled, variables, part.points, run.with_progress(listener=None), is_final=False
        )
    ) is None:
        return PlainVerdict(np.ones(template.shape, bool), x)
    own = template.variables[stored_columns(template, part.compiled.approximate)]
    true = _point(expansion, solved, x, checked.true_point.take(places)[own])
    is_taken = checked.summary.passed and not part.compiled.approximate
    return Replay(checked.summary, checked.failed.reshape(template.shape), true if is_taken else x, true)


def _duals(part: Part, expansion: Expansion, found: Outcome) -> Floats:
    duals, (tags, slopes) = np.zeros((len(part.dual_tags), part.template.count)), found.duals
    stated = tags < expansion.problem.provenance.starts[-1]
    tag, point = expansion.in_template(tags[stated])
    named = np.isin(tag, part.dual_tags)
    np.add.at(duals, (np.searchsorted(part.dual_tags, tag[named]), point[named]), slopes[stated][named])
    return duals
