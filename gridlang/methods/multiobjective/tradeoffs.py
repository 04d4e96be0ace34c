"""Several objectives: one compromise between them, or a front of points and a pick among those."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.ir import Affine, Constraint, Origin, Problem, ProblemBuilder
from gridlang.methods import policy
from gridlang.methods.multiobjective.goals import Goal, Method, Solver, weighted_goal
from gridlang.methods.runtime import Outcome, Run

_ROOM = 1e-6
"""A limit at an objective's very optimum would leave a solver no interior."""
_SMALL_PROBLEM = 5_000


@frozen(eq=False)
class Point:
    """`goal` is what the outcome's cost and bound measure."""

    outcome: Outcome
    goal: Goal
    setting: Mapping[str, float]


class TradeOffs:
    def __init__(self, problem: Problem, goals: Sequence[Goal], run: Run, solver: Solver) -> None:
        self._problem, self._goals, self._run, self._solver = problem, goals, run, solver

    def points(self, method: Method | None) -> list[Point]:
        goals = self._goals
        match method.name if method else None:
            case None:
                return [Point(goals[0].solve(self._problem, self._run, self._solver), goals[0], {})]
            case "weighted" if method:
                goal = weighted_goal(goals, method.numbers["weights"])
                return [Point(goal.solve(self._problem, self._run, self._solver), goal, {})]
            case "sweep" if method:
                return self._sweep(method.numbers["weight"])
            case "lexicographic" if method:
                return [
                    Point(self._in_order(goals, method.number("tolerance", _ROOM), self._run), goals[0], {})
                ]
            case "ideal_point" if method:
                return [self._nearest_to_ideal(method)]
        assert method is not None
        return self._within_limits(method)

    def _turn(self, index: int, count: int) -> Run:
        return self._run.share(1 / (count - index)).doing(f"point {index + 1} of {count}")

    def _is_out_of_time(self, points: list[Point]) -> bool:
        return self._run.stopped() and any(point.outcome.valid for point in points)

    def _sweep(self, weights: Floats) -> list[Point]:
        """The second objective has weight w, and the first 1 - w."""
        points: list[Point] = []
        for index, weight in enumerate(weights.tolist()):
            if self._is_out_of_time(points):
                return _cut_short(points)
            goal, run = (
                weighted_goal(self._goals, np.array([1 - weight, weight])),
                self._turn(index, len(weights)),
            )
            start = points[-1].outcome.point if points else None
            outcome = goal.solve(self._problem, run, self._solver, start)
            if weight in (0, 1):
                outcome = self._improve_others(
                    self._problem, outcome, goal, [self._goals[int(1 - weight)]], _ROOM, run
                )
            points.append(Point(outcome, goal, {"weight": weight}))
        return points

    def _in_order(self, goals: Sequence[Goal], tolerance: float, run: Run) -> Outcome:
        first = goals[0].solve(self._problem, run.share(1 / len(goals)), self._solver)
        return self._improve_others(self._problem, first, goals[0], goals[1:], tolerance, run, strict=True)

    def _improve_others(
        self,
        problem: Problem,
        best: Outcome,
        goal: Goal,
        others: Sequence[Goal],
        tolerance: float,
        run: Run,
        *,
        strict: bool = False,
    ) -> Outcome:
        """Improve each other objective in turn, with those before it held. `strict` wants every step proved."""
        held, unproved = goal, []
        for index, other in enumerate(others):
            if best.point is None or not best.valid:
                break
            level = held.at(best.point)
            problem = _limited(problem, held, level + tolerance * abs(level))
            found = other.solve(problem, run.share(1 / (len(others) - index)), self._solver, best.point)
            if found.valid and found.point is not None and found.cost < other.at(best.point):
                # The duals would be those of the other objective.
                kept = evolve(
                    found, cost=goal.at(found.point), bound=best.bound, duals=Outcome().duals, history=()
                )
                best = evolve(
                    kept,
                    proved=best.proved or best.gap <= run.gap,
                    heuristic=best.heuristic or found.heuristic,
                )
            if strict and found.status(run.gap) != "optimal":
                best = evolve(best, bound=None, proved=False)
                unproved.append(f"'{other.name}' is not proved optimal in its turn")
            held = other
        return best.noting(*unproved)

    def _payoffs(self, run: Run, *, break_ties: bool = True) -> list[Outcome]:
        """The best for each objective alone. Ties matter only where the others' values there are used."""
        goals, outcomes = list(self._goals), []
        for index, goal in enumerate(goals):
            turn = run.share(1 / (len(goals) - index)).doing(f"best '{goal.name}'")
            first = goal.solve(
                self._problem, turn.share(policy.BEFORE_TIES if break_ties else 1), self._solver
            )
            others = [*goals[:index], *goals[index + 1 :]] if break_ties else []
            outcomes.append(self._improve_others(self._problem, first, goal, others, _ROOM, turn))
            if first.point is None:
                break
        return outcomes

    def _costs(self, outcomes: list[Outcome]) -> Floats:
        return np.array(
            [[goal.at(each.point) for goal in self._goals] for each in outcomes if each.point is not None]
        )

    def _within_limits(self, method: Method) -> list[Point]:
        """The epsilon-constraint method. Tight limits go first, so that each point can start the next."""
        goals = self._goals
        limited = [goal for goal in goals if goal.name in method.numbers] or list(goals[1:])
        free = next(goal for goal in goals if goal not in limited)
        if limited[0].name in method.numbers:
            grids = [np.sort(method.numbers[goal.name] * np.sign(goal.scale)) for goal in limited]
        else:
            ends = self._payoffs(self._run.share(policy.PAYOFFS_FOR_FRONT))
            if ends[-1].point is None:
                return [Point(ends[-1], free, {})]
            costs, count = self._costs(ends)[:, 1:], int(method.number("points", 5))
            room = _ROOM * np.abs(costs).max(axis=0)
            grids = list(np.linspace(costs.min(axis=0) + room, costs.max(axis=0) + room, count).T)
        combinations, points, start = list(itertools.product(*grids)), list[Point](), None
        for index, limits in enumerate(combinations):
            if self._is_out_of_time(points):
                return _cut_short(points)
            problem, run = self._problem, self._turn(index, len(combinations))
            for goal, limit in zip(limited, limits, strict=True):
                problem = _limited(problem, goal, limit)
            outcome = free.solve(problem, run, self._solver, start)
            if outcome.valid and outcome.point is not None:
                slack = any(
                    g.at(outcome.point) < limit - 1e-4 * abs(limit)
                    for g, limit in zip(limited, limits, strict=True)
                )
                if slack or len(problem.columns) <= _SMALL_PROBLEM:
                    # With no slack there is seldom a tie, and proving that there is none can take minutes.
                    run = run if slack else evolve(run, deadline=run.deadline.budgeted(policy.TIE_WORK))
                    outcome = self._improve_others(problem, outcome, free, limited, _ROOM, run)
                start = outcome.point
            setting = {
                f"{g.name} limit": g.shown(float(limit)) for g, limit in zip(limited, limits, strict=True)
            }
            points.append(Point(outcome, free, setting))
        return points

    def _nearest_to_ideal(self, method: Method) -> Point:
        """Minimise `norm(weight * (objective - its best) / size)`. The size is its range on the front, or its unit."""
        normalize = bool(method.number("normalize", 1))
        goals, ends = (
            self._goals,
            self._payoffs(self._run.share(policy.PAYOFFS_FOR_IDEAL), break_ties=normalize),
        )
        if ends[-1].point is None:
            return Point(ends[-1], goals[0], {})
        costs, weights = self._costs(ends), method.numbers["weights"]
        sizes = np.abs([goal.scale for goal in goals])
        if normalize:
            ranges, largest = np.ptp(costs, axis=0), np.abs(costs).max(axis=0)
            sizes = np.where(ranges > 1e-6 * largest, ranges, np.maximum(largest, 1))
        builder = ProblemBuilder(self._problem)
        tags = builder.tags(Origin("distance to the ideal point", method.span))
        shortfalls = (Affine.stack([goal.cost for goal in goals]) - costs.min(axis=0)) * (weights / sizes)
        size = max(float((np.ptp(costs, axis=0) * weights / sizes).max()), 1e-6)
        padded = Affine.stack([shortfalls, Affine.of_constant(np.zeros(len(goals)))])
        positive = builder.add_atom("max", padded, np.repeat(tags, len(goals)))
        distance = builder.add_atom("norm", positive, tags)
        builder.columns.scale[len(self._problem.columns) :] = size
        problem = builder.build(distance, int(tags[0]))
        goal, known = Goal("distance to the ideal point", distance, int(tags[0]), 1.0, ""), Outcome()
        for end in ends:
            assert end.point is not None
            point = problem.complete(
                np.append(end.point[: len(self._problem.columns)], np.zeros(len(goals) + 1))
            )
            own = evolve(end, point=point, cost=goal.at(point), bound=0.0, duals=known.duals, proved=False)
            known = known.or_better(evolve(own, history=()))
        outcome = goal.solve(problem, self._run, self._solver, known.point).or_better(known)
        if any(end.status(self._run.gap) != "optimal" for end in ends):
            outcome = evolve(outcome, proved=False, heuristic=True).noting(
                "the ideal point is the best found, and is not proved; the bound is on the distance to it"
            )
        ideal = ", ".join(
            f"{g.name} = {g.shown(c):.6g} {g.unit}".strip()
            for g, c in zip(goals, costs.min(axis=0), strict=True)
        )
        return Point(outcome.noting(f"the ideal point is {ideal}"), goal, {})


def _cut_short(points: list[Point]) -> list[Point]:
    """A pick from a part of the front is not the pick that was asked for."""
    note = f"there was time for only {len(points)} of the front's points"
    return [evolve(point, outcome=evolve(point.outcome, heuristic=True).noting(note)) for point in points]


def _limited(problem: Problem, goal: Goal, limit: float) -> Problem:
    return problem.with_constraints(Constraint((goal.cost - limit).merged(), False, np.array([goal.tag])))
