"""One part of a template, solved and checked. This is the work of a thread or of a cluster's worker."""

import contextlib

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.diagnostics import GridError
from gridlang.ir import Template
from gridlang.methods import policy
from gridlang.methods.reduced.solving import equation_duals, infeasible_units, relaxed_bounds, solve_part
from gridlang.methods.reduced.sqp import allowance
from gridlang.methods.reduced.structure import Reduction
from gridlang.methods.reduced.tangents import Iterate, Network
from gridlang.methods.runtime import Flag, Run, stream_tasks
from gridlang.studies.large.checking import check
from gridlang.studies.large.parts import Part, Piece
from gridlang.studies.large.written_out import bound_by_points, write_out


def solve_units(part: Part, start: Iterate | None, finds_all: bool, run: Run) -> Piece:
    """Unless it `finds_all` the infeasible units, it ends at the first."""
    run, piece = (
        evolve(run, deadline=evolve(run.deadline, answered=Flag(), finishing=False)),
        Piece.empty(part),
    )
    run = run.with_options(hurried=run.stopped())
    if part.reduction:
        # What the reduced method cannot lower is for the general one to solve, or to put in words.
        with contextlib.suppress(GridError):
            _reduce(part, part.reduction, piece, start, run)
            if piece.checked is None and run.stopped():
                return piece
    open_, piece.hurried = _unsolved(part, piece) & ~piece.infeasible, run.stopped()
    if piece.infeasible.any() and not finds_all:
        return piece
    if piece.checked and (run.stopped() or not policy.writes_out_failure(part.unit_columns)):
        return piece
    return with_written_out(part, piece, open_, finds_all, run) if open_.any() else piece


def with_written_out(part: Part, piece: Piece, chosen: Bools, finds_all: bool, run: Run) -> Piece:
    run = run.finishing(False)
    units, at_once = np.flatnonzero(chosen), max(part.group // part.unit_columns, 1)
    waiting = np.array_split(units, -(-len(units) // at_once))[::-1]
    # Where the reduced method has failed, one unit mostly shows that the model has no solution.
    if (
        is_trial := len(units) > 1
        and not finds_all
        and piece.checked is not None
        and piece.checked.failed.any()
    ):
        worst = units[piece.violations[units].argmax()]
        waiting = [some[some != worst] for some in waiting if (some != worst).any()] + [np.array([worst])]
    while waiting and (finds_all or not piece.infeasible.any()):
        some = waiting.pop()
        turn = run.share(len(some) / (len(some) + sum(map(len, waiting))))
        turn = evolve(
            turn,
            deadline=evolve(
                turn.deadline,
                answered=Flag(),
                portion=run.deadline.portion * (1 if is_trial else len(some) / len(units)),
            ),
        )
        failure = write_out(part, piece, some, turn.with_options(hurried=run.stopped()))
        if failure == "infeasible" and len(some) > 1:
            waiting += np.array_split(some, 2)[::-1]
        elif failure == "infeasible":
            piece.infeasible[some] = True
        elif failure and piece.checked is None:
            piece.failure = failure
            return piece
        elif is_trial and np.isinf(piece.costs[some]).any():
            break
        is_trial = False
    if piece.checked is not None or not piece.infeasible.any():
        piece.checked = check(part.compiled, piece.variables, part.points, run)
    return piece


def _unsolved(part: Part, piece: Piece) -> Bools:
    """An approximation's solution that fails the check is still its solution."""
    if piece.checked is None or part.compiled.approximate:
        return np.isinf(piece.costs)
    return np.asarray(np.isinf(piece.costs) | piece.checked.failed.reshape(part.units, -1).any(axis=1))


def _reduce(part: Part, reduction: Reduction, piece: Piece, start: Iterate | None, run: Run) -> None:
    template, tags = part.template, part.dual_tags
    settled = solve_part(reduction, template, part.units, start, run)
    at, named = settled.at, np.isin(settled.tags, tags)
    tasks = (
        (reduction, template.flattened(each.points), at.take(each.points), tags) for each in part.windows
    )
    weights, done = part.weights.repeat(template.count // part.units), 0
    for window, (variables, duals) in zip(
        part.windows, stream_tasks(_state, tasks, run.finishing()), strict=False
    ):
        duals[np.searchsorted(tags, settled.tags[named])] += settled.duals[np.ix_(named, window.points)]
        piece.variables[done], piece.duals[done], done = variables, duals * weights[window.points], done + 1
    if done < len(part.windows):
        return
    piece.checked, piece.iterate = check(part.compiled, piece.variables, part.points, run), at
    piece.costs, piece.bounds = settled.costs, settled.bounds
    piece.has_duals[:] = not run.stopped()
    piece.violations = settled.violations.reshape(part.units, -1).max(axis=1)
    piece.costs[unsolved := _unsolved(part, piece)] = np.inf
    if run.stopped():
        return
    is_open = piece.costs - piece.bounds > allowance(piece.costs, run.gap)
    piece.inexact = settled.is_inexact.reshape(part.units, -1).sum(axis=1) * is_open
    if part.relaxation and len(units := np.flatnonzero(is_open & ~unsolved & (piece.inexact == 0))):
        some = part.take(units)
        piece.bounds[units] = np.maximum(
            piece.bounds[units], relaxed_bounds(part.relaxation, some.template, some.units, run)
        )
    if piece.inexact.any() and not unsolved.any() and run.options.wants_bound:
        piece.bounds = np.maximum(
            piece.bounds, bound_by_points(part, piece, at.limit_prices.sum(axis=0), run)
        )
    if len(units := np.flatnonzero(unsolved)):
        some, own = part.take(units), at.take(part.places(units))
        piece.infeasible[units] = infeasible_units(reduction, some.template, some.units, own, run)


@np.errstate(all="ignore")
def _state(reduction: Reduction, part: Template, at: Iterate, tags: Ints, _: Run) -> tuple[Floats, Floats]:
    """The variables, and the duals of the network's rows. Where no rounding was found, integers are not yet whole."""
    is_whole = part.problem.columns.integer[reduction.decisions, None]
    at = evolve(at, decisions=np.where(is_whole, np.round(at.decisions), at.decisions))
    network = Network(reduction, part, at)
    variables = (
        np.where(network.converged, network.x, part.start()) if not network.converged.all() else network.x
    )
    variables[reduction.decisions] = at.decisions
    return variables[part.variables], np.nan_to_num(equation_duals(reduction, network, at, tags))
