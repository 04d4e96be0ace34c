"""A year of power flows in power-grid-model, on all cores, by its fastest method here.

    python benchmarks/flow_peer.py CASE.m PROFILES.csv

prints the lowest voltage as JSON. The case is a plain tree, in which only the series impedances count.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
from power_grid_model import PowerGridModel, initialize_array

VOLTS, HOURS_AT_ONCE = 1e4, 876


def table(kind, count, first, **columns):
    rows = initialize_array("input", kind, count)
    for name, values in {"id": first + np.arange(count), **columns}.items():
        rows[name] = values
    return rows


def lowest_voltage(text, demand):
    def matrix(name):
        body = re.search(rf"mpc\.{name} = \[(.*?)\];", text, re.DOTALL)[1]
        return np.array([row.strip(" \t;").split() for row in body.strip().splitlines()], float)

    bus, line, ohms = matrix("bus"), matrix("branch"), VOLTS**2 / 100e6
    count, loaded = len(bus), np.flatnonzero(bus[:, 2])
    p, q = 1e6 * bus[loaded, 2:4].T
    ends = {"from_node": line[:, 0] - 1, "to_node": line[:, 1] - 1, "from_status": 1, "to_status": 1}
    model = PowerGridModel(
        {
            "node": table("node", count, 0, u_rated=VOLTS),
            "line": table(
                "line", len(line), count, **ends, r1=ohms * line[:, 2], x1=ohms * line[:, 3], c1=0, tan1=0
            ),
            "sym_load": table(
                "sym_load", len(p), 2 * count, node=loaded, status=1, type=0, p_specified=p, q_specified=q
            ),
            "source": table("source", 1, 3 * count, node=0, status=1, u_ref=1, sk=1e20),
        }
    )
    return min(
        model.calculate_power_flow(
            update_data={"sym_load": {"p_specified": np.outer(some, p), "q_specified": np.outer(some, q)}},
            calculation_method="iterative_current",
            output_component_types={"node": ["u_pu"]},
            threading=0,
        )["node"]["u_pu"].min()
        for some in np.array_split(demand, -(-len(demand) // HOURS_AT_ONCE))
    )


if __name__ == "__main__":
    profile = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1, usecols=0)
    print(json.dumps({"min_voltage_pu": lowest_voltage(Path(sys.argv[1]).read_text(), profile)}))
