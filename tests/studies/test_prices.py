"""Nodal prices, against the cost of one more kW."""

import numpy as np
import pytest
from three_buses import FEEDER, on_feeder, refusal, state

PARTS = "".join(
    f"report {name} = bus.{name}\n" for name in ("price", "energy_price", "loss_price", "congestion_price")
)


def marginal(level):
    return [
        1,
        *(
            (state(level=level, **{at: -1}).supply - state(level=level, **{at: 1}).supply).real / 2
            for at in ("at_2", "at_3")
        ),
    ]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("formulation", ["socp", "ac"])
def test_a_price_is_per_mwh_whatever_the_period_and_the_probability(formulation, large, request):
    if large:
        request.getfixturevalue("as_template")
    text = """time 2 periods of 15 min
        scenarios s { a 20 % { load.profile = 0.5 }, b 80 % {} }
        set grid { price = (period + 1) * 0.05 USD/kWh }
        minimize expect(sum(grid.cost * dt)) in kUSD
        report balance = bus.active_balance in USD/MWh
        report paid = expect(sum(bus[3].price * load[3].demand * dt)) in USD
        """
    reports = on_feeder(text + PARTS, formulation).reports
    expected = np.einsum("sb,t->bts", [marginal(0.5), marginal(1.0)], [50, 100])
    scale = {"USD/MWh": 1, "kUSD/MWh": 1e3}[reports["price"].unit]
    assert reports["balance"].data == pytest.approx(expected, rel=1e-4)
    assert scale * (reports["energy_price"].data + reports["loss_price"].data) == pytest.approx(
        expected, rel=1e-4
    )
    assert scale * reports["congestion_price"].data == pytest.approx(0, abs=1e-2)
    assert float(reports["paid"]) == pytest.approx(
        expected[2].sum(axis=0) @ [0.2 * 0.25, 0.8 * 0.5] / 4, rel=1e-4
    )


def test_a_price_cannot_steer_the_solve():
    assert "known only after solving" in str(refusal(FEEDER + "minimize sum(bus.price)"))
