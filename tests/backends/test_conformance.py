"""What every registered backend promises, tested on each as far as its capabilities go."""

import itertools
import signal
import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest
from attrs import evolve
from sample_programs import INF, market_split, program, random_program, shifted, takes

from gridlang.backend import BackendError, Options

ENTRIES = {entry.name: entry for entry in entry_points(group="gridlang.backends")}
EXACT = Options(gap=1e-7)
ROOT2 = np.sqrt(2)

# An exception to the interface, which is a limit of the solver.
NO_CALLBACKS = {"cvxpy"}


def each_taken(backend, problems):
    return [(name, *case) for name, case in problems.items() if takes(backend, case[0])]


def assert_feasible(problem, x, tolerance=1e-5):
    assert x.shape == (problem.width,)
    assert (x >= problem.lower - tolerance).all() and (x <= problem.upper + tolerance).all()
    assert np.abs(x - np.round(x))[problem.integer].max(initial=0) <= tolerance
    rows = problem.rows @ x
    assert (rows >= problem.row_lower - tolerance).all() and (rows <= problem.row_upper + tolerance).all()
    cones = problem.cones
    for u in np.split(cones.unrotation() @ (cones.matrix @ x + cones.constant), cones.starts)[1:]:
        assert np.linalg.norm(u[1:]) <= u[0] + 100 * tolerance


def assert_stationary(problem, solution, name):
    x, cones = solution.x, problem.cones
    slope = problem.cost + 2 * problem.quadratic * x - problem.rows.T @ solution.row_duals
    if len(cones):
        slope -= cones.matrix.T @ solution.cone_duals
        # The dual of a rotated cone is the unrotation of a point of the plain cone.
        plain = np.linalg.solve(cones.unrotation().toarray(), solution.cone_duals)
        for z in np.split(plain, cones.starts)[1:]:
            assert np.linalg.norm(z[1:]) <= z[0] + 5e-3, name
        assert solution.cone_duals @ (cones.matrix @ x + cones.constant) == pytest.approx(0, abs=5e-3), name
    assert slope[x > problem.lower + 1e-4].max(initial=0) < 5e-3, name
    assert slope[x < problem.upper - 1e-4].min(initial=0) > -5e-3, name


DISC = (False, [[0, 0, 1], [1, 0, 0], [0, 1, 0]])
KNOWN = {
    "vertex": (program([-3, -2], [(-INF, [1, 1], 4), (-INF, [1, 3], 9)], lower=0, upper=3, offset=5), [3, 1]),
    "range and equation": (program([1, 2], [(1, [1, -1], 2), (4, [1, 1], 4)]), [3, 1]),
    "one-column row": (program([1, 1], [(2, [2, 0], INF), (3, [1, 1.5], INF)], lower=0), [1, 4 / 3]),
    "no rows": (program([1, -1], lower=-2, upper=3), [-2, 3]),
    "empty and free rows": (program([1], [(-1, [0], 1), (-INF, [1], INF)], lower=2), [2]),
    "fixed column": (program([1, 1], [(5, [1, 1], INF)], lower=[2, 0], upper=[2, 9]), [2, 3]),
    "all fixed": (program([1, 1], [(5, [1, 1], 5)], lower=[2, 3], upper=[2, 3]), [2, 3]),
    "fixed integer": (
        program([1, 1], [(5.5, [1, 1], INF)], lower=[2, 0], upper=[2, 9], integer=[1, 0]),
        [2, 3.5],
    ),
    "redundant equations": (
        program([1, 1], [(3, [1, 1], 3), (6, [2, 2], 6), (1, [1, -1], 1), (4, [2, 0], 4)]),
        [2, 1],
    ),
    "projection": (program([0, 0], [(3, [1, 1], 3)], quadratic=[1, 2], offset=-1), [2, 1]),
    "squares alone": (program([-2, 4], quadratic=1), [1, -2]),
    "disc": (program([1, 1], cones=[DISC]), [-1 / ROOT2, -1 / ROOT2]),
    "disc and squares": (program([-4, 0], quadratic=1, cones=[DISC]), [1, 0]),
    "hyperbola": (program([1, 4], cones=[(True, [[1, 0, 0], [0, 1, 0], [0, 0, 2]])]), [4, 1]),
    "parabola": (program([1, -2], cones=[(True, [[1, 0, 0], [0, 0, 2], [0, 1, 0]])]), [2, 2]),
    "constant in a norm": (program([5, -3], cones=[(False, [[1, 0, 0], [0, 1, 0], [0, 0, 4]])]), [5, 3]),
    "negated head": (program([-1, 0], [(2, [0, 1], 2)], cones=[(False, [[-1, 0, 0], [0, 1, 0]])]), [-2, 2]),
    "column twice": (program([1], cones=[(False, [[5, 0], [3, 0], [0, 4]])]), [1]),
    "apex": (program([2, 1, -1], cones=[(False, np.eye(3, 4))]), [0, 0, 0]),
    "branch flow": (
        program(
            [1, 0, 0, 0],
            [(3, [0, 0, 1, 0], 3), (4, [0, 0, 0, 1], 4)],
            upper=[INF, 5, 9, 9],
            cones=[(True, np.eye(4, 5))],
        ),
        [5, 5, 3, 4],
    ),
    "knapsack": (
        program([-10, -13, -7], [(-INF, [4, 6, 3], 9.5)], lower=0, upper=1, integer=True, offset=2),
        [0, 1, 1],
    ),
    "negative integer": (program([1], [(-7, [2], INF)], integer=True), [-3]),
    "nearest integer": (program([-5.2], quadratic=1, integer=True), [3]),
    "integer in a disc": (
        program([-1, -1], integer=[1, 0], cones=[(False, [[0, 0, 2.5], [1, 0, 0], [0, 1, 0]])]),
        [2, 1.5],
    ),
    "no columns": (program([], [(-1, [], 1)], offset=7, cones=[(False, [[2], [1]])]), []),
    "nothing": (program([], offset=7), []),
}

IMPOSSIBLE = {
    "rows": (program([1, 1], [(3, [1, 1], INF), (-INF, [1, 1], 2)], lower=0), "infeasible"),
    "crossed bounds": (program([1], lower=2, upper=1), "infeasible"),
    "empty row": (program([1], [(1, [0], 2)], lower=0), "infeasible"),
    "no columns": (program([], [(1, [], 2)]), "infeasible"),
    "equations": (program([1], [(1, [1], 1), (4, [2], 4)]), "infeasible"),
    "with a ray": (program([-1, 0, 0], [(3, [0, 1, 1], INF), (-INF, [0, 1, 1], 2)], lower=0), "infeasible"),
    "parity": (program([1, 1], [(1, [2, -2], 1)], lower=0, upper=9, integer=True), "infeasible"),
    "parity with a ray": (
        program([-1, 0, 0], [(1, [0, 2, -2], 1)], lower=0, upper=[INF, 9, 9], integer=[0, 1, 1]),
        "infeasible",
    ),
    "outside the disc": (program([1, 1], [(2, [1, 1], INF)], cones=[DISC]), "infeasible"),
    "negative radius": (program([1], cones=[(False, [[0, -1], [1, 0]])]), "infeasible"),
    "negative factors": (
        program([0, 0], upper=-1, cones=[(True, [[1, 0, 0], [0, 1, 0], [0, 0, 1]])]),
        "infeasible",
    ),
    "ray": (program([-1, 0], [(-INF, [1, -1], 1)], lower=0), "unbounded"),
    "ray without rows": (program([1]), "unbounded"),
    "ray beside a square": (program([-1, 1], [(0, [1, 1], INF)], quadratic=[0, 1]), "unbounded"),
    "integer ray": (program([-1, 0], [(-INF, [1, -1], 1)], lower=0, integer=True), "unbounded"),
    "ray in a cone": (program([-1, 0, 0], cones=[(False, np.eye(3, 4))]), "unbounded"),
}


def test_known_optima(backend):
    for name, problem, expected in each_taken(backend, KNOWN):
        solution = backend.solve(problem, EXACT)
        best = problem.value(np.array(expected, float))
        assert solution.status == "optimal", (name, solution.message)
        assert_feasible(problem, solution.x)
        assert solution.x == pytest.approx(expected, abs=5e-3), name
        assert problem.value(solution.x) == pytest.approx(best, abs=2e-3 if name == "apex" else 2e-5), name
        assert solution.bound == pytest.approx(best, abs=2e-3 if name == "apex" else 2e-5), name
        if not problem.has_integers:
            assert solution.row_duals is not None, name
            assert_stationary(problem, solution, name)


def test_infeasible_is_told_from_unbounded(backend):
    for name, problem, status in each_taken(backend, IMPOSSIBLE):
        solution = backend.solve(problem, EXACT)
        assert (solution.status, solution.x) == (status, None), (name, solution.message)


@pytest.mark.parametrize("kind", ["LP", "QP", "SOCP"])
def test_duals_are_slopes(backend, kind):
    for seed in range(3):
        problem = random_program(kind, seed)
        if not takes(backend, problem):
            return
        solution = backend.solve(problem, EXACT)
        assert solution.status == "optimal"
        assert_feasible(problem, solution.x)
        assert_stationary(problem, solution, seed)

        random, step = np.random.default_rng(seed), 2e-3
        rows, entries = (
            random.normal(size=len(problem.row_lower)),
            random.normal(size=len(problem.cones.constant)),
        )
        up, down = (
            problem.value(backend.solve(shifted(problem, rows * move, entries * move), EXACT).x)
            for move in (step, -step)
        )
        slope = solution.row_duals @ rows - (solution.cone_duals @ entries if len(entries) else 0)
        assert (up - down) / (2 * step) == pytest.approx(slope, rel=1e-2, abs=1e-2)


@pytest.mark.parametrize("kind", ["MILP", "MIQP", "MISOCP"])
def test_integer_optimum_matches_enumeration(backend, kind):
    problem = random_program(kind, 1)
    problem = evolve(
        problem, lower=np.where(problem.integer, 1.0, -4), upper=np.where(problem.integer, 2.0, 5)
    )
    if not takes(backend, problem):
        return
    values = []
    for choice in itertools.product([1.0, 2.0], repeat=3):
        fixed = backend.solve(problem.with_fixed(problem.integer, np.resize(choice, problem.width)), EXACT)
        values.append(INF if fixed.x is None else problem.value(fixed.x))
    solution = backend.solve(problem, EXACT)
    assert solution.status == "optimal"
    assert_feasible(problem, solution.x)
    assert problem.value(solution.x) == pytest.approx(min(values), abs=1e-4)
    assert solution.bound <= min(values) + 1e-4


def test_what_is_beyond_the_capabilities_is_refused(backend):
    for problem, _ in KNOWN.values():
        if problem.width and not takes(backend, problem):
            with pytest.raises(BackendError):
                backend.solve(problem, EXACT)


def test_unknown_setting_is_refused(backend):
    with pytest.raises(BackendError, match="no_such_setting"):
        backend.solve(KNOWN["vertex"][0], Options(settings={"no_such_setting": 1}))


def test_bad_number_is_a_status(backend):
    solution = backend.solve(program([1, np.nan], [(1, [1, 1], 2)], lower=0), EXACT)
    assert solution.status == "error" and solution.message


def test_threads_and_seed_may_change_between_calls(backend):
    problem, expected = KNOWN["knapsack" if backend.capabilities.integers else "vertex"]
    for threads in (1, 2, 1):
        solution = backend.solve(problem, Options(threads=threads, seed=threads))
        assert solution.x == pytest.approx(expected, abs=1e-4)


def test_any_warm_start_leaves_the_optimum(backend):
    for name, problem, expected in each_taken(
        backend, {name: KNOWN[name] for name in ("vertex", "knapsack", "integer in a disc")}
    ):
        partial = np.where(np.arange(problem.width) == 0, expected, np.nan)
        for start in (np.array(expected, float), partial, partial * np.nan, np.full(problem.width, 50.0)):
            solution = backend.solve(problem, evolve(EXACT, warm_start=start))
            assert solution.x == pytest.approx(expected, abs=1e-3), name


def test_no_time_is_no_optimum(backend):
    problem = market_split() if backend.capabilities.integers else random_program("LP", 0, width=60)
    solution = backend.solve(problem, Options(time_limit=0))
    assert solution.status == ("stopped" if solution.x is None else "feasible")
    assert solution.message


def test_time_limit_keeps_the_best_point(backend):
    if not backend.capabilities.integers:
        return
    problem = market_split()
    solution = backend.solve(problem, Options(time_limit=0.3))
    assert solution.status in ("feasible", "stopped") and "time" in solution.message
    if solution.status == "feasible":
        assert_feasible(problem, solution.x)
        assert solution.bound is None or solution.bound <= problem.value(solution.x)


def test_gap_counts_the_offset(backend):
    if not backend.capabilities.integers:
        return
    problem = evolve(market_split(), offset=1e6)
    solution = backend.solve(problem, Options(gap=1e-2, time_limit=20))
    assert solution.status == "optimal"
    assert 0.99 * problem.value(solution.x) <= solution.bound <= 1e6 + 1


@pytest.mark.parametrize("partial", [False, True])
def test_warm_start_is_used(backend, partial):
    """A planted solution, which no search finds in time."""
    if not backend.capabilities.integers or backend.name in NO_CALLBACKS:
        return
    problem = market_split(6, 50)
    planted = np.where(problem.integer, np.random.default_rng(1).integers(0, 2, problem.width), 0.0)
    problem = evolve(problem, row_lower=problem.rows @ planted, row_upper=problem.rows @ planted)
    start = np.where(problem.integer | (not partial), planted, np.nan)
    assert backend.solve(problem, Options(warm_start=start, time_limit=10)).status == "optimal"


def test_progress_can_stop_the_search(backend):
    if not backend.capabilities.integers or backend.name in NO_CALLBACKS:
        return
    problem, reports = market_split(), []

    def progress(bound, incumbent):
        reports.append((bound, incumbent))
        return bound is not None and incumbent is not None

    solution = backend.solve(problem, Options(progress=progress, time_limit=20))
    assert solution.status == "feasible" and "time" not in solution.message
    assert_feasible(problem, solution.x)
    bound, incumbent = reports[-1]
    assert bound - 1e-6 <= problem.value(solution.x) <= incumbent + 1e-6


def test_ctrl_c_keeps_the_best_point(backend):
    if not backend.capabilities.integers or backend.name in NO_CALLBACKS:
        return

    def press_ctrl_c(_, incumbent):
        if incumbent is not None:
            signal.raise_signal(signal.SIGINT)
        return False

    handler = signal.getsignal(signal.SIGINT)
    solution = backend.solve(market_split(), Options(progress=press_ctrl_c, time_limit=20))
    assert (solution.status, solution.message) == ("feasible", "interrupted")
    assert signal.getsignal(signal.SIGINT) is handler


def test_error_in_progress_reaches_the_caller(backend):
    if not backend.capabilities.integers or backend.name in NO_CALLBACKS:
        return
    with pytest.raises(ZeroDivisionError):
        backend.solve(market_split(), Options(progress=lambda *_: 1 / 0, time_limit=20))


def test_solvers_are_imported_late():
    modules = ", ".join(entry.module for entry in ENTRIES.values())
    solvers = {"clarabel", "cvxpy", "cyipopt", "gurobipy", "highspy", "pyscipopt"}
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert not {solvers} & set(sys.modules)"], check=True
    )
