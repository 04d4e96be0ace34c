"""What every method shares: options, the clock, workers, backends and the checked incumbent."""

from gridlang.methods.runtime.backends import (
    BUILT_IN_NONLINEAR,
    SET_UP,
    backend_for,
    backend_named,
    backend_options,
    free_backend,
    named_backend_has,
    solve_whole,
)
from gridlang.methods.runtime.deadline import Budget, Deadline, Flag
from gridlang.methods.runtime.executor import Executor, available_cores
from gridlang.methods.runtime.incumbent import Incumbent
from gridlang.methods.runtime.options import DECOMPOSITIONS, SolveOptions
from gridlang.methods.runtime.outcome import Outcome, PlainVerdict, Verdict, Verifier
from gridlang.methods.runtime.progress import Progress, Reporter
from gridlang.methods.runtime.run import Run, SolveLog, WarmStartCache
from gridlang.methods.runtime.tasks import map_tasks, stream_tasks
