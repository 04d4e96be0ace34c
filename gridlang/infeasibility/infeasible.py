"""Which limits conflict, and what would mend them.

The limits that have to give in the elastic problem are one remedy. Holding one of those and solving again gives
another, until none is left: then the limits that were named cannot hold together (Chinneck's elastic filter).
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Set

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError
from gridlang.infeasibility import wording
from gridlang.infeasibility.applying import changed
from gridlang.infeasibility.changes import Breach, Change, breach_of, changes_for, joined
from gridlang.infeasibility.elastic import LARGE
from gridlang.infeasibility.groups import catalogue
from gridlang.infeasibility.slacks import NOISE, ElasticSolver, Slackened
from gridlang.infeasibility.wording import Remedy
from gridlang.ir import TOLERANCE
from gridlang.methods.pipeline.solving import solve_problem
from gridlang.methods.runtime import Run
from gridlang.results import Conflict
from gridlang.semantics import Compiled, Context, Sources
from gridlang.verification.check import Checker

_MOST_REMEDIES = 4
_MOST_HELD = 3
_LOSS_PRICES = 0.5, 5.0, 50.0
_CAP_ROOM = 1.001
_MARGINS = 0.0, 0.02, 0.1, 0.3
"""Shares of a change that are added in turn, where the least one leaves the solver no room."""


@frozen(eq=False)
class Finding:
    """`proved` means that no solution exists, and `solution` is a point that passes the AC check."""

    notes: tuple[str, ...] = ()
    conflicts: tuple[Conflict, ...] = ()
    proved: bool = False
    solution: Floats | None = None


class Diagnosis:
    """`recompile` gives the same step of a changed model."""

    def __init__(
        self, model: Context, compiled: Compiled, recompile: Callable[[Sources], Compiled], run: Run
    ) -> None:
        self._compiled, self._sources = compiled, model.names.sources
        self._recompile, self._run = recompile, run
        self._catalogue = catalogue(model.output.limits, compiled.problem)
        self._solver = ElasticSolver(compiled, self._catalogue, run)

    def find(self, *, relaxation_fails: bool) -> Finding:
        """Where the relaxation itself fails, a large model is tried on that first, as its repair is slow."""
        chosen, exact = self._catalogue.chosen, self._solver
        if relaxation_fails and len(self._compiled.problem.columns) > LARGE:
            self._solver = evolve(exact, run=self._run.with_options(relaxed=True))
        first = self._solver.solve(chosen)
        if self._solver is not exact and first.outcome.point is not None and not first.amounts:
            self._solver, first = exact, exact.solve(chosen)
        if first.outcome.point is None:
            return Finding() if self._run.stopped() else self._beyond_limits(first)
        for price in _LOSS_PRICES:
            if self._solver.is_true(first) or self._run.stopped():
                break
            priced = evolve(exact, loss_price=price)
            if priced.is_true(trial := priced.solve(chosen)):
                self._solver, first = priced, trial
        if first.amounts:
            return self._filtered(first, chosen)
        x = first.point[: len(self._compiled.problem.columns)]
        return Finding(
            solution=self._compiled.problem.complete(x) if _is_solution(self._compiled, x) else None
        )

    def _filtered(self, first: Slackened, loose: Set[int]) -> Finding:
        proved = not self._solver.loss_price and (first.outcome.bound or 0) > 10 * NOISE
        remedies = [
            self._remedy(found) for found in itertools.islice(self._ways(first, loose), _MOST_REMEDIES)
        ]
        if any(remedy.confirmed for remedy in remedies):
            remedies = [remedy if remedy.confirmed else Remedy(remedy.breaches) for remedy in remedies]
        return Finding(tuple(wording.lines(remedies)), wording.records(remedies), proved)

    def _ways(self, first: Slackened, loose: Set[int]) -> Iterator[Slackened]:
        solver, needed = self._solver, set[int]()
        found = solver.fewest(first)
        # A remedy with more changes than the first is seldom the one that is wanted.
        most = max(len(found.amounts), 2)
        while len(found.amounts) <= most:
            yield found
            for group in sorted(found.amounts.keys() - needed, key=found.amounts.__getitem__)[:_MOST_HELD]:
                if self._run.stopped() or len(loose) == 1:
                    return
                trial = solver.solve(loose - {group}, share=0.25)
                if solver.is_true(trial) and trial.amounts:
                    found, loose = solver.fewest(trial), loose - {group}
                    break
                needed.add(group)
            else:
                return

    def _remedy(self, found: Slackened) -> Remedy:
        groups = sorted(found.amounts, key=found.amounts.__getitem__, reverse=True)
        breaches = self._breaches(groups, found)
        choices: Iterable[tuple[Change, ...]]
        if len(breaches) == 1:
            choices = ((change,) for change in changes_for(breaches[0]))
        else:
            firsts = tuple(c for breach in breaches for c in itertools.islice(changes_for(breach), 1))
            choices = []
            if len(firsts) == len(breaches) > 0:
                choices = [firsts := joined(firsts)]
                breaches = tuple(change.breach for change in firsts)
        best = Remedy(breaches)
        for least in choices:
            tried = set()
            for margin in _MARGINS:
                changes = tuple(change.widened(margin) for change in least)
                if (values := tuple((change.needed, change.instances) for change in changes)) in tried:
                    continue
                tried.add(values)
                if (solved := self._solves(changes)) is None:
                    break
                if solved:
                    return Remedy(breaches, changes, confirmed=True)
                best = best if best.changes else Remedy(breaches, changes)
        return best

    def _breaches(self, groups: list[int], found: Slackened) -> tuple[Breach, ...]:
        """A group gives way as one, so elements that have no need of it join in. A second solve leaves them out."""
        limits, problem = self._catalogue.limits, self._compiled.problem
        wide = {group: breach for group in groups if (breach := breach_of(group, limits, found, problem))}
        if self._run.stopped() or not any(breach.is_shared for breach in wide.values()):
            return tuple(wide.values())
        caps = {group: amount * _CAP_ROOM for group, amount in found.amounts.items()}
        solver = evolve(self._solver, catalogue=evolve(self._catalogue, caps=caps))
        if not solver.is_true(sparing := solver.solve(caps.keys(), share=0.15)):
            return tuple(wide.values())
        return tuple(breach_of(group, limits, found, problem, sparing.point) or wide[group] for group in wide)

    def _solves(self, changes: tuple[Change, ...]) -> bool | None:
        """Whether the changed model has a solution that passes the AC check. None if it refuses the values."""
        if self._run.stopped():
            return False
        try:
            compiled = self._recompile(changed(self._sources, changes))
            problem, verify = compiled.problem, Checker(compiled)
            # A search over integers may not find again, in the time that is left, the point that is in hand.
            in_hand = changes[0].breach.x, changes[0].breach.sparing
            if problem.columns.integer.any() and any(_is_solution(compiled, x) for x in in_hand):
                return True
            return solve_problem(problem, self._run.share(0.5).with_options(gap=1.0), verify).valid
        except GridError:
            return None

    def _beyond_limits(self, first: Slackened) -> Finding:
        """No slack of the user's limits is enough. Either the network cannot carry its load, or equations clash."""
        known, solver, problem = self._catalogue, self._solver, self._compiled.problem
        found = solver.solve(known.chosen, shedding=True)
        if found.outcome.point is not None and (shed := found.point[found.form.shed]).max() > 10 * NOISE:
            elastic = found.form.problem
            at = elastic.provenance.element(int(elastic.columns.tags[found.form.shed[shed.argmax()]]))
            share, balance = (
                int(1000 * (1 - shed.max())) / 10,
                problem.provenance.element(int(known.balances[0])),
            )
            note = (
                f"conflict: whatever its limits, the network carries at most {share:g} % of its fixed loads and"
                f" injections{at.when}; beyond that the voltage collapses or runs away"
            )
            advice = "check the units of the loads and impedances, or reduce the load"
            conflict = Conflict(
                balance.origin.name, (), at.period, at.scenario, value=100, needed=share, unit="%"
            )
            return Finding((note, advice), (conflict,), first.outcome.failure == "infeasible")
        loose = known.chosen | known.others
        found = solver.solve(loose)
        return self._filtered(found, loose) if found.amounts else Finding()


def _is_solution(compiled: Compiled, x: Floats) -> bool:
    """The AC check leaves bounds and lazy rows to the solver, so they are tested here."""
    problem, columns = compiled.problem, compiled.problem.columns
    if len(x) != len(columns):
        return False
    x = problem.complete(np.clip(np.where(columns.integer, np.round(x), x), columns.lower, columns.upper))
    rows = (rows for rows in problem.constraints if not rows.relaxed)
    holds = all((each.violation(x, columns.scale) <= 10 * TOLERANCE).all() for each in rows)
    return holds and Checker(compiled)(x).passed
