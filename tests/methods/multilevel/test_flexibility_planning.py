"""The paper's model, on one typical day."""

import numpy as np
import pytest
from grid_texts import ROOT

import gridlang

MODEL = ROOT / "models" / "flexibility_planning.grid"


def test_a_plan_for_cost_alone():
    result = gridlang.load(MODEL, {"scheme": 3, "seasons": 1}).solve(jobs=1)
    assert result.ac_check.passed and any("optimal within the gap" in note for note in result.notes)
    assert "integer decisions (cb.position" in result.warnings[0]
    reports = {name: report.data.sum() for name, report in result.reports.items()}
    assert reports["turbines"] > 0 and reports["batteries"] == 0
    price = 300 * 1500 + 50 * 1000 + 5000 * 20 * reports["turbines"]
    assert reports["invested"] == pytest.approx(price * 0.08 / (1 - 1.08**-20))

    def data(name):
        return result.values[name].data.squeeze()

    up, down = data("up_demand"), data("down_demand")
    imported, output, units = data("grid.p"), data("turbine.p"), data("turbine.units")[:, None]
    more = 3500 - imported + np.minimum(10 * units, 20 * units - output).sum(axis=0)
    less = 3500 + imported + np.minimum(10 * units, output).sum(axis=0)
    short = np.maximum(up - more, 0) + np.maximum(down - less, 0)
    assert reports["insufficiency_rate"] == pytest.approx(100 * short.sum() / (up + down).sum(), rel=1e-4)
