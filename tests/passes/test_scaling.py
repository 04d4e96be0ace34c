"""No answer depends on the size of the numbers."""

import pytest
from pytest import approx
from three_buses import on_feeder, solve, state

BACKENDS = pytest.mark.parametrize(
    ("backend", "formulation"), [("clarabel", "socp"), ("scip", "socp"), ("ipopt", "ac")]
)


@BACKENDS
@pytest.mark.parametrize(("kv", "size"), [(0.4, 1e-3), (400, 1e3)])
def test_a_feeder_that_is_alike_in_per_unit_has_a_like_answer(backend, formulation, kv, size):
    text = f"""
    set bus {{ nominal = {kv} kV }}
    set line {{ r = r * {(kv / 10) ** 2 / size}, x = x * {(kv / 10) ** 2 / size} }}
    set load {{ profile = {size} }}
    SVG svg at 3 {{ rating = {200 * size} kvar }}
    minimize sum(line.loss) in kW
    """
    result = on_feeder(text, formulation, backend=backend)
    assert result.objective == approx(size * state(at_3=200j).loss, rel=1e-5)


@BACKENDS
@pytest.mark.parametrize("ohms", [1e-9, 0])
def test_a_branch_of_almost_no_impedance(backend, formulation, ohms):
    text = f"""
    bus 4 {{ nominal = 10 kV }}
    Line link between (3, 4) {{ r = {ohms} ohm, x = {ohms} ohm }}
    SVG svg at 4 {{ rating = 200 kvar }}
    minimize sum(line.loss) + sum(link.loss) in kW
    """
    result = on_feeder(text, formulation, backend=backend)
    assert result.objective == approx(state(at_3=200j).loss, rel=1e-5)
    assert result["link.current"].item() == approx(
        200 / (10 * 3**0.5 * state(at_3=200j).voltages[2]), rel=1e-3
    )


@BACKENDS
@pytest.mark.parametrize("price", [1e-9, 1e7])
def test_a_cost_of_any_size(backend, formulation, price):
    text = f"SVG svg at 3 {{ rating = 200 kvar }}\nminimize sum(line.loss) * {price} USD/kW"
    result = on_feeder(text, formulation, backend=backend)
    assert result.objective == approx(price * state(at_3=200j).loss, rel=1e-5, abs=0)


@BACKENDS
def test_a_small_rating_holds_beside_a_huge_load(backend, formulation):
    text = """
    bus 1, 2 { nominal = 10 kV }
    Substation grid at 1 {}
    Load town at 1 { p = 2000 MW }
    Line line between (2, 1) { r = 1 ohm, x = 1 ohm, rating = 1 MVA }
    Generator gen at 2 { pmax = 9 MW, qmin = -9 Mvar, qmax = 9 Mvar }
    maximize sum(gen.p) + sum(gen.q) in MW
    """
    assert solve(text, formulation, backend=backend).objective == approx(2**0.5, rel=1e-4)


@BACKENDS
@pytest.mark.parametrize(
    "limit",
    [
        "set line { max_current = 1e9 A }",
        "set bus[not reference] { vmax = 999 pu }",
        "set bus[not reference] { vmax = 1e9 pu }",
        "constraint sum(line.loss) <= 1e18 kW",
    ],
)
def test_a_limit_that_stands_for_none(backend, formulation, limit):
    text = f"{limit}\nSVG svg at 3 {{ rating = 200 kvar }}\nminimize sum(line.loss) in kW"
    result = on_feeder(text, formulation, backend=backend)
    assert result.objective == approx(state(at_3=200j).loss, rel=1e-5)
