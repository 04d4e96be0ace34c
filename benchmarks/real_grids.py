"""Reconfigure and dispatch public medium-voltage grids as they are shipped, and replay each result in pandapower.

Run as `python benchmarks/real_grids.py`. It needs pandapower and simbench, and fails if `runpp` finds a limit broken.
"""

import logging
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandapower
import pandapower.networks as networks
import simbench

import gridlang

TOLERANCE, SECONDS = 1e-4, 90
GRIDS = {
    **{code: partial(simbench.get_simbench_net, code) for code in ("1-MV-rural--0-sw", "1-MV-urban--0-sw")},
    "mv_oberrhein": networks.mv_oberrhein,
}
NETWORK = """
network "net.json"
set line { max_current = rated_current }
set trafo { max_current = rated_current }
"""
LOSSES = "minimize sum(line.loss) + sum(trafo.loss) in kW"
STUDIES = {
    "Switches": f"set line {{ switchable = true }}\n{LOSSES}",
    "Taps and reactive power": f"""
        set trafo {{ ratio = 1 }}
        TapChanger tap on trafo {{ step = 1.5 %, max_position = 9, on_primary = true }}
        set sgen {{ qmin = -50 kvar, qmax = 50 kvar }}
        {LOSSES}
    """,
    "Greatest export": """
        set sgen { pmin = 0 kW, pmax = 1 MW, qmin = -200 kvar, qmax = 200 kvar }
        maximize -sum(grid.p) in kW
    """,
}


def measured(net: Any, study: str) -> float:
    """The study's objective by `runpp`. The model counts a line that is open at one end as a shunt."""
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
    if study == "Greatest export":
        return float(-1e3 * net.res_ext_grid.p_mw.sum())
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    return float(1e3 * (net.res_line.pl_mw.drop(opened).sum() + net.res_trafo.pl_mw.sum()))


def run_study(net: Any, study: str, folder: Path) -> tuple[str, bool]:
    """The cells of its row, and whether pandapower confirms it."""
    (folder / "model.grid").write_text(NETWORK + STUDIES[study])
    began = time.perf_counter()
    result = gridlang.load(folder / "model.grid").solve(time_limit=SECONDS, jobs=1)
    seconds = time.perf_counter() - began
    if result.status not in ("optimal", "feasible"):
        return f"`{result.status}`", False
    written = result.to_pandapower(net)
    before, after = measured(net, study), measured(written, study)
    voltage, loading = (
        written.res_bus.vm_pu,
        max(written[t].loading_percent.max() for t in ("res_line", "res_trafo")),
    )
    excess = max(
        (net.bus.get("min_vm_pu", 0.9) - voltage).max(), (voltage - net.bus.get("max_vm_pu", 1.1)).max()
    )
    kept = voltage.notna().all() and max(excess, loading / 100 - 1) <= TOLERANCE
    cells = (
        f"`{result.status}`, gap {result.gap:.1%}, {seconds:.0f} s".replace("%", " %"),
        *(f"{figure:.1f}" for figure in (before, result.objective, after)),
        f"{voltage.min():.4f} to {voltage.max():.4f}",
        f"{loading:.2f}",
    )
    return " | ".join(cells), kept and abs(after / result.objective - 1) <= TOLERANCE


def main() -> int:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print(f"pandapower {pandapower.__version__}, simbench {simbench.__version__}\n")
    print(
        "| Grid | Study | Result | As shipped (kW) | gridlang (kW) | `runpp` (kW) | Voltages (pu) | Loading (%) |"
    )
    print("|---|---|---|---:|---:|---:|---|---:|")
    misses = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, build in GRIDS.items():
            pandapower.to_json(net := build(), str(Path(folder) / "net.json"))
            for study in STUDIES:
                cells, confirmed = run_study(net, study, Path(folder))
                print(f"| {name} | {study} | {cells} |" + " MISS" * (not confirmed), flush=True)
                misses += not confirmed
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
