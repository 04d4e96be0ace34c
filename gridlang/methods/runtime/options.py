"""What the caller asks of a solve."""

from collections.abc import Mapping
from pathlib import Path

from attrs import field, frozen

DECOMPOSITIONS = ("auto", "none", "blocks", "benders")


@frozen(eq=False)
class SolveOptions:
    backend: str = "auto"
    solver: str | None = None
    solver_options: Mapping[str, object] = field(factory=dict)
    gap: float = 1e-3
    seed: int = 0
    relaxed: bool = False
    decompose: str = "auto"
    checkpoint: Path | None = None
    wants_bound: bool = True
    """False for a search's candidate, whose own bound says nothing about the whole."""
    takes_first: bool = False
    """Whether the first checked solution will do, with its integers only rounded."""
    hurried: bool = False
    """Whether there is time only for the power flow at the decisions' start values, if that is a solution."""
