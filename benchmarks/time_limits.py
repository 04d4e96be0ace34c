"""Each bundled model with no time limit, with twice the time that it took, and with half.

    python benchmarks/time_limits.py [NAME ...]

Exits with 1 unless twice the time gives as good an answer, and half the time gives a checked one.
"""

import json
import subprocess
import sys
from pathlib import Path

MODELS = Path(__file__).parents[1] / "models"


def solved(name, *flags):
    command = [
        sys.executable,
        "-m",
        "gridlang",
        "solve",
        MODELS / f"{name}.grid",
        "--json",
        "--jobs",
        "1",
        *flags,
    ]
    return json.loads(subprocess.run(list(map(str, command)), capture_output=True).stdout)


def main(names):
    print("| Model | No limit | Twice the time | Half the time |\n|---|---|---|---|")
    misses = 0
    for name in names or sorted(path.stem for path in MODELS.glob("*.grid")):
        free = solved(name)
        twice, half = (solved(name, "--time-limit", factor * free["seconds"]) for factor in (2, 0.5))
        is_same = twice["status"] in (free["status"], "optimal") and len(twice["stages"]) == len(
            free["stages"]
        )
        is_kept = is_same and twice["objective"] <= free["objective"] + 1e-6 * abs(free["objective"])
        is_met = is_kept and half["ac_check"]["passed"]
        cells = (
            f"`{r['status']}`, {r['objective'] or 0:.6g}, {r['seconds']:.1f} s" for r in (free, twice, half)
        )
        print(f"| {name} | {' | '.join(cells)} |" + " MISS" * (not is_met), flush=True)
        misses += not is_met
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
