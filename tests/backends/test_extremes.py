"""Numbers that solvers drop or read as infinite, and options that make them stop early, give no false answer."""

from pathlib import Path

import numpy as np
import pytest
from attrs import evolve
from gridlang_backends.clarabel import Clarabel
from sample_programs import INF, in_other_units, market_split, program, random_program, takes

import gridlang
from gridlang.backend import BackendError, Options
from gridlang.ir.batch import Batch
from gridlang.methods.runtime.backends import backend_named

EXACT = Options(gap=1e-7, time_limit=20)


def disc(radius, weight=1.0):
    return False, [[0, 0, radius], [weight, 0, 0], [0, weight, 0]]


def idle(huge):
    """The least cost is 5, whatever `huge` is."""
    rows = [(5, [1, 1], INF), (-huge, [1, -1], huge)]
    return {
        "bounds and sides": program([1, 2], rows, lower=0, upper=huge),
        "integers": program([1, 2], rows, lower=0, upper=huge, integer=True),
        "radius": program([1, 2], rows[:1], lower=0, cones=[disc(huge)]),
        "tail": program([1, 2], rows[:1], lower=0, cones=[disc(1, 1 / huge)]),
    }


def binding(huge):
    """Each program with its least cost."""
    return {
        "upper bound": (program([-1, 1], [(1, [1, 1], INF)], lower=0, upper=[huge, 3]), -huge),
        "lower bound": (program([1, 1], [(1, [1, 1], INF)], lower=[huge, 0]), huge),
        "side": (program([-1, 1], [(-INF, [1, 1], huge)], lower=0), -huge),
        "equation": (program([1, 2], [(huge, [1, 1], huge)], lower=0), huge),
        "cone": (program([-1, 0], cones=[disc(1, 1 / huge)]), -huge),
        "cost": (program([huge, 1], [(2, [1, 1], INF)], lower=0, upper=[5, 1]), huge + 1),
        "entry": (program([1, 1], [(huge, [huge, 1], INF)], lower=0), 1),
        "tiny entry that helps": (
            program([1, 0], [(1, [1 / huge, 1], INF)], lower=0, upper=[INF, 0.5]),
            huge / 2,
        ),
        "tiny entry that limits": (program([-1, 0], [(-INF, [1 / huge, 1], 1)], lower=0), -huge),
        "tiny entry beside others": (
            program([0, -1], [(-INF, [-1 / huge, 1], 1), (0, [1, 1], INF)], lower=0, upper=[huge, 9]),
            -2,
        ),
        "tiny cost": (program([-1 / huge, 1], [(0, [1, 1], INF)], lower=0, upper=[huge, 1]), -1),
    }


def assert_true(problem, solution, least, name):
    """Whatever it claims is so."""
    room = 1e-4 * max(1, abs(least))
    assert solution.status not in ("infeasible", "unbounded"), name
    assert solution.bound is None or solution.bound <= least + room, name
    assert solution.x is None or problem.value(solution.x) >= least - room, name
    assert solution.status != "optimal" or problem.value(solution.x) <= least + room, name


@pytest.mark.parametrize("huge", [1e9, 1e15, 1e21, 1e31])
def test_a_huge_limit_that_does_not_bind_changes_nothing(backend, huge):
    for name, problem in idle(huge).items():
        if takes(backend, problem):
            solution = backend.solve(problem, EXACT)
            assert solution.status == "optimal", name
            assert (*solution.x, solution.bound) == pytest.approx((5, 0, 5), abs=1e-6), name


@pytest.mark.parametrize("huge", [1e9, 1e15, 1e21])
def test_a_huge_or_tiny_number_that_binds_is_honoured(backend, huge):
    for name, (problem, least) in binding(huge).items():
        if takes(backend, problem):
            solution = backend.solve(problem, EXACT)
            assert_true(problem, solution, least, name)
            assert solution.status == "optimal" or backend.name == "ipopt", name


@pytest.mark.parametrize("huge", [1e9, 1e21])
def test_true_verdicts_survive_extreme_numbers(backend, huge):
    clash = [(3, [1, 1, 0], INF), (-INF, [1, 1, 0], 2)]
    for problem, status in (
        (program([1, 1, 1], clash, lower=0, upper=huge), "infeasible"),
        (program([1, 1, 1], [*clash, (-INF, [1, 0, 1 / huge], 9)], lower=0), "infeasible"),
        (program([1, 1], [(huge, [1, 1], INF)], lower=0, upper=5), "infeasible"),
        (program([-1, -1], [(0, [1, 1], INF)], lower=0, upper=[huge, INF]), "unbounded"),
    ):
        assert backend.solve(problem, EXACT).status == status


@pytest.mark.parametrize("kind", ["LP", "QP", "SOCP", "MILP", "MISOCP"])
def test_the_columns_units_change_no_answer(backend, kind):
    close = evolve(EXACT, gap=1e-5)
    for seed in range(3):
        problem, random = random_program(kind, seed), np.random.default_rng(seed)
        if takes(backend, problem):
            sizes = np.where(problem.integer, 1, 10.0 ** random.choice([0, 3, 6, 12], problem.width))
            other = in_other_units(problem, sizes)
            solution = backend.solve(other, close)
            assert solution.status == "optimal"
            assert_true(other, solution, problem.value(backend.solve(problem, close).x), seed)


def test_a_cost_that_falls_without_end_is_never_optimal(backend):
    along_a_parabola = program([0, -1], cones=[(True, [[1, 0, 0], [0, 0, 1], [0, 1, 0]])])
    for problem in (along_a_parabola, program([-1e-9, 1], [(0, [1, 1], INF)], lower=0)):
        if takes(backend, problem):
            solution = backend.solve(problem, EXACT)
            assert solution.status != "optimal" and solution.bound is None


def test_a_small_square_is_not_lost(backend):
    problem = program([-1, 1], [(0, [1, 1], INF)], lower=0, quadratic=[1e-7, 0])
    assert_true(problem, backend.solve(problem, evolve(EXACT, time_limit=0.3)), -2.5e6, "")


def test_odd_limits(backend):
    for problem, status in (
        (program([1, 1], [(0, [1, 1], INF)], lower=[1 + 5e-7, 0], upper=1), "optimal"),
        (program([1, 1], [(1 + 5e-7, [1, 1], 1)], lower=0), "optimal"),
        (program([1, 1], lower=[0.5, 0], upper=[0.5, 1], integer=[1, 0]), "infeasible"),
        (program([1], lower=np.nan), "error"),
        (program([-1, 0, 0], [(2, [0, 1, 1], INF)], upper=[INF, 0, 1]), "infeasible"),
    ):
        assert backend.solve(problem, EXACT).status == status


@pytest.mark.parametrize("given", [{"time_limit": 1e30}, {"seed": -1}, {"seed": 2**70}, {"gap": 0}])
def test_extreme_options(backend, given):
    assert backend.solve(random_program("LP", 0), Options(**given)).status == "optimal"


LOOSE_CLARABEL = {"tol_gap_rel": 0.5, "tol_gap_abs": 0.5, "tol_feas": 0.5}
EARLY_STOPS = {
    "clarabel": {"SOCP": [{"max_iter": 3}, LOOSE_CLARABEL]},
    "cvxpy": {"SOCP": [LOOSE_CLARABEL], "split": [{"mip_rel_gap": 0.9}, {"objective_bound": 2}]},
    "highs": {
        "LP": [{"dual_feasibility_tolerance": 10}, {"objective_bound": -50}, {"simplex_iteration_limit": 1}],
        "QP": [{"dual_feasibility_tolerance": 10}],
        "split": [
            {"mip_abs_gap": 100},
            {"solve_relaxation": True},
            {"objective_bound": 2},
            {"objective_bound": -50},
            {"objective_target": 50},
            {"mip_max_nodes": 0},
            {"mip_max_improving_sols": 1},
        ],
    },
    "scip": {
        "split": [
            {"limits/gap": 5},
            {"limits/absgap": 100},
            {"limits/primal": 50},
            {"limits/dual": -50},
            {"limits/solutions": 1},
            {"limits/nodes": 0},
            {"limits/memory": 0},
        ]
    },
    "gurobi": {
        "LP": [{"Method": 2, "Crossover": 0, "BarConvTol": 0.5}, {"Cutoff": -50}, {"IterationLimit": 0}],
        "SOCP": [{"BarQCPConvTol": 0.5}, {"BarIterLimit": 1}],
        "split": [
            {"MIPGapAbs": 100},
            {"Cutoff": 2},
            {"BestObjStop": 50},
            {"SolutionLimit": 1},
            {"WorkLimit": 0},
            {"MemLimit": 1e-6},
        ],
    },
    "ipopt": {
        "LP": [{"mu_target": 0.1}, {"obj_scaling_factor": -1}, {"max_iter": 2}],
        "QP": [{"tol": 10, "compl_inf_tol": 10, "dual_inf_tol": 100}],
    },
}  # fmt: skip


def test_the_users_settings_cause_no_false_claim(backend):
    for kind, choices in EARLY_STOPS.get(backend.name, {}).items():
        problem = market_split(2, 14) if kind == "split" else random_program(kind, 0)
        least = problem.value(backend.solve(problem, EXACT).x)
        for settings in choices:
            assert_true(problem, backend.solve(problem, evolve(EXACT, settings=settings)), least, settings)


def test_a_setting_that_clarabel_refuses_late_is_named():
    with pytest.raises(BackendError, match="direct_solve_method"):
        Clarabel().solve(random_program("LP", 0), Options(settings={"direct_solve_method": "none"}))


def batch_of(programs):
    arrays = zip(*(Batch.of_one(each).arrays for each in programs), strict=True)
    return Batch(programs[0], *map(np.vstack, arrays))


def test_a_blocks_answer_does_not_depend_on_the_limits_of_the_others():
    def block(limit):
        rows = [(5, [1, 1], INF), (-INF, [2, -1], 2 * limit)]
        return program([1, 2], rows, lower=0, upper=limit, cones=[disc(2 * limit)])

    limits = [3, 1e9, 4, 1e15, 1e30, 2]
    batch = batch_of([block(limit) for limit in limits])
    together = Clarabel().solve_batch(batch, EXACT)
    assert together[-1].status == "infeasible"
    for index, limit in enumerate(limits[:-1]):
        (alone,) = Clarabel().solve_batch(batch.take([index]), EXACT)
        assert together[index].x == pytest.approx([min(limit, 5), max(5 - limit, 0)], abs=1e-6)
        assert together[index].x.tolist() == alone.x.tolist()


def test_a_batch_keeps_far_limits_that_bind_and_goes_on_after_a_bad_block():
    limits = [3, 1e9, np.nan, 2e4, 4]
    found = Clarabel().solve_batch(batch_of([program([-1], lower=0, upper=each) for each in limits]), EXACT)
    assert [np.nan if each.x is None else each.x[0] for each in found] == pytest.approx(limits, nan_ok=True)


DAY = """network ieee33
time 4 periods of 1 h
series demand = [0.5, 0.7, 1, 0.9]
series open = [0, 1, 0, 1]
set load {{ profile = demand }}
SVG svg at 30 {{ rating = 2 MVA }}
{}
minimize sum(line.loss * dt) in kWh
"""


@pytest.mark.parametrize(
    "limit",
    [
        "set line { max_current = 400 A + open * 1e9 A }",
        "set line { rating = 6 MVA + open * 1e9 kVA }",
        "set grid { pmax = 6 MW + open * 1e12 MW }",
        "constraint grid.p + grid.q <= 9 MW + open * 1e12 MW",
    ],
)
def test_a_limit_that_is_huge_in_some_periods_changes_no_answer(limit):
    least, model = gridlang.loads(DAY.format("")).solve(jobs=1).objective, gridlang.loads(DAY.format(limit))
    for options in ({"jobs": 1}, {"jobs": 2}, {"decompose": "none"}, {"backend": "cvxpy"}):
        result = model.solve(**options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6)), options


@pytest.mark.parametrize(
    ("name", "solver", "settings"),
    [
        ("clarabel", None, {"max_iter": 500}),
        ("cvxpy", None, {"max_iter": 500}),
        ("cvxpy", "gurobi", {"NumericFocus": 1}),
        ("gurobi", None, {"NumericFocus": 1}),
    ],
)
def test_a_harmless_setting_leaves_a_feeder_optimal(name, solver, settings):
    if not backend_named(solver or name).available():
        pytest.skip("not installed")
    model = gridlang.load(Path(__file__).parents[2] / "models" / "three_bus.grid")
    assert model.solve(backend=name, solver=solver, solver_options=settings).status == "optimal"
