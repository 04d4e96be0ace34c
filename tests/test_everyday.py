"""The everyday studies among the examples, against answers that were found without gridlang."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feeder33 import KV, data, flow, hosting, new_net, paths
from manual_pages import answers_of
from scipy import integrate, optimize

import gridlang

MODELS = Path(__file__).parents[1] / "models"
DAY = pd.read_csv(MODELS / "day.csv")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def example(name, *edits):
    text = (MODELS / f"{name}.grid").read_text("utf-8")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return gridlang.loads(text, folder=MODELS)


def solved(name, *edits, **options):
    return checked(example(name, *edits).solve(jobs=1, **options))


def checked(result):
    assert result.status in ("optimal", "feasible") and result.ac_check.passed
    return result


def least(cost, start, bounds, *at_least_zero):
    limits = [{"type": "ineq", "fun": each} for each in at_least_zero]
    found = optimize.minimize(
        cost, start, method="SLSQP", bounds=bounds, constraints=limits, options={"ftol": 1e-9, "maxiter": 300}
    )
    assert found.success
    return found


def test_conservation_voltage_takes_pandapowers_best_tap():
    import pandapower

    net, supplies = new_net(), {}
    net.load["scaling"] = 0.3
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 40.0
    net.load[["const_i_p_percent", "const_i_q_percent"]] = 30.0
    for position in range(-6, 0):
        net.ext_grid["vm_pu"] = 1 + 0.00625 * position
        pandapower.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
        if net.res_bus.vm_pu.min() >= 0.95:
            supplies[position] = 1e3 * net.res_line.p_from_mw[0]
    result = checked(answers_of("how-to/conservation-voltage.md")[-1])
    assert result["oltc.position"].item() == min(supplies, key=supplies.get) > -6
    assert result.objective == pytest.approx(min(supplies.values()), rel=1e-6)


def by_opendss(sun):
    from dss import DSS

    engine, (ends, ohms, loads) = DSS.NewContext(), data()
    engine.AllowChangeDir = False
    lines = [f"new circuit.c basekv={KV} bus1=0 r1=1e-9 x1=1e-9 r0=1e-9 x0=1e-9"]
    for at, ((one, other), z) in enumerate(zip(ends[:32], ohms, strict=False)):
        lines += [
            f"new line.{at} bus1={one} bus2={other} r1={z.real} r0={z.real} x1={z.imag} x0={z.imag} c1=0 c0=0"
        ]
    for bus, power in enumerate(0.3 * loads[1:], 1):
        lines += [f"new load.{bus} bus1={bus} kv={KV} kw={power.real} kvar={power.imag} vmaxpu=2"]
    for bus in (17, 32):
        lines += [
            f"new pvsystem.{bus} bus1={bus} kv={KV} kva=2000 pmpp=2000 irradiance={sun} %cutin=0 %cutout=0 vmaxpu=2"
        ]
    lines += [
        "new xycurve.var npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]",
        "new xycurve.watt npts=4 xarray=[0.5 1.06 1.1 1.5] yarray=[1 1 0.2 0.2]",
        "new invcontrol.c combimode=VV_VW vvc_curve1=var voltwatt_curve=watt refreactivepower=varmax"
        " varchangetolerance=1e-6 activepchangetolerance=1e-6 voltagechangetolerance=1e-7"
        " deltaq_factor=0.2 deltap_factor=0.1",
        f"set voltagebases=[{KV}] maxcontroliter=2000 tolerance=1e-9 maxiterations=100",
        "calcvoltagebases",
        "solve",
    ]
    engine.Text.Commands(lines)
    circuit, powers = engine.ActiveCircuit, []
    for bus in (17, 32):
        circuit.SetActiveElement(f"pvsystem.{bus}")
        powers.append(-circuit.ActiveCktElement.Powers.view(complex).sum())
    return np.array(powers), circuit.LineLosses[0]


def test_volt_var_agrees_with_the_inverter_control_of_opendss():
    powers, losses = map(np.array, zip(*map(by_opendss, (0.2, 0.6, 0.9)), strict=True))
    assert powers[2, 0].real < 1790 and powers[2, 0].imag < -600
    result, plain = checked(*answers_of("how-to/volt-var.md")), example("volt_var").power_flow()
    assert [result.objective, 3 * plain.losses_kw] == pytest.approx([losses.sum()] * 2, rel=1e-4)
    for each in (result, plain):
        assert pytest.approx(powers, abs=0.5) == (each.reports["p"].data + 1j * each.reports["q"].data).T


def test_the_hosting_map_is_that_of_bisection_and_proved():
    rows = answers_of("how-to/hosting-capacity.md")[0].rows
    sizes = [hosting(bus, 0.3, 1.05, 300) for bus in range(2, 34)]
    assert [row["objective [kW]"] for row in rows] == pytest.approx(sizes, rel=1e-5)
    assert {row["status"] for row in rows} == {"optimal"}
    assert [int(row["site"]) for row in rows if "current" in row["binding limit"]] == [2, 3, 4, 19, 23]


def test_outages_close_the_best_tie_and_count_what_is_not_supplied():
    result = checked(*answers_of("how-to/outages.md"))
    first, *rest = result.outages
    assert (first.dead_buses, first.unserved_kw) == (32, pytest.approx(3715))
    assert result.energy_not_supplied_kwh == pytest.approx(
        0.1 * 4 * sum(each.unserved_kw for each in result.outages)
    )
    for line, outage in zip(range(2, 33), rest, strict=True):
        trees = {tie: paths({line, *range(33, 38)} - {tie}) for tie in range(33, 38)}
        flows = {tie: flow(feeds=each) for tie, each in trees.items() if each is not None}
        holding = [(each.loss, tie) for tie, each in flows.items() if each.v.min() >= 0.9]
        assert (outage.unserved_kw > 1e-3) == (not holding), line
        if not holding:
            continue
        loss, tie = min(holding)
        assert (outage.status, outage.objective) == ("optimal", pytest.approx(0.1 * loss, rel=1e-5))
        assert [str(move) for move in result.switching if move.scenario == outage.scenario] == [
            f"close line[{tie}]"
        ]


def test_restoration_fills_the_island_as_far_as_whole_loads_allow():
    loads, sums = np.round(data()[2].real), {0}
    cut_off = [bus for bus in range(3, 34) if bus not in (8, 14, 19, 20, 21, 22)]
    for bus in cut_off:
        sums |= {each + loads[bus - 1] for each in sums}
    served = max(each for each in sums if each + loads[7] + loads[13] < 600)
    result = checked(*answers_of("how-to/restoration.md"))
    assert float(result["shed.shed"].sum()) == pytest.approx(loads[np.array(cut_off) - 1].sum() - served)
    assert "form an island at bus[14]" in map(str, result.switching)


def test_the_rolling_horizon_costs_what_its_schedule_costs():
    week, (result,) = pd.read_csv(MODELS / "week.csv"), answers_of("how-to/rolling-horizon.md")
    given, prices = result["battery.p"].values[0], np.where((week.hour % 24).between(17, 21), 0.25, 0.08)
    replayed = flow(week.commercial.to_numpy(), {18: 1e3 * week.pv.to_numpy() + given})
    assert result.ac_check.passed and result.objective == pytest.approx(
        prices @ replayed.supply.real, rel=1e-6
    )
    # It is full when each evening begins, and empty when that ends.
    assert given[prices > 0.1].reshape(7, 5).sum(axis=1) == pytest.approx([0.95 * 1200] * 7, rel=1e-3)
    assert str(result["battery.p"].timestamp.values[25]).startswith("2016-06-07T01:00")


def test_ev_charging_matches_a_search_over_the_power_flow():
    hour, price, level = np.arange(24), DAY.price.to_numpy(), DAY.load.to_numpy()
    there = np.array(
        [(hour >= 18) | (hour < 7), np.clip(hour - 7.5, 0, 1) * (hour < 17), (hour >= 19) & (hour < 22)]
    )
    base = flow(level).supply.real
    slopes = [price * (flow(level, {bus: -5.5}).supply.real - base) / 5.5 for bus in (18, 18, 25)]
    limits = [(0, 11 * each) for each in there.ravel()]
    cheapest = optimize.linprog(np.ravel(slopes), None, None, np.eye(3).repeat(24, 1), [40, 30, 30], limits)
    result = checked(*answers_of("how-to/ev-charging.md"))
    assert result.objective - price @ base == pytest.approx(cheapest.fun, rel=1e-3)
    assert (result["car.p"].values <= 11 * there + 1e-4).all()


def test_the_heat_pumps_keep_a_simulated_building_warm_at_the_least_cost():
    price, outside = np.array([0.3, 0.3, 0.6, 0.4, 1.0, 0.6]), np.array([-5, -6, 0, 4, 1, -3])

    def simulated(start, powers):
        for power, cold in zip(powers, outside, strict=True):
            slope = lambda warm, _, power=power, cold=cold: (3 * power - 6 * (warm - cold)) / 200  # noqa: E731
            yield (start := integrate.odeint(slope, start, [0, 4], rtol=1e-11, atol=1e-11)[1, 0])

    free = np.array([*simulated(0, np.zeros(6))])
    gains = np.array([[*simulated(each[0], each[1:])] for each in np.eye(7)]) - free

    def comfort(x):
        inside = 10 * x.reshape(2, 7) @ gains + free
        cycle = inside[:, -1] - 10 * x[::7]
        return np.concatenate([inside.ravel() - 20, 23 - inside.ravel(), cycle])

    def cost(x):
        return 4 * price @ flow(0.6, {18: -10 * x[1:7], 30: -10 * x[8:]}).supply.real - 3e4

    found = least(cost, np.tile([2.0, *[5] * 6], 2), [(2, 2.3), *[(0, 10)] * 6] * 2, comfort)
    assert checked(*answers_of("how-to/heat-pump.md")).objective - 3e4 == pytest.approx(found.fun, abs=0.05)


def test_reinforcement_takes_the_cheapest_of_all_plans():
    kinds, price = np.array([*itertools.product(range(3), repeat=2)]), np.array([0, 50, 80])
    ohms, costs, before = np.tile(data()[1], (len(kinds), 1)), np.zeros(1), np.zeros((1, 2), int)
    ohms[:, :2] = np.where(kinds, np.array([0, 0.206 + 0.116j, 0.1 + 0.104j])[kinds], ohms[:, :2])
    for age in (0, 5, 10):
        found = flow(np.full(len(kinds), 1.02**age), ohms=ohms)
        holds = (found.current[:, :2] <= np.array([220, 300, 450])[kinds]).all(axis=1) & (
            found.v.min(axis=1) >= 0.9
        )
        losses = np.where(holds, found.loss * 2600 * 50e-6 * (1.06 ** -np.arange(5)).sum(), np.inf)
        steps = np.where(kinds[:, None] < before, np.inf, (kinds[:, None] > before) * price[kinds][:, None])
        costs, before = (costs + 1.06**-age * steps.sum(axis=2)).min(axis=1) + 1.06**-age * losses, kinds
    result = checked(*answers_of("how-to/reinforcement.md"))
    bundled = (MODELS / "reinforcement.grid").read_text("utf-8").partition("\n\n")[2]
    assert bundled.replace("line[1 .. 5]", "line[1, 2]") in (
        MODELS.parent / "docs/how-to/reinforcement.md"
    ).read_text("utf-8")
    assert (result.status, result.objective) == ("optimal", pytest.approx(costs.min(), rel=1e-5))
    assert result["new.investment"].values.sum() >= 100


def test_the_envelopes_are_the_fairest_and_hold_for_any_use():
    result, buses, total = checked(*answers_of("how-to/operating-envelopes.md")), (10, 18, 25, 33), 0
    assert "the envelopes are proved to hold for any use within them" in result.notes
    uses = np.vstack(
        [[*itertools.product((-1, 1), repeat=4)], np.random.default_rng(0).uniform(-1, 1, (200, 4))]
    )
    for period, level in enumerate((0.3, 0.5, 0.8)):
        out, into = (result[f"customer.{name}_limit"].values[:, period] for name in ("export", "import"))
        v = flow(level, dict(zip(buses, (uses * np.where(uses > 0, out, into)).T, strict=True))).v
        assert v.min() >= 0.9 - 1e-6 and v.max() <= 1.05 + 1e-6
        for sign, most in ((1, 2000), (-1, 1000)):

            def room(x, sign=sign, level=level):
                v = flow(level, dict(zip(buses, sign * np.exp(x), strict=True))).v
                return 100 * np.append(v - 0.9, 1.05 - v)

            total -= least(lambda x: -x.sum(), [4.0] * 4, [(0, np.log(most))] * 4, room).fun
    assert result.objective == pytest.approx(total, abs=1e-3)


def test_nodal_prices_are_pandapowers():
    import pandapower

    net = new_net()
    net.poly_cost = net.poly_cost[:0]
    limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pandapower.create_poly_cost(net, 0, "ext_grid", 50)
    pandapower.create_poly_cost(net, pandapower.create_sgen(net, 14, 0.2, **limits), "sgen", 120)
    # pandapower limits a line by its current.
    net.line.loc[5, ["max_i_ka", "max_loading_percent"]] = 0.048, 100
    pandapower.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_COMPTOL=1e-10)
    result = solved("nodal_prices", ("rating = 1 MVA", "max_current = 48 A"), gap=1e-7)
    reports = {name: each.data for name, each in result.reports.items()}
    assert reports["price"] == pytest.approx(net.res_bus.lam_p.to_numpy(), rel=1e-4)
    diesel, step = 1e3 * net.res_sgen.p_mw[0], np.eye(33)
    more, less = (flow(drawn=data()[2] + sign * step, injected={15: diesel}).supply.real for sign in (1, -1))
    assert reports["energy"] + reports["losses"] == pytest.approx(50 * (more - less) / 2, rel=1e-5)
    assert reports["congestion"][14] > 60 and abs(reports["congestion"][:6]).max() < 2


def test_the_pq_area_reaches_as_far_as_a_search_does():
    angles, rows = range(0, 360, 30), answers_of("how-to/pq-area.md")[0].rows

    def limits(x):
        p, q = x[:3], x[3:]
        return np.concatenate(
            [[1, 1, 0.09] - p**2 - q**2, 0.4843221 * p[:2] - q[:2], 0.4843221 * p[:2] + q[:2]]
        )

    for angle, row in zip(np.radians(angles), rows, strict=True):

        def cost(x, angle=angle):
            supply = flow(0.6, dict(zip((14, 31, 18), 1e3 * (x[:3] + 1j * x[3:]), strict=True))).supply
            return (supply * np.exp(-1j * angle)).real / 1e3

        found = least(cost, [0.3, 0.3, 0, 0, 0, 0], [(0, 0.7)] * 2 + [(-1, 1)] * 4, limits)
        assert row["objective [kW]"] == pytest.approx(1e3 * found.fun, rel=1e-3)


def test_the_sweep_gives_each_power_flow():
    rows = answers_of("how-to/parameter-sweep.md")[0].rows
    found = flow(np.tile([0.5, 1], 9), {18: np.arange(0.0, 2001, 250).repeat(2)})
    assert [row["objective [kW]"] for row in rows] == pytest.approx(found.loss, rel=1e-6)
    assert [row["lowest [pu]"] for row in rows] == pytest.approx(found.v.min(axis=1), rel=1e-6)


def test_meter_data_gives_each_load_its_column():
    meters, loads = pd.read_csv(MODELS / "meters.csv", index_col=0).to_numpy(), data()[2][1:]
    found = flow(
        drawn=np.pad(meters[:, :32] * loads / loads.real, ((0, 0), (1, 0))), injected={18: meters[:, 32]}
    )
    (result,) = answers_of("how-to/meter-data.md")
    assert float(result.reports["energy_lost"]) == pytest.approx(found.loss.sum() / 4, rel=1e-7)
    assert result.reports["lowest"].data == pytest.approx(found.v.min(axis=1), rel=1e-7)
    assert result.timestamps[1] == "2024-06-11T00:15:00+02:00"


def test_chance_limits_size_for_the_third_worst_sample():
    result = solved("chance_limits", ("report held", "report drawn = level\nreport held"))
    level = np.sort(result.reports["drawn"].data)[-3]
    room = lambda x: 100 * (flow(level, {18: 100j * x[0], 33: 100j * x[1]}).v - 0.95)  # noqa: E731
    found = least(sum, [5.0, 5.0], [(0, 20)] * 2, room)
    assert float(result["svg.rating"].sum()) == pytest.approx(100 * found.fun, rel=1e-3)
    assert (result.status, float(result.reports["held"])) == ("optimal", pytest.approx(0.9))


def test_the_diesel_runs_as_the_best_of_all_schedules():
    price, powers = np.array([0.1, 0.1, 0.5, 0.1, 0.1, 0.1, 0.5, 0.5]), np.array([0, *range(200, 601, 50)])
    costs = np.outer(price, flow(0.6, {18: powers}).supply.real) + 0.25 * powers
    totals = {}
    for on in itertools.product((0, 1), repeat=8):
        starts = np.flatnonzero(np.diff(on, prepend=0) > 0)
        if all(all(on[at : at + 3]) for at in starts):
            totals[on] = np.where(on, costs[:, 1:].min(axis=1), costs[:, 0]).sum() + 40 * len(starts)
    result = checked(*answers_of("how-to/unit-commitment.md"))
    assert result.objective == pytest.approx(min(totals.values()), rel=1e-6)
    assert tuple(result["diesel.running"].values[0]) == min(totals, key=totals.get)


def test_the_peak_tariff_charges_each_months_peak():
    result = checked(*answers_of("how-to/peak-shaving.md"))
    level = pd.read_csv(MODELS / "year.csv").commercial.to_numpy()
    months = pd.date_range("2016-01-01", periods=8760, freq="h").month
    supply, floor = (
        pd.Series(flow(level, {6: given}).supply.real).groupby(months)
        for given in (result["battery.p"].values[0], 500)
    )
    assert result.objective == pytest.approx((12 * supply.max() + 0.08 * supply.sum()).sum() / 1e3, rel=1e-6)
    # No schedule does better than full power in the month's worst hour, and most months reach that.
    above = result.reports["monthly_peak"].data - floor.max().to_numpy()
    assert above.min() > -1e-3 and np.median(above) < 1
