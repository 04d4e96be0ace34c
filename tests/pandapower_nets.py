"""Small pandapower nets, and pandapower's own power flow as the judge."""

import copy
import functools

import numpy as np
import pandapower as pp


def feeder():
    """110 kV at bus 0, a transformer to bus 1, and a cable ring 1-2-3-4 that is open at bus 1."""
    return copy.deepcopy(_feeder())


@functools.cache
def _feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for start, end, length in ((1, 2, 6), (2, 3, 5), (3, 4, 4), (4, 1, 2)):
        pp.create_line(net, start, end, length, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 1, 3, "l", closed=False)
    pp.create_loads(net, [2, 3, 4], [1.0, 0.8, 1.5], [0.3, 0.2, 0.6])
    pp.create_sgen(net, 3, 0.4, 0.1)
    return net


def add_three_winding(net, **changes):
    """Adds buses 5 and 6, each with a load."""
    pp.create_buses(net, 2, [20, 10])
    pp.create_loads(net, [5, 6], [9.0, 4.0], [2.0, 1.0])
    pp.create_transformer3w(net, 0, 5, 6, "63/25/38 MVA 110/20/10 kV")
    change(net, "trafo3w", 0, **changes)


def change(net, table, index, **cells):
    for column, value in cells.items():
        net[table].loc[index, column] = value


def run(net):
    """The complex voltage of each supplied bus."""
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    found = net.res_bus.dropna()
    return found.vm_pu * np.exp(1j * np.radians(found.va_degree))


def loadings(net):
    """After a run, the greatest share of its limit that any element of each table carries."""
    shares = {"switch": net.res_switch.loading_percent / 100} if len(net.switch) else {}
    for table in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in net[table]:
            shares[table] = net[f"res_{table}"].loading_percent / net[table].max_loading_percent
    return {table: share.max() for table, share in shares.items() if share.notna().any()}
