"""Whether a problem's constraints fall apart by scenario."""

import numpy as np

from gridlang.arrays import Bools, Ints
from gridlang.ir import Affine, Problem


def _keeps_to(affine: Affine, own: Ints, scenario: Ints, fixed: Bools | None = None) -> Bools:
    """For each entry, whether its columns are all of its `own` scenario, or `fixed`."""
    alike = scenario[affine.columns] == own[affine.rows]
    return affine.all_terms(alike if fixed is None else alike | fixed[affine.columns])


def ties_scenarios(problem: Problem) -> bool:
    """Whether a decision is shared, or a row is about another scenario's columns. The objective is not looked at."""
    columns, provenance = problem.columns, problem.provenance
    scenario, fixed = provenance.operating_points(columns.tags)[0], columns.lower == columns.upper
    if ((scenario < 0) & ~fixed & problem.variables).any():
        return True
    for atom in problem.atoms:
        own = np.tile(scenario[atom.columns], atom.arity)
        if not (_keeps_to(atom.arguments, own, scenario, fixed) | (own < 0)).all():
            return True
    for rows in problem.constraints:
        own = provenance.operating_points(rows.tags)[0]
        if not all(_keeps_to(part, np.where(own < 0, -2, own), scenario, fixed).all() for part in rows.parts):
            return True
    return False
