"""From the IR to the program that one backend takes."""

import numpy as np

from gridlang.backend import Capabilities
from gridlang.diagnostics import GridError
from gridlang.ir import Affine, Atom, Constraint, Problem, functions
from gridlang.passes.assembly import Lowered, assemble
from gridlang.passes.discrete import MOST_VALUES, Discrete
from gridlang.passes.epigraphs import add_epigraph, curvature, take_squares_into_objective
from gridlang.passes.logic import (
    add_conditional,
    add_distance_limit,
    add_largest_limit,
    add_step,
    without_far_binaries,
)
from gridlang.passes.relaxation import add_relaxation
from gridlang.passes.rows import add_equalities, add_inequalities
from gridlang.passes.smoothing import add_smoothed, keep_smooth
from gridlang.passes.workspace import FarBigM, NotConvexError, Rows, Workspace

CONIC = Capabilities(integers=True, cones=True, quadratic=True)
NONLINEAR = Capabilities(nonlinear=True, quadratic=True)
EXACT = Capabilities(integers=True, cones=True, global_search=True)
"""The problem itself, if each cone that has a relaxed equation's tag is held tight."""

_USE_IPOPT = "use '--backend ipopt', which finds a local optimum"


def lower(problem: Problem, capabilities: Capabilities, far: FarBigM = "keep") -> Lowered:
    return assemble(*rewrite(problem, capabilities, far))


def rewrite(
    problem: Problem, capabilities: Capabilities, far: FarBigM = "keep"
) -> tuple[Workspace, Affine, bool]:
    """The rows and cones, the objective, and whether they only relax the problem.

    Lazy constraints are left out, and so is every atom that no row or objective leads to.
    """
    if not capabilities.nonlinear:
        _refuse_exact_equations(problem)
    work = Workspace(problem, capabilities, far)
    discrete = Discrete(work)
    is_relaxation = [_add_constraint(work, discrete, c) for c in problem.constraints if not c.lazy]

    objective = problem.objective.merged()
    if capabilities.quadratic:
        objective = take_squares_into_objective(work, objective)
    work.add_polarity(objective, np.array([problem.objective_tag]))

    for atom in reversed(problem.atoms):
        needed = work.down[atom.columns] | work.up[atom.columns]
        if needed.any():
            _add_atom(work, discrete, atom.take(needed))
    if work.errors:
        raise (NotConvexError if work.only_convexity else GridError)(dict.fromkeys(work.errors))
    return work, objective, any(is_relaxation)


def _refuse_exact_equations(problem: Problem) -> None:
    """A formulation of the library that equates squares of free variables has no convex form. That is one error."""
    is_square = np.zeros(len(problem.columns), bool)
    for atom in (each for each in problem.atoms if each.function == "power" and each.parameter[0] == 2):
        is_square[atom.columns] = atom.arguments.all_terms(
            np.isinf(problem.columns.upper[atom.arguments.columns])
        )
    for rows in (each for each in problem.constraints if each.equality and not each.relaxed):
        if is_square[rows.body.columns].any():
            origin = problem.provenance.element(int(rows.tags[0])).origin
            if origin.physics and origin.span and origin.span.source.library:
                mend = "use '--backend auto', or '--formulation lindistflow' for a linear approximation"
                raise NotConvexError(
                    [origin.diagnostic("not convex: these are the exact AC equations", mend)]
                )


def _add_constraint(work: Workspace, discrete: Discrete, constraint: Constraint) -> bool:
    if constraint.when is not None:
        when = constraint.when.merged()
        open_question = when.term_counts() > 0
        add_conditional(work, constraint.take(open_question), when.take(open_question))
        constraint = constraint.take(~open_question & (when.constant > 0.5))
    rows = Rows(constraint.body.merged(), constraint.tags, np.ones(len(constraint.tags)))
    if constraint.relaxed and not work.capabilities.nonlinear:
        return add_relaxation(work, discrete, rows)
    if constraint.equality:
        add_equalities(work, rows)
    else:
        add_inequalities(work, without_far_binaries(work, rows))
    return False


def _add_atom(work: Workspace, discrete: Discrete, atom: Atom) -> None:
    if atom.function == "step":
        add_step(work, atom)
        return
    if work.capabilities.nonlinear and atom.function in functions.SMOOTH:
        if (is_logic := discrete.is_logic(atom)).any():
            discrete.add(atom.take(is_logic))
        if not is_logic.all():
            keep_smooth(work, atom.take(~is_logic))
        return
    convex, concave = curvature(work, atom)
    fits = (convex & ~work.up[atom.columns]) | (concave & ~work.down[atom.columns])
    if fits.any():
        add_epigraph(work, atom.take(fits))
    if fits.all():
        return
    atom = atom.take(~fits)
    exact = discrete.covers(atom)
    if exact.any():
        discrete.add(atom.take(exact))
    if exact.all():
        return
    whole = atom.arguments.all_terms(work.builder.columns.integer[atom.arguments.columns])
    if atom.function == "abs" and whole[~exact].all():
        add_epigraph(work, atom.take(~exact))
        add_distance_limit(work, atom.take(~exact))
    elif atom.function == "max" and _is_conic(work) and work.on_curves[atom.columns[~exact]].all():
        add_epigraph(work, atom.take(~exact))
        add_largest_limit(work, atom.take(~exact))
    elif work.capabilities.global_search and atom.function in functions.SMOOTH:
        keep_smooth(work, atom.take(~exact))
    elif (work.capabilities.nonlinear or work.capabilities.global_search) and atom.function in (
        "abs",
        "max",
        "norm",
    ):
        add_smoothed(work, atom.take(~exact))
    else:
        _refuse(work, atom.take(~exact))


def _is_conic(work: Workspace) -> bool:
    return not (work.capabilities.nonlinear or work.capabilities.global_search)


def _refuse(work: Workspace, atom: Atom) -> None:
    column, tag = int(atom.columns[0]), int(work.tags_of(atom)[0])
    convex, concave = curvature(work, atom)
    if atom.function == "quantile":
        work.fail(tag, "a quantile can be reported but not optimised", "use 'cvar', or limit a 'probability'")
    elif atom.function == "cvar":
        work.fail(
            tag,
            "'cvar' is the mean of the highest outcomes, so it can only be minimised or limited from above",
            "for a gain, write '-cvar(-gain, level)'",
        )
    elif convex[0] or concave[0]:
        shape, allowed = (
            ("convex", "minimised or limited from above")
            if convex[0]
            else ("concave", "maximised or limited from below")
        )
        what = (
            "'min' can only be maximised or limited from below, and 'max' or 'worst'"
            if atom.function == "max"
            else f"this {shape} term can"
        )
        mend = f"turn it round, write an equation as 'relax a == b', or {_USE_IPOPT}"
        under = atom.arguments.columns[atom.arguments.rows == 0]
        if concave[0] and len(under) == 1 and work.problem.variables[under[0]]:
            square = work.problem.provenance.element(int(work.problem.columns.tags[under[0]])).origin.name
            mend = f"use its square '{square}', or near 1 its tangent '(1 + {square}) / 2'; or {mend}"
        work.refuse_non_convex(column, f"not convex: {what} only be {allowed}", mend)
    else:
        what = {
            "product": "this multiplies or divides two decisions",
            "power": "this is a power or quotient of a decision",
        }.get(atom.function, f"this takes {atom.function} of a decision")
        work.refuse_non_convex(
            column,
            f"not convex for a conic solver: {what}",
            f"{_USE_IPOPT}, or let a decision move in steps ('choose A .. B by STEP', at most {MOST_VALUES} values)",
        )
