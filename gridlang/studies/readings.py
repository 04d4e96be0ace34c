"""What a result tells of a solution: its values, its duals and the state of the network."""

from collections.abc import Mapping

from gridlang.methods.multiobjective.goals import Goal
from gridlang.methods.runtime import Outcome
from gridlang.results import NetworkState, Quantity, Residual
from gridlang.semantics import Compiled, Value
from gridlang.studies import quantities
from gridlang.studies.electrical import electrical
from gridlang.studies.network_state import by_point, network_state
from gridlang.verification.check import Replay, network_of


class Readings:
    """Of a model that is written out. `WindowReadings` are those of a template."""

    def __init__(self, compiled: Compiled, outcome: Outcome) -> None:
        assert outcome.point is not None and isinstance(outcome.verdict, Replay)
        self._compiled, self._outcome, self._x, self._replay = (
            compiled,
            outcome,
            outcome.point,
            outcome.verdict,
        )

    def quantities(self, values: Mapping[str, Value], *, true: bool = False) -> dict[str, Quantity]:
        """With `true`, they have the power flow's voltages and flows even where the solution has others."""
        return quantities.quantities(values, self._replay.true_point if true else self._x)

    def residuals(self) -> Mapping[str, Residual]:
        return quantities.residuals(self._compiled, self._x)

    def duals(self, goal: Goal) -> dict[str, Quantity]:
        return quantities.duals(self._compiled, self._outcome, goal)

    def network(self) -> NetworkState | None:
        if self._replay.flows is None:
            return None
        found = electrical(network := network_of(self._compiled), self._x, self._replay.flows)
        return network_state(
            network, found, {name: by_point(network, *each) for name, each in found.members.items()}
        )
