"""Small models with a scenario set named `s`, and the values that its scenarios give."""

from pathlib import Path

from gridlang.arrays import Floats
from gridlang.diagnostics import Source, Span
from gridlang.semantics import expressions
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.scope import Scope
from gridlang.semantics.setting import ScenarioSet, Setting
from gridlang.semantics.sources import Sources, from_source
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression
from gridlang.uncertainty.sets import scenario_set
from gridlang.units import default_unit

MODELS = Path(__file__).parents[1] / "models"
PLACE = Span(Source("test", ""), 1)
FEEDER = """network ieee33
time 3 periods of 1 h
param level = 1.0
param limit = 100 kW
series sun = [0, 0.5, 0.9]
series heat = [10, 20, 30] in MW
PV pv at 10, 14, 31 { rating = 1 MVA, profile = sun }
"""


class Study:
    def __init__(self, text: str, seed: int = 0, head: str = FEEDER, folder: Path = MODELS) -> None:
        self.sources = load(head + text, folder)
        found = scenario_set(self.sources, t.Word(PLACE, "s"), None, seed)
        assert found is not None
        self.set = found

    def __getitem__(self, expression: str) -> Floats:
        return values(self.sources, self.set, expression)


def load(text: str, folder: Path = MODELS) -> Sources:
    return from_source(Source("model.grid", text), folder, {})


def values(sources: Sources, scenarios: ScenarioSet | None, expression: str) -> Floats:
    """By scenario, period and instance, as the compiler sees them. Powers are in kW."""
    scope = Scope(Instantiation(sources, Setting(scenarios=scenarios)), "test")
    value = expressions.constant(parse_expression(expression, PLACE), scope)
    return value.numbers / default_unit(value.dimension).scale
