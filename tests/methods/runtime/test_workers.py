"""Processes, a real cluster on loopback, and the clock."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from large_models import feeder

import gridlang

SAMPLED = """
network ieee33
SVG svg at 18 { rating = 500 kvar }
scenarios errors = monte_carlo(600) { load.profile ~ normal(sd = 10 %) }
minimize expect(sum(line.loss)) in kW
"""
TIED = "Storage battery at 9 { power = 1 MW, capacity = 2 MWh, efficiency = 95 % }\nminimize sum(price * grid.p * dt)"
SEARCHED = """
network ieee33
SVG svg at 18 { rating = choose 0 kvar .. 600 kvar by 200 kvar }
stage size { minimize sum(line.loss) + 0.02 * sum(svg.rating) in kW; solve enumerate }
"""


def test_a_cluster_gives_the_local_answer_even_if_a_worker_is_lost(monkeypatch):
    monkeypatch.setattr("gridlang.studies.large.parts.points_at_once", lambda _: 50)
    model = gridlang.loads(SAMPLED)
    local = model.solve(jobs=1)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster, set_as_default=False) as client:
        killed = []

        def kill_a_busy_worker(_):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and not killed:
                killed.append(pids[busy[0]])
                os.kill(killed[0], signal.SIGKILL)

        pids = client.run(os.getpid)
        remote = model.solve(cluster=cluster.scheduler_address, progress=kill_a_busy_worker)
        assert killed and (remote.status, remote.objective) == (
            "optimal",
            pytest.approx(local.objective, rel=1e-9),
        )
        # Tied periods and plain power flows are shared out too.
        monkeypatch.setattr("gridlang.studies.power_flow._BUSES_AT_ONCE", 0)
        tied = gridlang.loads(feeder(0, periods=900)[0] + TIED)
        assert tied.solve(cluster=client).objective == pytest.approx(tied.solve(jobs=1).objective, rel=1e-9)
        assert tied.power_flow(cluster=client).losses_kw == tied.power_flow(jobs=1).losses_kw
        searched = gridlang.loads(SEARCHED)
        assert searched.solve(cluster=client).objective == pytest.approx(searched.solve(jobs=1).objective)
        assert client.status == "running"


def test_a_script_needs_no_main_guard_and_leaves_no_worker(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        f"import gridlang, psutil\nprint('start')\nprint(gridlang.loads({SEARCHED!r}).solve(jobs=2).status)\n"
        "print(sum('popen_loky' in ' '.join(child.cmdline()) for child in psutil.Process().children()))"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (done.stdout.split(), done.stderr) == (["start", "optimal", "0"], "")


def test_a_time_limit_that_has_passed_gives_no_false_answer():
    result = gridlang.load(Path(__file__).parents[3] / "models" / "losses.grid").solve(time_limit=1e-6)
    assert (result.status, result.objective, result.notes) == (
        "stopped",
        None,
        ("the time limit was reached",),
    )
