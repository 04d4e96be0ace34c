"""A caller's options for a solve, checked and put to work."""

import contextlib
import math
import numbers
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from attrs import evolve

from gridlang.arrays import Label
from gridlang.backend import BackendError
from gridlang.diagnostics import Source, Span, error, listing
from gridlang.methods.runtime import DECOMPOSITIONS, Deadline, Executor, Run, SolveOptions, available_cores
from gridlang.methods.runtime.backends import backend_named, named_backend_has
from gridlang.results import ResultRecord
from gridlang.semantics import ScenarioSet, Sources
from gridlang.semantics.size import out_of_memory
from gridlang.studies.preparation import Study
from gridlang.syntax import tree as t


@contextlib.contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except BackendError as err:
        raise error(None, err.message, err.mend) from None
    except MemoryError:
        raise out_of_memory() from None


def checked_run(options: SolveOptions, time_limit: float | None, began: float) -> Run:
    backend, solver, gap, seed = options.backend, options.solver, options.gap, options.seed
    if not isinstance(gap, numbers.Real) or not 0 <= gap <= 1:
        raise error(None, f"the gap is {gap!r}", "give a share from 0 to 1, such as 1e-3")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise error(None, f"the time limit is {time_limit!r}", "give a positive number of seconds")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise error(None, f"the seed is {seed!r}", "give a whole number of 0 or more")
    if options.decompose not in DECOMPOSITIONS:
        raise error(
            None, f"unknown decomposition '{options.decompose}'", f"use one of {listing(DECOMPOSITIONS)}"
        )
    backend = "cvxpy" if solver and backend == "auto" else backend
    if solver and backend != "cvxpy":
        raise error(
            None, f"backend '{backend}' has no choice of solver", "use '--backend cvxpy', or name no solver"
        )
    if options.solver_options and backend == "auto":
        raise error(None, "solver options need a solver to go to", "name one with '--backend'")
    if backend != "auto":
        with as_input_errors():
            backend_named(backend)
    # No solver closes a gap under its own tolerance.
    options = evolve(options, backend=backend, gap=max(gap, 1e-7), seed=int(seed))
    return Run(options, Deadline(began, began + (time_limit or math.inf)))


@contextlib.contextmanager
def with_workers(run: Run, jobs: int | None, cluster: Any) -> Iterator[Run]:
    if jobs is not None and not (isinstance(jobs, numbers.Integral) and jobs >= 1):
        raise error(None, f"the number of jobs is {jobs!r}", "give a whole number of 1 or more")
    with as_input_errors(), contextlib.closing(Executor(jobs or available_cores(), cluster)) as executor:
        yield evolve(run, executor=executor)


@contextlib.contextmanager
def running(run: Run, jobs: int | None, cluster: Any) -> Iterator[Run]:
    """Workers for the run, and a first Ctrl-C that ends it with the best solution so far."""

    def interrupt(*_: object) -> None:
        if run.deadline.interrupted.raised:
            raise KeyboardInterrupt
        run.deadline.interrupted.raised = True

    with with_workers(run, jobs, cluster) as staffed, contextlib.ExitStack() as stack:
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is threading.main_thread() and previous not in (None, signal.SIG_IGN):
            signal.signal(signal.SIGINT, interrupt)
            stack.callback(signal.signal, signal.SIGINT, previous)
        yield staffed


def default_formulation(sources: Sources, backend: str) -> str | None:
    """A bare network goes to a non-linear solver in polar form, which suits meshes best."""
    is_bare = not sources.main.file.source.text and sources.given_network is not None
    return "ac" if is_bare and named_backend_has(backend, "nonlinear", auto=False) else None


def planned(plan: ResultRecord | str | os.PathLike[str] | None) -> ResultRecord | None:
    if plan is not None and not isinstance(plan, ResultRecord):
        from gridlang.results.storage import load_solved

        plan = load_solved(plan)
    if plan is not None and not plan.plan:
        mend = "solve a model that has 'choose' or a stage with 'decide', and save that result"
        raise error(None, f"the result of {plan.provenance.model} holds no plan", mend)
    return plan


def replacement_scenarios(
    study: Study,
    scenarios: str | Mapping[str, Any] | None,
    probabilities: Sequence[float] | None,
    labels: Sequence[Label] | None,
    flag: str = "--scenarios",
) -> tuple[ScenarioSet | None] | None:
    if scenarios is None or isinstance(scenarios, str):
        if probabilities is not None or labels is not None:
            raise error(
                None, "probabilities and labels describe scenarios given as data", "pass that data too"
            )
        if scenarios is None:
            return None
        name = t.Word(Span(Source(flag, "")), scenarios)
        return (study.scenarios(evolve(study.steps[-1], scenarios=name)),)
    from gridlang.uncertainty.sets import scenarios_from_data

    return (scenarios_from_data(study.sources, scenarios, probabilities, labels, study.formulation),)


def trial_scenarios(study: Study, judge: str | Mapping[str, Any] | None) -> ScenarioSet | None:
    if (found := replacement_scenarios(study, judge, None, None, "--judge")) is None:
        return None
    if not any(each.plan for each in study.check_text()):
        raise error(None, "the model has no plan to judge", "give it a 'choose', or a stage with 'decide'")
    if found[0] is None:
        raise error(None, "a plan is judged on a set of scenarios", "name one that the model declares")
    return found[0]
