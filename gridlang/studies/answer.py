"""What one step of a study came to, still in the terms of its IR."""

from attrs import frozen

from gridlang.arrays import Label
from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.multiobjective.picking import Front
from gridlang.methods.runtime import Outcome
from gridlang.results import Conflict, Outage
from gridlang.semantics import ScenarioSet
from gridlang.studies.preparation import Prepared


@frozen(eq=False)
class Answer:
    """`goal` is what the outcome's cost measures.

    Where the scenarios `failed` have no solution, the outcome is for the rest of `all_scenarios`.
    """

    prepared: Prepared
    outcome: Outcome
    goal: Goal
    front: Front | None = None
    failed: tuple[Label, ...] = ()
    all_scenarios: ScenarioSet | None = None
    seconds: float = 0.0
    conflicts: tuple[Conflict, ...] = ()
    apart: tuple[Outage, ...] = ()
    """Each scenario's own status, objective and bound, if it was solved alone."""
