"""The leader's decision from one program that holds the follower's optimality conditions."""

import contextlib
import functools
import math

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats, Ints, sparse
from gridlang.diagnostics import GridError, error, listing
from gridlang.ir import Program
from gridlang.methods import policy
from gridlang.methods.blocks import solve_continuous
from gridlang.methods.multilevel.alternation import alternate
from gridlang.methods.multilevel.big_m import BigM, with_big_m
from gridlang.methods.multilevel.bilevel import BilevelProblem
from gridlang.methods.multilevel.follower import FollowerProgram, follower_program
from gridlang.methods.multilevel.optimality import Optimality
from gridlang.methods.multilevel.response import respond
from gridlang.methods.multilevel.substitution import with_constants
from gridlang.methods.multiobjective.goals import Method
from gridlang.methods.runtime import Outcome, Run, solve_whole
from gridlang.passes import CONIC, NotConvexError, lower

DEFAULT_BIG_M = 1e4


class Kkt:
    """Raises `NotConvexError` if the leader's problem is not convex."""

    def __init__(self, bilevel: BilevelProblem, follower: FollowerProgram) -> None:
        self._bilevel, self.follower = bilevel, follower
        self._whole = lower(with_constants(bilevel.problem), CONIC)

    @functools.cached_property
    def conditions(self) -> Optimality:
        return Optimality(self._whole, self.follower)

    def alternate(self, start: Floats, known: Outcome, run: Run) -> Outcome:
        """The follower's answer to a local solution of the form."""
        run.log.methods["KKT conditions"] = None
        turn = run.share(policy.ESTIMATED_SEARCH).doing("KKT conditions")
        decision, gap = alternate(self._bilevel, self.follower, start, turn)
        answer = evolve(respond(self._bilevel.at(decision), run.finishing()), bound=None, failure="stopped")
        note = f"the KKT form was solved to a local optimum, with a duality gap of {100 * gap:.2g} %"
        return answer.or_better(known).noting(
            note if gap <= run.gap else "the KKT form was not solved to the gap"
        )

    def solve(self, method: Method, known: Outcome, run: Run, most_nodes: int | None = None) -> Outcome:
        """The better of `known` and the follower's answer to the decision that the program finds."""
        bilevel, whole, form = self._bilevel, self._whole, method.words.get("complementarity", "sos1")
        program, big_m, cutoff = self._program(method, form), None, math.inf
        if known.status(run.gap) == "optimal":
            return known.noting(
                "the KKT form was not needed: the leader could do no better by deciding for both"
            )
        if form == "big_m":
            big_m = with_big_m(program, method.number("big_m", DEFAULT_BIG_M))
            program = big_m.program
        elif known.valid and self.conditions.has_cones and not program.quadratic.any():
            # A point with no duality gap is hard to hit by cutting planes, so prune with the one in hand.
            cutoff = (known.cost - run.gap / 2 * abs(known.cost)) / whole.cost_scale
            program = _under(program, cutoff, bilevel.problem.objective_tag)
        run.log.methods["KKT conditions"] = None
        # Half of the gap is left for the follower's own tolerances.
        turn = run.share(policy.KKT_SEARCH).with_options(gap=run.gap / 2).quiet()
        found = solve_whole(program, turn, nodes=most_nodes, interior=False)
        x = None if found.x is None else _sharpened(program, found.x, run.helper().finishing())

        notes = [found.message] if found.status == "error" else []
        if omitted := self.follower.omissions:
            solved = "solved" if found.status in ("optimal", "infeasible") else "not solved"
            notes.append(
                f"the KKT form was {solved} to the gap; it relaxes the follower ({listing(omitted)}), "
                "so it proves no bound"
            )
        if big_m and len(big_m.assumed):
            notes.append(self._about(big_m, x, run))
        outcome = Outcome()
        if x is not None:
            answer = respond(bilevel.at(whole.point(x)[bilevel.open_columns]), run.finishing())
            outcome = evolve(answer, bound=None, failure="stopped")
        if not omitted and not (big_m and len(big_m.assumed)):
            least = math.inf if found.status == "infeasible" else found.bound
            if found.status == "unbounded":
                return Outcome(failure="unbounded")
            if least == math.inf and not known.valid:
                return Outcome(failure="infeasible").noting(
                    f"at no decision has '{bilevel.follower.name}' an optimum that keeps the leader's constraints"
                )
            if least is not None and math.isfinite(least := min(least, cutoff)):
                outcome = evolve(outcome, bound=least * whole.cost_scale)
        return outcome.or_better(known).noting(*notes)

    def _program(self, method: Method, form: str) -> Program:
        conditions = self.conditions
        if form != "duality" and not conditions.has_cones:
            return conditions.by_pairs()
        if len(unsuited := conditions.unsuited_to_duality()):
            why = "a follower with cones is held by strong duality, which" * conditions.has_cones
            other = "'solve swarm' in the leader's stage" if why else "'complementarity = sos1'"
            raise error(
                method.span,
                f"{why or 'strong duality'} needs the leader's {self._names(unsuited)} to move in steps",
                f"write 'choose A .. B by STEP' or an integer with both limits, or use {other}",
            )
        return conditions.by_duality()

    def _about(self, big_m: BigM, x: Floats | None, run: Run) -> str:
        opening = f"big_m = {big_m.limit:g} is assumed for {len(big_m.assumed)} limits that cannot be proved"
        if x is None:
            return (
                f"{opening}, and may have cut off every solution; raise it, or use 'complementarity = sos1'"
            )
        binding = big_m.binding(x)
        if len(binding):
            binding = big_m.binding(_least_multipliers(big_m, x, self._whole.program.width, run))
        if not len(binding):
            return f"{opening}; none binds, which does not prove it large enough"
        where = self._names(big_m.program.column_tags[binding])
        return f"{opening}, and binds at {where}; raise it, or use 'complementarity = sos1'"

    def _names(self, tags: Ints) -> str:
        provenance = self._bilevel.problem.provenance
        return listing(
            (f"'{provenance.origins[i].name}'" for i in np.unique(provenance.origin_index(tags))), 3
        )


def _under(program: Program, cutoff: float, tag: int) -> Program:
    return program.with_rows(
        sparse.csr_array(program.cost[None]), -np.inf, cutoff - program.offset, np.array([tag])
    )


def _sharpened(program: Program, rough: Floats, run: Run) -> Floats:
    """Branch and bound holds squares only loosely, so solve again on the branch that it chose."""
    exact = solve_continuous(program.on_branch(rough), run)
    return exact.x if exact.x is not None and exact.status == "optimal" else rough


def _least_multipliers(big_m: BigM, x: Floats, decisions: int, run: Run) -> Floats:
    """Multipliers need not be unique, and a solver may leave one at its limit for no reason."""
    program = big_m.program
    cost = np.zeros(program.width)
    cost[big_m.assumed] = np.sign(x[big_m.assumed])
    lower, upper = (
        np.where(cost > 0, np.maximum(program.lower, 0), program.lower),
        np.where(cost < 0, 0, program.upper),
    )
    program = evolve(program, cost=cost, quadratic=np.zeros(program.width), lower=lower, upper=upper)
    held = program.integer | (np.arange(program.width) < decisions)
    found = solve_continuous(program.with_fixed(held, x), run.helper())
    return x if found.x is None else found.x


def named_kkt(bilevel: BilevelProblem) -> Kkt | None:
    """The KKT form that the model names. A follower with integers has none, as its warning has said."""
    method = bilevel.follower.reformulation
    if method is None:
        return None
    if not bilevel.is_simple:
        raise error(
            method.span,
            "a follower with a search or a follower of its own has no KKT form",
            "remove 'solve kkt' here; it fits the last follower",
        )
    try:
        follower = follower_program(bilevel.followers_problem(), bilevel.open_columns)
        if len(follower.integer_tags) and not method.number("relax_integers", 0):
            return None
        return Kkt(bilevel, follower)
    except NotConvexError as err:
        mend = "remove 'solve kkt' to search the leader's decisions, or let them move in steps"
        notes = (("'kkt' needs both levels to be convex", method.span),) if method.span else ()
        raise GridError(evolve(d, mend=mend, notes=(*d.notes, *notes)) for d in err.diagnostics) from None


def possible_kkt(bilevel: BilevelProblem) -> Kkt | None:
    """The KKT form of a continuous follower with no cones."""
    with contextlib.suppress(GridError):
        follower = follower_program(bilevel.followers_problem(), bilevel.open_columns)
        if not len(follower.integer_tags) and not (kkt := Kkt(bilevel, follower)).conditions.has_cones:
            return kkt
    return None
