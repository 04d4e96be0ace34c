"""The paper's model, on one typical day."""

import numpy as np
import pytest
from grid_texts import ROOT

import gridlang

MODEL = ROOT / "models" / "flexibility_planning.grid"


def test_a_plan_for_cost_alone():
    result = gridlang.load(
        MODEL, {"scheme": 3, "seasons": 1, "penetration_by": "power", "storage_power_price": "10000 CNY/kW"}
    ).solve(jobs=1)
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


@pytest.mark.thorough
def test_the_kkt_form_of_a_whole_day_finds_the_plan_that_enumeration_does():
    text = (
        MODEL.read_text("utf-8")
        .replace("at 5, 10, 16, 20, 28", "at 16")
        .replace("else 20) by 1", "else 20) by 5")
    )
    text = text.replace("ideal_point(weights = [0.833, 0.167], normalize = false)", "weighted([0.3, 0.7])")
    by_kkt, tried = (
        gridlang.loads(text, {"scheme": 1, "seasons": 1, "by_kkt": each}, folder=MODEL.parent).solve(jobs=1)
        for each in (True, False)
    )
    assert "enumeration" in tried.methods and any("KKT form was solved" in note for note in by_kkt.notes)
    assert by_kkt["turbines"] == tried["turbines"] > 0 and by_kkt.bound <= tried.objective * (1 + 1e-6)
