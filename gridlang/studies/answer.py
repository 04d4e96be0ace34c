"""What one step of a study came to, still in the terms of its IR."""

from attrs import frozen

from gridlang.arrays import Label
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.multiobjective.picking import Front
from gridlang.methods.runtime import Outcome
from gridlang.results import Conflict
from gridlang.semantics import ScenarioSet
from gridlang.studies.preparation import Prepared


@frozen(eq=False)
class Answer:
    """`goal` is what the outcome's cost measures.

    Where a fixed plan is infeasible in the scenarios `failed`, the outcome is for the rest of `all_scenarios`.
    """

    prepared: Prepared
    outcome: Outcome
    goal: Goal
    front: Front | None = None
    failed: tuple[Label, ...] = ()
    all_scenarios: ScenarioSet | None = None
    seconds: float = 0.0
    conflicts: tuple[Conflict, ...] = ()
