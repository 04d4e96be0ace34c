import pytest

import gridlang

FEEDER = """
bus 1, 2, 3, 4 { nominal = 20 kV, vmax = 1.03 }
Substation grid at 1 { voltage = 1.02 }
Line line between (1, 2), (2, 3) { r = 3 ohm, x = 2 ohm }
Line stub between (3, 4) { r = 0.005 ohm, x = 0.02 ohm }
Load load at 2, 3, 4 { p = 100 kW }
PV pv at 3 { rating = 2 MVA, curtailable = true }
minimize sum(line.loss) + sum(stub.loss) + 2 * sum(pv.curtailed) in kW
"""


def test_a_current_invented_in_a_very_short_line_is_repaired():
    """The relaxation lowers the voltage with a vast current in the stub, where it costs little."""
    model = gridlang.loads(FEEDER)
    assert not model.solve(relaxed=True).ac_check.passed
    result = model.solve()
    assert result.ac_check.passed
    assert result.objective == pytest.approx(2129.63, rel=1e-4)  # As Ipopt finds it.
