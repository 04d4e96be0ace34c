"""Decomposed solves against the whole problem in SCIP, on seeded random feeders."""

import numpy as np
import pytest

import gridlang


def random_model(seed):
    random = np.random.default_rng(seed)
    buses, periods = random.integers(3, 6), random.integers(2, 5)

    def series(low, high):
        return random.uniform(low, high, periods).round(2).tolist()

    def bus():
        return random.integers(2, buses + 1)

    lines = [
        f"| {random.integers(1, to)} | {to} | {random.uniform(1, 3):.2f} | {random.uniform(1, 2):.2f} |"
        for to in range(2, buses + 1)
    ]
    extras = [
        f"Storage store at {bus()} {{ power = 150 kW, capacity = 300 kWh, efficiency = 95 % }}",
        "TapChanger tap on grid { step = 1 %, max_position = 1, max_travel = 1 }",
        f"constraint worst(sum(cb.position)) <= {random.integers(1, 3 * periods)}",
        "stage first { decide cb.position }",
    ]
    chosen = [text for text in extras if random.random() < 0.4]
    risk = random.choice(["expect(cost)", "cvar(cost, 50 %)", "0.5 * expect(cost) + 0.5 * worst(cost)"])
    return "\n".join(
        [
            f"bus 1 .. {buses} {{ nominal = 10 kV }}\nSubstation grid at 1\ntime {periods} periods of 1 h",
            f"set bus {{ vmin = {random.uniform(0.92, 0.985):.3f} pu }}",
            "Line line {\n| from | to | r [ohm] | x [ohm] |",
            *lines,
            f"}}\nparam level = 1\nseries demand = {series(0.3, 1)}",
            "scenarios growth { low 70 % { level = 0.8 }, high 30 % { level = 1.1 } }",
            f"Load load at 2 .. {buses} {{ p = 400 kW, q = 300 kvar, profile = level * demand }}",
            f"CapacitorBank cb at {bus()} {{ step = 150 kvar, steps = 4, max_switchings = {random.integers(0, 3)} }}",
            f"SVG svg at {bus()} {{ rating = choose 0 kvar .. 600 kvar{random.choice(['', ' by 200 kvar'])} }}",
            *chosen,
            "let cost = sum(line.loss)",
            f"minimize {risk} + {random.uniform(0.005, 0.05):.3f} * sum(svg.rating) in kW",
        ]
    )


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.thorough(every=3)
def test_decomposed_and_whole_agree_and_no_bound_passes_the_optimum(seed):
    model, bounds = gridlang.loads(random_model(seed)), []
    whole = model.solve(backend="scip", decompose="none", gap=1e-5, jobs=1, relaxed=True)
    for decompose in ("auto", "benders"):
        split = model.solve(decompose=decompose, gap=1e-4, jobs=1, progress=lambda p: bounds.append(p.bound))
        if whole.status == "infeasible":
            assert split.status == "infeasible"
            continue
        assert split.status == "optimal"
        assert split.objective == pytest.approx(whole.objective, rel=3e-4)
        assert max(bound for bound in (*bounds, split.bound) if bound is not None) <= whole.objective * (
            1 + 1e-4
        )
    assert whole.status == "infeasible" or "Benders decomposition" in split.methods


def test_the_random_models_include_infeasible_ones():
    statuses = {gridlang.loads(random_model(seed)).solve(gap=0.1, jobs=1).status for seed in range(6)}
    assert statuses == {"optimal", "infeasible"}


def test_identical_blocks_are_solved_once(monkeypatch):
    from gridlang.methods.blocks import solvers as blocks

    sizes, solve = [], blocks._solve_batch
    monkeypatch.setattr(blocks, "_solve_batch", lambda *task: sizes.append(len(task[1])) or solve(*task))
    result = gridlang.loads("""
        network ieee33
        time 6 periods of 1 h
        series demand = [1, 0.5, 1, 0.5, 1, 1]
        set load { profile = demand }
        minimize sum(line.loss) in kW""").solve(jobs=1)
    assert sum(sizes) == 2
    assert result["line.loss"].sum("instance").values[[0, 2, 5]] == pytest.approx(202.677, rel=1e-5)


def test_many_integers_in_each_scenario_get_a_checked_plan_and_a_valid_bound(monkeypatch):
    from gridlang.methods import policy

    model = gridlang.loads(random_model(1).replace("stage first { decide cb.position }", ""))
    exact = model.solve(gap=1e-5, jobs=1)
    monkeypatch.setattr(policy, "_MOST_SCENARIO_INTEGERS", 0)
    found = model.solve(jobs=1)
    assert "rounding by scenario" in found.methods and found.ac_check.passed
    assert (
        found.bound <= exact.objective * (1 + 1e-6) <= found.objective * (1 + 1e-4) <= exact.objective * 1.1
    )
