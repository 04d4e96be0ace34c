"""Time to a proved AC optimum, beside SCIP on the true equations. Both run on one core, from the compiled model.

    python benchmarks/global_search.py [SEED ...]

Exits with 1 unless gridlang proves every study, agrees with each point that SCIP finds, and is ahead on the total.
"""

import sys
import time

import numpy as np
from feeder_studies import KINDS, study
from gridlang_backends.scip import Scip

import gridlang
from gridlang.backend import Options
from gridlang.passes import EXACT, lower, presolve
from gridlang.passes.smooth_cones import with_reversed_cones
from gridlang.studies.preparation import Study

SECONDS = 20


def by_scip(model):
    """Its status, its objective and its seconds. A run that is cut off counts with the time that it had."""
    prepared = Study(model._sources, None, 0)
    prepared = prepared.check_all(prepared.scenarios(prepared.steps[0]), written_out=True)
    problem = prepared.compiled.problem.without_laziness()
    exact = lower(problem, EXACT)
    program = presolve(exact.program).program
    program = with_reversed_cones(program, np.isin(program.cones.tags, problem.relaxed_tags))
    began = time.perf_counter()
    found = Scip().solve(program, Options(time_limit=SECONDS))
    cost = None if found.x is None else prepared.goals[0].shown(program.value(found.x) * exact.cost_scale)
    return found.status, cost, min(time.perf_counter() - began, SECONDS)


def main(seeds):
    gridlang.loads(study("hosting", 0, 12)).solve()  # Compiles the kernel, which happens once on a machine.
    print("| Study | gridlang | SCIP |\n|---|---|---|")
    totals, misses = np.zeros(2), 0
    for seed in seeds:
        for kind in KINDS:
            model = gridlang.loads(study(kind, seed))
            ours, (status, cost, seconds) = model.solve(jobs=1, time_limit=SECONDS), by_scip(model)
            totals += ours.seconds, seconds
            agrees = status != "optimal" or abs(cost - ours.objective) <= 2e-3 * abs(cost) + 1e-2
            misses += (miss := ours.status not in ("optimal", "infeasible") or not agrees)
            cells = ((ours.status, ours.objective, ours.seconds), (status, cost, seconds))
            texts = (f"`{s}`{'' if c is None else f', {c:.6g}'}, {t:.1f} s" for s, c, t in cells)
            print(f"| {kind}, seed {seed} | {' | '.join(texts)} |" + " MISS" * miss, flush=True)
    print(f"| Total | {totals[0]:.0f} s | {totals[1]:.0f} s |")
    return int(misses > 0 or totals[0] >= totals[1])


if __name__ == "__main__":
    sys.exit(main([int(seed) for seed in sys.argv[1:]] or [0]))
