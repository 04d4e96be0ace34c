"""The follower's answer to one decision of the leader. Every bilevel solution comes from here."""

import contextlib
from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, join
from gridlang.gap import relative_gap
from gridlang.ir import Affine, Constraint, Problem
from gridlang.methods import policy
from gridlang.methods.multilevel.bilevel import BilevelProblem
from gridlang.methods.multilevel.substitution import decided_by, with_constants
from gridlang.methods.runtime import Outcome, Run
from gridlang.passes import NotConvexError

_TIE, _LARGE_TIE, _NOISE = 1e-7, 1e-6, 1e-9
"""Answers tie within these shares of the follower's cost and of its typical size."""


def respond(bilevel: BilevelProblem, run: Run) -> Outcome:
    """With the leader's decisions fixed. The bound holds for those decisions only."""
    bilevel, run = (
        evolve(bilevel, problem=with_constants(bilevel.problem)),
        run.quiet().with_options(checkpoint=None),
    )
    follower, own = bilevel.follower, with_constants(bilevel.followers_problem())
    answer = bilevel.solve(
        bilevel.followers, follower.verify or bilevel.verify, own, run.share(policy.FOLLOWER), None
    )
    if answer.point is None:
        if answer.failure == "unbounded":
            return Outcome(failure="infeasible").noting(f"the follower '{follower.name}' is unbounded")
        return Outcome(failure=answer.failure, notes=answer.notes)
    if not answer.valid:
        return evolve(answer, cost=bilevel.problem.cost(answer.point), bound=None, duals=Outcome().duals)

    # An optimum of zero has no relative gap.
    proved = answer.status(run.gap) == "optimal" or (
        not answer.heuristic and answer.bound is not None and answer.cost - answer.bound <= 10 * _noise(own)
    )
    outcome, remark = _best_for_leader(bilevel, own, answer.point, proved, run)
    if outcome.point is None:
        return outcome.noting(f"the answer of the follower '{follower.name}' breaks the leader's constraints")
    goal = follower.goals[0]
    figure = f"{goal.shown(goal.at(outcome.point)):.6g} {goal.unit}".strip()
    quality = "is optimal within the gap" if proved else "is the best found, and is not proved"
    note = f"the follower '{follower.name}' was solved again at the leader's decision: {figure} {quality}"
    # A deeper follower is described at the point that is returned, which a tie may have moved.
    return evolve(outcome, heuristic=not proved, notes=outcome.notes or answer.notes).noting(
        f"{note}; {remark}"
    )


def _best_for_leader(
    bilevel: BilevelProblem, own: Problem, point: Floats, proved: bool, run: Run
) -> tuple[Outcome, str]:
    """Among the answers that are as good for the follower as `point`, and how far they were searched."""
    problem, remark = bilevel.problem, "ties go to the leader"
    verdict, plain = bilevel.verify(point, problem), Outcome()
    if verdict.passed and bilevel.suits_leader(point):
        plain = Outcome(point, problem.cost(point), None, verdict)
        if decided_by(problem, bilevel.leader.columns)[problem.objective.columns].all():
            return evolve(plain, bound=plain.cost), remark

    depth = next(
        (i for i, level in enumerate(bilevel.followers) if i and level.goals), len(bilevel.followers)
    )
    levels, deeper = bilevel.followers[:depth], bilevel.followers[depth:]
    columns = problem.columns
    integers = np.flatnonzero(columns.integer & problem.variables & (columns.lower < columns.upper))
    held = join([level.columns for level in levels if level.search], np.int64)
    in_force = list(_in_force(own, point))
    is_dear = len(integers) > policy.PROVABLE_INTEGERS or (
        bilevel.is_large and bool(len(integers) or in_force)
    )
    is_narrowed = is_dear or len(held) > 0
    if is_dear:
        held, problem = np.union1d(held, integers), problem.with_constraints(*in_force)
        remark = "ties in its continuous decisions go to the leader"
    elif len(held):
        remark = "ties in the decisions that it does not search go to the leader"

    together = evolve(
        bilevel.leader,
        columns=join([level.columns for level in levels], np.int64),
        rows=join([bilevel.leader.rows, *(level.rows for level in levels)], np.int64),
    )
    is_convex = proved and not deeper and not len(integers) and not any(c.lazy for c in own.constraints)
    found = Outcome()
    for rows in _as_good(own, point, _LARGE_TIE if bilevel.is_large else _TIE, is_convex):
        tied = with_constants(problem.with_constraints(*rows).with_fixed(held, point[held]))
        with contextlib.suppress(NotConvexError):
            found = bilevel.solve((together, *deeper), bilevel.verify, tied, run, point)
        if found.valid:
            break
    bound = None if is_narrowed else found.bound
    # Where the follower's optimum is smooth, the room alone gains the leader a little. That is no tie.
    if found.valid and (not plain.valid or relative_gap(plain.cost, found.cost) > run.gap / 2):
        return Outcome(
            found.point, found.cost, bound, found.verdict, notes=found.notes, inexact=found.inexact
        ), remark
    if plain.valid:
        settled = found.valid or relative_gap(plain.cost, found.bound) <= run.gap
        return evolve(plain, bound=bound), remark if settled else "its ties could not be searched"
    is_proof = found.point is None and not is_narrowed
    return Outcome(failure=found.failure if is_proof else "stopped"), remark


def _as_good(own: Problem, point: Floats, tie: float, is_convex: bool) -> Iterator[list[Constraint]]:
    """Rows that keep the follower's cost at that of `point`: first the exact ones, if there are any."""
    objective, tag = own.objective.merged(), np.array([own.objective_tag])
    room = tie * abs(own.cost(point) - objective.constant[0]) + _noise(own)

    def limited(cost: Affine) -> Constraint:
        return Constraint(cost - (cost.at(point) + room), False, tag)

    # All optima of a convex problem agree in whatever its objective squares.
    squared, bases = np.zeros(len(own.columns), bool), []
    plain, raised = own.variables, objective.columns[objective.weights > 0]
    for atom in own.atoms:
        if is_convex and atom.function == "power" and atom.parameter[0] == 2:
            chosen = np.isin(atom.columns, raised) & atom.arguments.all_terms(plain[atom.arguments.columns])
            squared[atom.columns[chosen]] = True
            bases.append(atom.arguments.take(chosen))
    if squared.any():
        base = Affine.stack(bases)
        same = Constraint(base - base.at(point), True, tag.repeat(len(base)))
        yield [same, limited(objective.with_terms(~squared[objective.columns]))]
    yield [limited(objective)]


def _in_force(own: Problem, point: Floats) -> Iterator[Constraint]:
    """The lazy rows whose conditions hold at `point`, as plain ones. Their binaries are then held too."""
    for rows in own.constraints:
        if rows.lazy and rows.when is not None and (holds := rows.when.at(point) > 0.5).any():
            yield evolve(rows.take(holds), when=None, lazy=False)


def _noise(own: Problem) -> float:
    return float(_NOISE * own.objective.magnitude(own.columns.scale)[0])
