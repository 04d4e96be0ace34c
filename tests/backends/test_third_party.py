"""The backend of the manual, found as an installed package's would be."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from pytest import approx
from three_buses import FEEDER, state

MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "backends.md"


def test_the_manuals_backend_solves_a_model(tmp_path):
    (tmp_path / "my_solver.py").write_text(
        re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[0]
    )
    (info := tmp_path / "my_solver-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my_solver\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gridlang.backends]\nscipy = my_solver:SciPy\n")
    bank = "CapacitorBank cb at 3 { step = 600 kvar, steps = 3 }\nminimize voltage_deviation(bus[3], 0.99)"
    (tmp_path / "m.grid").write_text(f"formulation lindistflow\n{FEEDER}{bank}")
    run = subprocess.run(
        [sys.executable, "-m", "gridlang", "solve", "m.grid", "--backend", "scipy", "--jobs", "1", "--json"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        check=True,
    )
    result = json.loads(run.stdout)
    best = min(abs(state("lindistflow", at_3=600j * k).voltages[2] ** 2 - 0.99**2) for k in range(4))
    assert (result["status"], result["backends"], result["objective"]) == ("optimal", ["scipy"], approx(best))
