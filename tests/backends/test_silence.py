"""Solvers print nothing, in any number of threads, and what the rest of the process prints gets through."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from gridlang_backends.cvxpy import Cvxpy
from gridlang_backends.ipopt import Ipopt
from gridlang_backends.scip import Scip
from sample_programs import random_program

from gridlang.backend import BackendError, Options

BEYOND_SOPLEX = {"numerics/feastol": 1e-12}
NOISY = [
    (Scip, "MILP", Options(settings=BEYOND_SOPLEX)),
    (Scip, "LP", Options(settings={"limits/gap": -1})),
    (Cvxpy, "MILP", Options(solver="scip", settings=BEYOND_SOPLEX)),
    (Cvxpy, "MILP", Options(solver="scip", settings={"limits/gap": -1})),
    (Cvxpy, "SOCP", Options(solver="scs", settings={"max_iters": 5})),
    (Cvxpy, "SOCP", Options(settings={"max_iter": 3})),
    *[(Ipopt, "QP", Options(settings=each)) for each in ({"tol": -1}, {"nonesuch": 1}) if Ipopt.available()],
]


def attempt(kind, problem, options):
    try:
        return kind().solve(random_program(problem, 0), options).status
    except BackendError:
        return "refused"


def test_noise_is_hidden_and_the_callers_output_is_not(capfd):
    alone = [attempt(*each) for each in NOISY]
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        filters, count = list(warnings.filters), 0
        futures = [pool.submit(attempt, *each) for each in NOISY * 3]
        while not count or not all(future.done() for future in futures):
            count += 1
            os.write(1, b"o")
            os.write(2, b"e")
            warnings.warn("mine", stacklevel=1)
        assert warnings.filters == filters
    assert [future.result() for future in futures] == alone * 3
    assert capfd.readouterr() == ("o" * count, "e" * count)
    assert [str(each.message) for each in caught] == ["mine"] * count


def test_every_backend_can_run_in_threads(backend):
    problem = random_program("LP", 0)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: backend.solve(problem, Options()), range(6)))
    assert [each.bound for each in found] == pytest.approx([backend.solve(problem, Options()).bound] * 6)


def test_the_callers_own_scip_keeps_its_voice(capfd):
    import pyscipopt

    attempt(*NOISY[0])
    model = pyscipopt.Model()
    model.hideOutput()
    with pytest.raises(ValueError):
        model.setParam("limits/gap", -1)
    assert "Invalid value" in capfd.readouterr().err
