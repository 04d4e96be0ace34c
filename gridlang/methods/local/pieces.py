"""Curves of a root, such as a Volt-VAR curve of a voltage: solved on their tangents until those hold.

A local solver crawls at the corners. On their present pieces the curves are linear, and the convex methods apply.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats
from gridlang.backend import Capabilities, Solution
from gridlang.ir import TOLERANCE, Affine, Constraint, Problem
from gridlang.methods import policy
from gridlang.methods.convex.solver import solve_program
from gridlang.methods.local.nonlinear import solve_smooth
from gridlang.methods.runtime import Incumbent, Run
from gridlang.methods.runtime.backends import free_backend, named_backend_has
from gridlang.passes import CONIC, NONLINEAR, Lowered, NotConvexError, lower

_MOST_ROUNDS, _SETTLING_STEPS, _DAMPING, _MOST_FLIPS, _FALSE = 10, 8, 0.4, 2, 1e-2


def curves_of_roots(problem: Problem, *, bare: bool) -> Bools:
    """The columns to replace by tangents. With `bare`, also roots in equations whose range is narrow."""
    columns, roots = problem.columns, problem.columns_of("power", np.array([0.5]))
    chosen = problem.made_from(roots) & problem.made_from_corners()
    used = np.zeros(len(columns), bool)
    for rows in problem.constraints:
        used[rows.body.columns] |= bare and rows.equality and not rows.relaxed
    used &= (columns.upper < 2 * columns.lower) & bool(len(problem.relaxed_tags))
    for atom in reversed(problem.atoms):
        chosen[atom.columns] &= atom.function in ("max", "power", "product")
        used[atom.arguments.columns[np.tile(chosen[atom.columns], atom.arity)[atom.arguments.rows]]] = True
    return chosen | (roots & used)


def solve_by_pieces(best: Incumbent, chosen: Bools, start: Floats | None) -> None:
    """First with the relaxation. If that is not exact, with its integers and a local solver. It proves nothing."""
    problem, run = best.problem, best.run.quiet()
    x = _near_power_flow(best) if start is None else problem.complete(start)
    run.log.methods["tangents of curves"] = None
    if not named_backend_has(run.options.backend, "nonlinear", auto=False):
        # Tangents to the cones converge too slowly for so many rounds.
        is_slow = named_backend_has(run.options.backend, "outer_approximation", auto=False)
        relaxed = _settled(best, problem, chosen, x, CONIC, run.helper() if is_slow else run)
        if best.point is not None or run.options.relaxed:
            return
        if relaxed is not None:
            whole = np.flatnonzero(problem.columns.integer & problem.variables)
            problem, x = problem.with_fixed(whole, np.round(relaxed[whole])), x.copy()
            x[whole] = np.round(relaxed[whole])
        run = run.helper().with_options(backend=free_backend("NLP"))
    _settled(best, problem, chosen, problem.complete(x), NONLINEAR, run)


def _settled(
    best: Incumbent, problem: Problem, chosen: Bools, x: Floats, form: Capabilities, run: Run
) -> Floats | None:
    """Offers the last point, and returns it."""
    flips, last, scale = np.zeros(len(x)), None, problem.columns.scale
    for _ in range(_MOST_ROUNDS):
        try:
            lowered = lower(_on_tangents(problem, chosen, x, flips >= _MOST_FLIPS), form, "cap")
        except NotConvexError:
            break
        if (found := _solved(lowered, x, form, run)).x is None:
            break
        claimed, before = lowered.point(found.x), _pieces(problem, x)
        x, last = problem.complete(claimed), lowered.duals(found)
        flips += _pieces(problem, x) != before
        is_false = any(
            each.relaxed and each.violation(x, scale).max() > _FALSE for each in problem.constraints
        )
        if is_false or not (np.abs(x - claimed) > TOLERANCE * scale)[chosen].any():
            break
    if last is not None:
        best.give_up(best.offer(evolve(best.judge(x), duals=last)))
    return None if last is None else x


def _solved(lowered: Lowered, x: Floats, form: Capabilities, run: Run) -> Solution:
    program, provenance, start = lowered.program, lowered.problem.provenance, lowered.start(x)
    if not form.nonlinear:
        return solve_program(provenance, program, start, run.share(policy.FIRST_ATTEMPT))
    return solve_smooth(
        provenance, evolve(program, start=np.where(np.isfinite(start), start, program.start)), None, run
    )


def _near_power_flow(best: Incumbent) -> Floats:
    """Near enough to tell each curve's piece."""
    x = best.problem.start_point()
    for _ in range(_SETTLING_STEPS):
        step = best.verify(x, best.problem).true_point - x
        x = best.problem.complete(x + _DAMPING * np.where(np.isfinite(step), step, 0))
    return x


def _pieces(problem: Problem, x: Floats) -> Floats:
    """For each `max`, which argument is the largest."""
    found = np.zeros(len(x))
    for atom in (each for each in problem.atoms if each.function == "max"):
        found[atom.columns] = atom.by_argument(atom.arguments.at(x)).argmax(axis=0)
    return found


def _on_tangents(problem: Problem, chosen: Bools, x: Floats, held: Bools) -> Problem:
    """The chosen atoms become variables. Those that are `held`, as they go back and forth, stay on their piece."""
    rows, tags = [], problem.columns.tags
    for atom in (each.take(chosen[each.columns]) for each in problem.atoms if chosen[each.columns].any()):
        own, tangent = np.tile(atom.columns, atom.arity), atom.tangent(x, problem.columns.scale)
        rows.append(Constraint(tangent - Affine.of_columns(atom.columns), True, tags[atom.columns]))
        if (rivals := held[own] & (atom.slopes(x, problem.columns.scale) == 0)).any():
            rows.append(
                Constraint((atom.arguments - Affine.of_columns(own)).take(rivals), False, tags[own][rivals])
            )
    columns = problem.columns
    return evolve(
        problem,
        columns=evolve(
            columns,
            lower=np.where(chosen, -np.inf, columns.lower),
            upper=np.where(chosen, np.inf, columns.upper),
        ),
        atoms=tuple(
            each.take(~chosen[each.columns]) for each in problem.atoms if not chosen[each.columns].all()
        ),
        constraints=(*problem.constraints, *rows),
    )
