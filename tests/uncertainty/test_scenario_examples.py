"""The bundled models with scenarios, and those in the manual, compile on each of their sets."""

import re

import pytest
from scenario_models import MODELS, load

from gridlang.semantics.compiler import compile_model
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.setting import Setting
from gridlang.syntax import tree as t
from gridlang.uncertainty.sets import scenario_set

MANUAL = (MODELS.parent / "docs" / "reference" / "scenarios.md").read_text("utf-8")
TEXTS = {name: (MODELS / f"{name}.grid").read_text("utf-8") for name in ("scenarios", "sop", "staged")}
TEXTS |= {f"manual {at}": text for at, text in enumerate(re.findall(r"```grid\n(.*?)```", MANUAL, re.DOTALL))}


@pytest.mark.parametrize("name", TEXTS)
def test_compiles_on_every_set(name: str) -> None:
    sources = load(TEXTS[name])
    names = [found.name for found in sources.main.file.statements if isinstance(found, t.Scenarios)]
    assert names
    for word in names:
        scenarios = scenario_set(sources, word, None, 0)
        assert scenarios is not None
        model = Instantiation(sources, Setting(scenarios=scenarios))
        compiled = compile_model(model, model.names.of_kind(t.Goal))
        assert compiled.values["line.loss"].frame.scenarios == scenarios.labels
