import numpy as np
import pytest

import gridlang
from gridlang.methods.blocks import screening

FEEDER = """
network ieee33
time {count} periods of 5 min
series demand = {demand}
series sun = {sun}
set load {{ profile = demand }}
set bus[not reference] {{ vmin = 0.93 pu, vmax = 1.1 pu }}
PV pv at 17, 32 {{ rating = 1.2 MVA, profile = sun, min_pf = 0.6 }}
minimize sum(line.loss * dt) + 0.5 * sum(abs(pv.q) * dt) in kWh
"""


@pytest.fixture
def rounds(monkeypatch):
    """How many blocks each call of the solver was given."""
    counts, screen = [], screening.solve_screened

    def spy(program, columns, solve):
        return screen(program, columns, lambda p, rows: counts.append(sum(map(len, rows))) or solve(p, rows))

    monkeypatch.setattr("gridlang.methods.blocks.screening.solve_screened", spy)
    return counts


def feeder(seed, peak):
    """Light loads, but for two periods that are no pilots."""
    random = np.random.default_rng(seed)
    demand = random.uniform(0.3, 0.6, 80)
    demand[random.choice(np.flatnonzero(~screening._pilots(80)), 2, replace=False)] = peak, peak - 0.02
    sun = random.uniform(0.2, 0.25, 80)
    return gridlang.loads(FEEDER.format(count=80, demand=demand.round(4).tolist(), sun=sun.round(4).tolist()))


@pytest.mark.parametrize("seed", range(2))
def test_a_limit_that_no_pilot_meets_still_holds(rounds, seed):
    model = feeder(seed, 1.12)
    split, whole = model.solve(jobs=1), model.solve(decompose="none")
    assert rounds[:2] == [12, 68] and 2 <= rounds[2] < 68
    assert split.status == "optimal" and split.ac_check.min_voltage_pu == pytest.approx(0.93, abs=1e-6)
    assert (split.objective, split.bound) == pytest.approx([whole.objective] * 2, rel=1e-6)
    assert split["bus.active_balance"].values == pytest.approx(whole["bus.active_balance"].values, abs=1e-3)
    assert np.array_equal(model.solve(jobs=2)["pv.q"], split["pv.q"])


def test_a_block_that_only_its_dropped_limits_make_infeasible(rounds):
    assert feeder(0, 1.6).solve().status == "infeasible"
    assert rounds[:2] == [12, 68]
