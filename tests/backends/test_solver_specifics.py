"""What only one backend does: Ipopt's non-linear terms, cvxpy's choice of solver, Gurobi's licence."""

import numpy as np
import pytest
from attrs import evolve
from gridlang_backends.clarabel import Clarabel
from gridlang_backends.cvxpy import Cvxpy, to_cvxpy
from gridlang_backends.gurobi import Gurobi, to_gurobi
from gridlang_backends.highs import Highs
from gridlang_backends.ipopt import Ipopt, install_line
from gridlang_backends.scip import Scip
from sample_programs import INF, market_split, program, random_program
from scipy import sparse

from gridlang.backend import BackendError, Options
from gridlang.ir.program import SmoothTerm

needs_ipopt = pytest.mark.skipif(not Ipopt.available(), reason="cyipopt is not installed")
needs_gurobi = pytest.mark.skipif(not Gurobi.available(), reason="gurobipy is not installed")


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def with_terms(base, *terms, start=None):
    """Each term is `(function, arguments, *parameter)`, and defines one of the last columns."""
    built = []
    for column, (function, arguments, *parameter) in enumerate(terms, base.width - len(terms)):
        matrix = sparse.csr_array(np.eye(base.width)[arguments])
        built.append(
            SmoothTerm(
                function,
                np.array(parameter),
                np.array([column]),
                matrix,
                np.zeros(len(arguments)),
                np.ones(1),
            )
        )
    return evolve(base, terms=tuple(built), start=base.start if start is None else np.array(start, float))


def rectangle(area=4.0, **limits):
    """The least `x + 4 y` with `x y >= area`."""
    base = program([1, 4, 0], [(area, [0, 0, 1], INF)], lower=[0, 0, -INF], **limits)
    return with_terms(base, ("product", [0, 1]), start=[9, 9, 0])


@needs_ipopt
class TestIpopt:
    def test_local_optimum_with_defined_columns_and_duals(self):
        solution = Ipopt().solve(rectangle(), Options())
        assert (solution.status, solution.bound) == ("feasible", None)
        assert solution.x == pytest.approx([4, 1, 4], abs=1e-6)
        assert solution.row_duals == pytest.approx([1], abs=1e-6)

    def test_bound_on_a_defined_column(self):
        problem = with_terms(program([-1, 0], upper=[INF, np.e]), ("exp", [0]))
        assert Ipopt().solve(problem, Options()).x == pytest.approx([1, np.e], abs=1e-6)

    def test_warm_start_picks_the_valley(self):
        problem = with_terms(program([0, 1]), ("cos", [0]))
        for side in (-1, 1):
            solution = Ipopt().solve(problem, Options(warm_start=np.array([3.0 * side, np.nan])))
            assert solution.x[0] == pytest.approx(np.pi * side)

    @pytest.mark.parametrize("start", [30, 0, -0.3])
    def test_steps_back_into_the_domain(self, start):
        problem = with_terms(program([1, -1]), ("log", [0]), start=[start, 0])
        assert Ipopt().solve(problem, Options()).x == pytest.approx([1, 0], abs=1e-6)

    def test_fixed_column_at_an_infinite_slope(self):
        base = program([0, -2, 1], lower=[0, -INF, -INF], upper=[0, INF, INF], quadratic=[0, 1, 0])
        assert Ipopt().solve(with_terms(base, ("power", [0], 0.5)), Options()).x == pytest.approx([0, 1, 0])

    @pytest.mark.parametrize("copies", [2, 3, 5])
    def test_repeated_equations_leave_the_objective_in_force(self, copies):
        base = program(
            [1, 4, 0], [(4 * k, [0, 0, k], 4 * k) for k in range(1, copies + 1)], lower=[0, 0, -INF]
        )
        solution = Ipopt().solve(with_terms(base, ("product", [0, 1]), start=[1, 3, 0]), Options())
        assert solution.x == pytest.approx([4, 1, 4], abs=1e-5)

    def test_failure_to_find_a_point_proves_nothing(self):
        solution = Ipopt().solve(rectangle(upper=[1, 1, INF]), Options())
        assert (solution.status, solution.x) == ("stopped", None)
        assert "no feasible point" in solution.message

    def test_undefined_everywhere_is_an_error(self):
        problem = with_terms(program([0, 1], upper=[-1, INF]), ("log", [0]))
        assert Ipopt().solve(problem, Options()).status == "error"

    def test_progress_stops_at_a_feasible_point(self):
        solution = Ipopt().solve(rectangle(), Options(progress=lambda _, best: best is not None))
        assert solution.status == "feasible" and solution.x[2] >= 4 and solution.row_duals is None

    def test_install_line(self):
        assert "cyipopt" in install_line()


@pytest.mark.parametrize(
    ("backend", "good", "bad"),
    [
        (Highs, {"presolve": "off", "mip_abs_gap": 1, "mip_detect_symmetry": False}, {"mip_rel_gap": -1}),
        (Scip, {"limits/nodes": 50, "limits/absgap": 0}, {"limits/gap": -1}),
        pytest.param(Gurobi, {"mipfocus": 1}, {"MIPFocus": "fast"}, marks=needs_gurobi),
        pytest.param(Ipopt, {"max_cpu_time": 100, "mu_strategy": "adaptive"}, {"tol": -1}, marks=needs_ipopt),
    ],
)
def test_settings_are_checked(backend, good, bad):
    problem = random_program("LP", 0)
    assert backend().solve(problem, Options(settings=good)).status == "optimal"
    with pytest.raises(BackendError, match=next(iter(bad))):
        backend().solve(problem, Options(settings=bad))


class TestCvxpy:
    @pytest.mark.parametrize(
        ("solver", "kind"),
        [
            ("scs", "SOCP"),
            ("Osqp", "QP"),
            ("SCIP", "SOCP"),
            ("highs", "QP"),
            ("scipy", "MILP"),
            ("clarabel", "LP"),
            pytest.param("gurobi", "MISOCP", marks=needs_gurobi),
        ],
    )
    def test_any_installed_solver(self, solver, kind):
        problem = random_program(kind, 0)
        solution = Cvxpy().solve(problem, Options(solver=solver, gap=1e-6, time_limit=20))
        assert solution.status == "optimal"
        best = Scip().solve(problem, Options(gap=1e-6))
        assert problem.value(solution.x) == pytest.approx(problem.value(best.x), abs=1e-4)
        assert solution.bound == pytest.approx(best.bound, abs=1e-3)

    @pytest.mark.parametrize(
        ("solver", "complaint"),
        [("nonesuch", "no solver"), ("xpress", "not installed"), ("osqp", "class MISOCP")],
    )
    def test_unusable_solver(self, solver, complaint):
        with pytest.raises(BackendError, match=complaint):
            Cvxpy().solve(random_program("MISOCP", 0), Options(solver=solver))

    def test_a_limit_is_never_optimal(self):
        assert Cvxpy().solve(market_split(), Options(solver="scip", time_limit=0.2)).status in (
            "feasible",
            "stopped",
        )
        few_steps = Options(solver="scs", settings={"max_iters": 5})
        assert Cvxpy().solve(random_program("SOCP", 0), few_steps).status in ("feasible", "stopped", "error")

    def test_the_problem_can_be_carried_on_by_hand(self):
        model = to_cvxpy(program([1, 1], [(3, [1, 2], INF)], lower=0, offset=1))
        assert model.problem.solve(solver="CLARABEL") == pytest.approx(2.5)
        assert model.x.value == pytest.approx([0, 1.5], abs=1e-6)


@needs_gurobi
class TestGurobi:
    def test_simple_cones_add_no_variables(self):
        cones = [
            (True, np.diag([2, 3, 1, -1, 0])[:4]),
            (False, [[0, 0, 0, 0, 5], [0, 0, 1, 0, 0], [0, 0, 0, 0, 3]]),
        ]
        with to_gurobi(program([1, 1, 1, 1], [(0, [1, 1, 1, 1], 1)], cones=cones)) as model:
            assert model.NumVars == 4

    @pytest.mark.parametrize(("backend", "solver"), [(Gurobi, None), (Cvxpy, "gurobi")])
    def test_a_licence_limit_names_the_size_and_the_way_out(self, backend, solver):
        try:
            solution = backend().solve(program(np.ones(300), quadratic=1), Options(solver=solver))
        except BackendError as error:
            assert "300 variables" in error.message and "--backend auto" in error.mend
        else:
            assert solution.status == "optimal"  # A full licence.


@pytest.mark.parametrize("rows", [[], [(-INF, [1, -1e6], 0)]])
def test_clarabel_keeps_a_far_limit_that_matters(rows):
    found = Clarabel().solve(program([-1.0, 0.0], rows, lower=0, upper=[2e6, 3]), Options())
    assert found.status == "optimal" and found.x[0] == pytest.approx(2e6, rel=1e-6)
