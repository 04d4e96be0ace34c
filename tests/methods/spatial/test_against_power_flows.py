"""On random small feeders, no bound passes the best point of a dense search by an independent power flow."""

import numpy as np
import pytest

import gridlang

SIDE = 61


def feeder(seed):
    """Powers in MW and impedances in ohms, at 10 kV. Odd seeds have a loop."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 8))
    ends = [(int(random.integers(max(bus - 2, 0), bus)), bus) for bus in range(1, count)]
    ends += [(0 if ends[-1][0] else 1, count - 1)] * (seed % 2)
    ends = [pair[:: random.choice([1, -1])] for pair in ends]
    z = (random.uniform(0.5, 4, len(ends)) + 1j * random.uniform(0.3, 4, len(ends))).round(2)
    sites = sorted(random.choice(np.arange(1, count), 2, replace=False).tolist())
    return ends, z, random.uniform(0.05, 0.4, count).round(2), sites, random


def flows(ends, z, load, sites, most):
    """On a grid of the two plants' powers: those, the highest and lowest voltage, and the import."""
    admittance = np.zeros((len(load),) * 2, complex)
    for (a, b), y in zip(ends, 100 / z, strict=True):
        admittance[[a, b, a, b], [a, b, b, a]] += y, y, -y, -y
    p = np.array(np.meshgrid(*[np.linspace(*most, SIDE)] * 2)).reshape(2, -1)
    power = np.tile(-load[:, None] * (1 + 0.3j), p.shape[1])
    power[sites] += p
    v, impedance = np.ones(power.shape, complex), np.linalg.inv(admittance[1:, 1:])
    for _ in range(200):
        before, v[1:] = v.copy(), 1 + impedance @ np.conj(power / v)[1:]
    holds = (abs(v - before).max(axis=0) < 1e-9) & (abs(v).max(axis=0) <= 1.05) & (abs(v).min(axis=0) >= 0.9)
    return p[:, holds], abs(v[:, holds]), (admittance[0] @ v).real[holds] + load[0]


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.thorough(every=2)
def test_no_bound_passes_the_optimum_and_no_feasible_model_is_called_infeasible(seed):
    ends, z, load, sites, random = feeder(seed)
    most = (round(random.uniform(0, 1.6) ** 2, 2), 8.0)
    p, v, imported = flows(ends, z, load, sites, most)
    weights = random.uniform(0.5, 2, 2).round(2)
    objective, costs = [
        (f"-{weights[0]} * a.p[{sites[0] + 1}] - {weights[1]} * b.p[{sites[1] + 1}]", -weights @ p),
        (
            f"-sum(grid.p) - 1.02 * (a.p[{sites[0] + 1}] + b.p[{sites[1] + 1}])",
            -imported - 1.02 * p.sum(axis=0),
        ),
        (f"sum(abs(bus.v2 - 1)) * 10 MW - a.p[{sites[0] + 1}]", 10 * abs(v**2 - 1).sum(axis=0) - p[0]),
    ][seed // 2 % 3]
    text = [f"bus 1 .. {len(load)} {{ nominal = 10 kV, vmax = 1.05 pu }}", "Substation grid at 1"]
    text += [
        f"Line l{k} between ({a + 1}, {b + 1}) {{ r = {z[k].real} ohm, x = {z[k].imag} ohm }}"
        for k, (a, b) in enumerate(ends)
    ]
    text += [f"Load d{k} at {k + 1} {{ p = {mw} MW, q = 0.3 * {mw} Mvar }}" for k, mw in enumerate(load)]
    text += ["device Plant at bus { var p: MW in %s MW .. %s MW\n inject active p }" % most]  # noqa: UP031
    text += [f"Plant a at {sites[0] + 1}", f"Plant b at {sites[1] + 1}", f"minimize {objective} in MW"]
    bounds = []
    result = gridlang.loads("\n".join(text)).solve(jobs=1, progress=lambda now: bounds.append(now.bound))
    if not len(costs):
        assert result.status == "infeasible"
        return
    best = costs.min()
    assert result.status == "optimal" and result.objective <= best + 1.1e-3 * abs(best)
    assert max(bound for bound in (*bounds, result.bound) if bound is not None) <= best + 1e-6


def test_the_feeders_include_some_with_no_solution():
    counts = [
        flows(*(made := feeder(seed))[:4], (round(made[4].uniform(0, 1.6) ** 2, 2), 8.0))[2].size
        for seed in range(18)
    ]
    assert 0 < counts.count(0) < 9
