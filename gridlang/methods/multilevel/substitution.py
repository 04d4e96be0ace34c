"""What some columns decide in a problem, and the problem that is left once they are fixed."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Ints
from gridlang.ir import TOLERANCE, Affine, Constraint, Problem
from gridlang.ir.folding import fold


def decided_by(problem: Problem, columns: Ints) -> Bools:
    """The given columns, the fixed ones, and every atom of those alone."""
    known: Bools = problem.variables & (problem.columns.lower == problem.columns.upper)
    known[columns] = True
    for atom in problem.atoms:
        settled = atom.arguments.all_terms(known[atom.arguments.columns])
        known[atom.columns] = atom.by_argument(settled).all(axis=0)
    return known


def is_about(constraint: Constraint, known: Bools) -> Bools:
    """The rows that hold only known columns."""
    parts = constraint.parts
    return np.asarray(np.all([part.all_terms(known[part.columns]) for part in parts], axis=0))


def with_constants(problem: Problem) -> Problem:
    """Put numbers in place of fixed variables, so that a price times a quantity is linear once the price is set.

    The columns stay as they are, and a point of one problem is a point of the other.
    """
    columns = problem.columns
    replaced = problem.variables & (columns.lower == columns.upper)
    meaning = Affine.of_constant(np.where(replaced, columns.lower, 0))

    def rewritten(affine: Affine) -> Affine:
        chosen = replaced[affine.columns]
        if not chosen.any():
            return affine
        return affine.substitute(chosen, meaning.take(affine.columns[chosen])).merged()

    atoms = []
    for atom in problem.atoms:
        arguments = rewritten(atom.arguments)
        atoms.append(evolve(atom, arguments=arguments))
        if atom.function == "step":
            # A threshold allows for a solver's noise, as it does when a point is completed.
            arguments -= TOLERANCE * atom.arguments.magnitude(columns.scale) * (arguments.term_counts() == 0)
        folded, remaining = fold(
            atom.function,
            arguments,
            atom.arity,
            atom.parameter,
            lambda affine: affine.interval(columns.lower, columns.upper),
        )
        done = ~remaining & np.isfinite(folded.constant)
        replaced[atom.columns[done]] = True
        meaning = meaning + folded.take(done).scatter(atom.columns[done], len(columns))
    constraints = tuple(
        evolve(rows, body=rewritten(rows.body), when=None if rows.when is None else rewritten(rows.when))
        for rows in problem.constraints
    )
    return evolve(
        problem, atoms=tuple(atoms), constraints=constraints, objective=rewritten(problem.objective)
    )
