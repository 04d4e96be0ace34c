import pytest
import xarray

import gridlang
from gridlang.methods import policy
from gridlang.studies import driver, groups

SAMPLED = """
network ieee33
time 2 periods of 1 h
PV pv at 18 { rating = 2.5 MVA, profile = 0.8, min_pf = 0.98 }
set load { profile = 0.5 }
scenarios many = monte_carlo(30) { load.profile ~ normal(sd = 20 %) }
scenarios few = reduce(many, 9)
report mean_import = expect(grid.p) in kW
"""


@pytest.fixture
def compiled_sizes(monkeypatch):
    sizes, solve = [], driver.solve_step
    monkeypatch.setattr(policy, "SIZE_A_GROUP", 100)
    monkeypatch.setattr(
        driver,
        "solve_step",
        lambda p, run: sizes.append(p.compiled.operating_points.shape[0]) or solve(p, run),
    )
    return sizes


def test_groups_give_the_whole_result(compiled_sizes):
    model = gridlang.loads(
        SAMPLED + "set bus { vmax = 1.2 pu }\nminimize expect(sum(line.loss)) + 5 kW in kW"
    )
    split, whole = model.solve(jobs=2), model.solve(decompose="blocks")
    assert sorted(compiled_sizes) == [2, 2, 2, 3, 9]
    assert (split.status, split.objective, split.bound) == (
        "optimal",
        *[pytest.approx(whole.objective, rel=1e-6)] * 2,
    )
    for name in ("mean_import", "pv.q", "bus.v", "bus.active_balance"):
        xarray.testing.assert_allclose(split[name], whole[name], rtol=1e-3, atol=1e-4)
    assert split.probabilities.data == pytest.approx(whole.probabilities.data)
    assert split.network.voltage.data == pytest.approx(whole.network.voltage.data, abs=1e-5)
    assert split.ac_check.min_voltage_pu == pytest.approx(whole.ac_check.min_voltage_pu, abs=1e-5)


def test_repairs_are_counted_over_all_groups(compiled_sizes):
    model = gridlang.loads(SAMPLED + "set bus { vmax = 1.2 pu }\nminimize expect(voltage_deviation(bus))")
    split, whole = model.solve(jobs=2), model.solve(decompose="blocks")
    assert len(compiled_sizes) == 5 and split.notes == whole.notes != ()
    assert (split.status, split.objective) == ("optimal", pytest.approx(whole.objective, rel=1e-3))


@pytest.mark.parametrize(
    "tie",
    [
        "report tail = cvar(sum(line.loss), 80 %)",
        "let share = sum(load.demand) / expect(sum(load.demand))",
        "let surprise = grid.p - expect(grid.p)",
        "constraint expect(sum(pv.q)) <= 0 kvar",
        "stage first { decide pv.q }",
    ],
)
def test_scenarios_that_are_tied_stay_together(compiled_sizes, tie):
    text = f"{SAMPLED}set bus {{ vmax = 1.2 pu }}\n{tie}\nminimize expect(sum(line.loss)) in kW"
    assert gridlang.loads(text).solve(jobs=1).status == "optimal"
    assert compiled_sizes == [9]


def test_a_model_that_needs_ipopt_is_solved_whole(compiled_sizes):
    text = (
        SAMPLED
        + "set bus { vmax = 1.2 pu }\nminimize expect(sum(line.loss) + sum(grid.p) * sum(pv.q) / 100 MW) in kW"
    )
    result = gridlang.loads(text).solve(jobs=2)
    assert result.ac_check.passed and compiled_sizes[-1] == 9


def test_many_jobs_hold_two_groups_at_once_and_change_nothing(compiled_sizes, monkeypatch):
    held, most, solve = set(), [], groups.Groups._solve_group

    def counted(self, index):
        held.add(index)
        most.append(len(held))
        try:
            return solve(self, index)
        finally:
            held.remove(index)

    monkeypatch.setattr(groups.Groups, "_solve_group", counted)
    model = gridlang.loads(SAMPLED + "set bus { vmax = 1.2 pu }\nminimize expect(sum(line.loss)) in kW")
    xarray.testing.assert_identical(model.solve(jobs=4)["pv.q"], model.solve(jobs=1)["pv.q"])
    assert len(most) == 8 and max(most) <= 2
