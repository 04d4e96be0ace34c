"""Hosting maps and envelopes, and the interval proofs behind them."""

import numpy as np
import pytest
from feeder33 import flow, hosting
from three_buses import FEEDER, solve

import gridlang
from gridlang.powerflow.flow import Grid, run_power_flow
from gridlang.powerflow.hosting import Hosting
from gridlang.powerflow.intervals import Interval
from gridlang.powerflow.margins import Limits
from gridlang.powerflow.proofs import is_safe
from gridlang.powerflow.radial import feeder_of

SITE = "param site: integer = 2\nmaximize sum(new.rating) in kW\n"
PLANT = "PV new at site { rating = choose 0 MVA .. 20 MVA }\n"


def random_feeder(seed, size=9):
    """With ratios, charging, shunts, and lines that point either way."""
    random = np.random.default_rng(seed)
    ends = np.array([random.permutation([random.integers(bus), bus]) for bus in range(1, size)]).T

    def drawn(count, real, imaginary):
        return (random.uniform(0.2, 1, (2, count)).T @ [real, 1j * imaginary])[None]

    slack = np.arange(size) == 0
    grid = Grid(
        *ends,
        impedance=drawn(size - 1, 0.02, 0.02),
        charging=drawn(size - 1, 0.002, 0.02),
        tap=random.uniform(0.99, 1.01, (1, size - 1)) + 0j,
        closed=np.ones((1, size - 1), bool),
        shunt=drawn(size, 0.002, 0.02),
        injection=-drawn(size, 0.1, 0.05),
        slack=slack,
        regulated=slack & False,
        voltage=np.ones((1, size), complex),
    )
    each = np.ones((1, size))
    lines = random.uniform(1.5, 5, (3, 1, size - 1))
    return grid, Limits(
        0.9 * each,
        1.06 * each,
        *lines,
        *(np.where(slack, end, end * np.inf)[None] for end in (-3, 9, -9, 9, 9)),
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_capacity_is_proved_and_no_smaller_size_ever_is(seed):
    search, sites = Hosting(*random_feeder(seed), np.array([1 - 0.2j]), 0.0, 20.0, 1.0), np.arange(1, 9)
    sizes, points = search.capacities(sites)
    assert search.bounds(sites, 1.001 * sizes, points) == pytest.approx(1.001 * sizes)
    for share in (0.3, 0.9, 0.9999):
        assert (search.bounds(sites, share * sizes, points) == 20).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_box_is_safe_only_if_its_samples_are(seed):
    (grid, limits), buses, verdicts = random_feeder(seed), np.array([3, 6, 8]), []
    uses = np.clip(np.random.default_rng(seed).uniform(-3, 3, (300, 3)), -1, 1)
    for size in (0.1, 0.3, 0.5, 0.8, 2):
        injection = np.tile(grid.injection, (len(uses), 1))
        injection[:, buses] += size * uses
        used = Grid(**{**{name: getattr(grid, name) for name in grid.__slots__[:-1]}, "injection": injection})
        worst = np.hstack(list(limits.excess(used, run_power_flow(used), 1).values())).max()
        box = Interval(np.full(3, -size), np.full(3, size))
        verdicts.append(is_safe(feeder_of(grid, limits), buses, box, 1, 1e-4, 200))
        assert verdicts[-1] == (worst <= 1e-4)
    assert verdicts[0] and not verdicts[-1]


def test_a_map_over_periods_takes_the_worst_one():
    text = "network ieee33\ntime 3 periods of 1 h\nseries level = [0.9, 0.4, 0.2]\nseries sun = [1, 0.9, 0]\n"
    text += "set load { profile = level }\nset bus { vmax = 1.05 }\nset new { profile = sun }\n"
    rows = gridlang.loads(text + SITE + PLANT).study({"site": [9, 18]}, jobs=1).rows
    expected = [min(hosting(bus, 0.9, 1.05, 1e9), hosting(bus, 0.4, 1.05, 1e9) / 0.9) for bus in (9, 18)]
    assert [row["objective [kW]"] for row in rows] == pytest.approx(expected, rel=1e-5)
    assert rows[1]["binding limit"] == "upper voltage limit at bus[18] in period 1"


@pytest.mark.parametrize(
    "more",
    [
        "",
        "set grid { pmin = -1 MW }",
        "set new { fixed_pf = -0.95 }",
        "set new { min_pf = 0.9, profile = 0.8 }",
        "constraint line[1].p >= -1 MW",
        "Line tie between (1, 3) { r = 2 ohm, x = 1 ohm }",
        "set line[2] { rating = 1.5 MVA }\nreport loss = sum(line.loss) in kW",
        "set bus { vmin = 0.97 }",
    ],
)
def test_a_map_gives_what_each_solve_gives(more):
    model = gridlang.loads(f"{FEEDER}{SITE}{PLANT}set bus {{ vmax = 1.03 }}\n{more}")
    study = model.study({"site": [2, 3]}, jobs=1)
    for row, site in zip(study.rows, (2, 3), strict=True):
        alone = model.with_params({"site": site}).solve(jobs=1)
        assert (row["status"], row["objective [kW]"]) == (
            alone.status,
            pytest.approx(alone.objective, rel=1e-3),
        )
        assert [row[f"{name} [kW]"] for name in alone.reports] == pytest.approx(
            [*map(float, alone.reports.values())], rel=1e-3
        )
    assert study.results[1]["new.rating"].item() == pytest.approx(alone.objective, rel=1e-3)


def test_envelopes_hold_where_a_mixed_use_is_the_worst():
    text = """network ieee33
        set load { profile = 0.3 }
        set line[2] { max_current = 70 A }
        Envelope e at 2, 18, 22, 33 { max_export = 9 MW, max_import = 9 MW }
        maximize sum(log(e.export_limit / 1 kW) + log(e.import_limit / 1 kW))"""
    result, uses = solve(text, gap=1e-3), np.clip(np.random.default_rng(0).uniform(-4, 4, (400, 4)), -1, 1)
    powers = uses * np.where(uses > 0, result["e.export_limit"].values, result["e.import_limit"].values)
    found = flow(0.3, dict(zip((2, 18, 22, 33), powers.T, strict=True)))
    assert found.current[:, 1].max() == pytest.approx(70, rel=2e-4) and found.v.min() > 0.9 - 1e-4
    assert "mixed 1" in result["bus.v"].scenario and "proved to hold" in result.notes[-1]


def test_envelopes_on_a_mesh_are_not_called_proved():
    text = "Line tie between (1, 3) { r = 2 ohm, x = 1 ohm }\nEnvelope e at 2, 3 { max_export = 20 MW }\n"
    result = solve(FEEDER + text + "maximize sum(log(e.export_limit / 1 kW))", gap=1e-3)
    assert "any use is not proved, as the network is not radial" in result.notes[-1]
