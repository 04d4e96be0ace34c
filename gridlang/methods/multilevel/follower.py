"""The follower's problem as a conic program in which the leader's decisions are parameters."""

import contextlib
from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Ints, join
from gridlang.diagnostics import Diagnostic, GridError, listing
from gridlang.ir import Affine, Problem
from gridlang.methods.multilevel.bilevel import Level, followers_problem
from gridlang.methods.multilevel.substitution import decided_by, is_about, with_constants
from gridlang.passes import CONIC, Lowered, lower


@frozen(eq=False)
class FollowerProgram:
    """The follower chooses the `own` columns, and its cost also holds `sum(prices * quantities)`.

    Prices are functions of the leader's columns, and quantities of the follower's.
    """

    lowered: Lowered
    own: Bools
    prices: Affine
    quantities: Affine

    @property
    def integer_tags(self) -> Ints:
        program = self.lowered.program
        return program.column_tags[self.own & program.integer]

    @property
    def omissions(self) -> list[str]:
        """What the follower's true problem has, and its continuous program lacks."""
        present = {
            "integers": len(self.integer_tags) > 0,
            "lazy constraints": any(rows.lazy for rows in self.lowered.problem.constraints),
            "'relax' equations": self.lowered.is_relaxation,
        }
        return [what for what, there in present.items() if there]


def follower_program(problem: Problem, leading: Ints) -> FollowerProgram:
    """`problem` is the follower's, with the `leading` columns open. Raises `NotConvexError`."""
    problem = with_constants(problem)
    known = decided_by(problem, leading)
    constraints = (rows.take(~is_about(rows, known)) for rows in problem.constraints)
    objective = problem.objective.merged()
    objective, prices, quantities = _priced_terms(
        problem, objective.with_terms(~known[objective.columns]), known
    )
    lowered = lower(
        evolve(
            problem, constraints=tuple(rows for rows in constraints if len(rows.tags)), objective=objective
        ),
        CONIC,
    )
    program = lowered.program
    prices, quantities = lowered.in_program(prices) * (1 / lowered.cost_scale), lowered.in_program(quantities)
    used = (program.cost != 0) | (program.quadratic != 0)
    used[join([program.rows.indices, program.cones.matrix.indices, quantities.columns], np.int64)] = True
    # The binaries that spell out an integer carry its tag.
    leads = np.isin(lowered.columns, leading) | (
        program.integer & np.isin(program.column_tags, problem.columns.tags[leading])
    )
    return FollowerProgram(lowered, used & ~leads & (program.lower < program.upper), prices, quantities)


def _priced_terms(problem: Problem, objective: Affine, known: Bools) -> tuple[Affine, Affine, Affine]:
    """Take out each product of a function of the leader's variables and one of the follower's."""
    plain, weights = problem.variables, np.zeros(len(known))
    weights[objective.columns] = objective.weights
    prices, quantities = [], []
    for atom in (atom for atom in problem.atoms if atom.function == "product"):
        factors = atom.arguments
        leads = atom.by_argument(factors.all_terms((known & plain)[factors.columns]))
        follows = atom.by_argument(factors.all_terms((~known & plain)[factors.columns]))
        for side in (0, 1):
            chosen = leads[side] & follows[1 - side] & (weights[atom.columns] != 0)
            prices.append(atom.argument(side).take(chosen) * weights[atom.columns[chosen]])
            quantities.append(atom.argument(1 - side).take(chosen))
            weights[atom.columns[chosen]] = 0
    return (
        objective.with_terms(weights[objective.columns] != 0),
        Affine.stack(prices),
        Affine.stack(quantities),
    )


def integer_warnings(problem: Problem, levels: Sequence[Level]) -> list[Diagnostic]:
    """For each follower with integers, unless the model already says what to do about them."""
    warnings = []
    for index, level in enumerate(levels):
        method = level.reformulation
        relaxes = method and method.number("relax_integers", 0)
        if not index or not level.goals or levels[index - 1].search or relaxes:
            continue
        leading, rows = (
            join([getattr(each, part) for each in levels[:index]], np.int64) for part in ("columns", "rows")
        )
        tags = np.empty(0, np.int64)
        # An error that stops the lowering is reported when the problem is solved.
        with contextlib.suppress(GridError):
            tags = follower_program(followers_problem(problem, rows, level), leading).integer_tags
        if len(tags):
            provenance = problem.provenance
            names = dict.fromkeys(
                provenance.origins[i].name for i in np.unique(provenance.origin_index(tags))
            )
            warnings.append(
                Diagnostic(
                    method.span if method else level.span,
                    f"the follower '{level.name}' has integer decisions ({listing(names, 3)}), so it has no KKT "
                    "form; the leader's decisions are searched instead",
                    "to choose them against a continuous follower, write 'solve kkt(relax_integers = true)'",
                    severity="warning",
                )
            )
    return warnings
