"""Random synthetic pandapower nets whose limits are known to leave room for one schedule."""

import copy
import functools
import random

import numpy as np
import pandapower as pp
from pandapower_nets import change, loadings, run

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
COST = "\nminimize sum(grid.cost) + sum(sgen.cost) in EUR/h"


@functools.cache
def _empty():
    return pp.create_empty_network()


def random_net(seed):
    """Its generators stand at a schedule that keeps every limit, some of them narrowly."""
    chance, net = random.Random(seed), copy.deepcopy(_empty())
    high, low = (_busbar(net, chance, level) for level in (110, 20))
    pp.create_ext_grid(net, high[0], chance.uniform(1, 1.03))
    if chance.random() < 0.3:
        high.append(pp.create_bus(net, 110))
        pp.create_line(net, high[0], high[-1], 20, "149-AL1/24-ST1A 110.0")
        if chance.random() < 0.5:
            pp.create_ext_grid(net, high[-1], net.ext_grid.vm_pu[0], va_degree=chance.uniform(-0.2, 0.2))
    fed = _transformers(net, chance, high, low)
    feeders = []
    for _ in range(chance.randint(3, 5)):
        parent = chance.choice(low + feeders)
        feeders.append(pp.create_bus(net, 20))
        ends, derating = chance.sample([parent, feeders[-1]], 2), chance.choice([1, 0.8])
        pp.create_line(
            net, *ends, chance.uniform(1, 4), CABLE, df=derating, parallel=chance.choice([1, 1, 2])
        )
        if chance.random() < 0.2:
            pp.create_line(net, *ends[::-1], chance.uniform(1, 4), CABLE, name="twin")
    one, other = chance.sample(feeders, 2)
    pp.create_switch(net, one, pp.create_line(net, one, other, 2, CABLE), "l", closed=False)
    # With dear plants the limits are met by imports, and with cheap ones by exports.
    exports = chance.random() < 0.4
    for bus in (*feeders, *fed):
        demand = chance.uniform(1, 3)
        pp.create_load(net, bus, demand, demand * chance.uniform(0, 0.4))
        limits = {"min_p_mw": 0, "max_p_mw": 8, "min_q_mvar": -0.3, "max_q_mvar": 0.3, "controllable": True}
        plant = pp.create_sgen(net, bus, demand * (2 if exports else 0.4), **limits)
        pp.create_poly_cost(net, plant, "sgen", chance.uniform(20, 40) + 50 * (not exports))
    for grid in net.ext_grid.index:
        pp.create_poly_cost(net, grid, "ext_grid", 50)
    voltage = np.abs(run(net))
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = (
        np.minimum(voltage - 0.01, 0.95),
        np.maximum(voltage + 0.01, 1.05),
    )
    for table in ("line", "trafo", "trafo3w"):
        room = [chance.uniform(1.02, 1.2 if table != "line" else 2.5) for _ in net[table].index]
        net[table]["max_loading_percent"] = np.maximum(net[f"res_{table}"].loading_percent * room, 2)
    if len(net.trafo) and chance.random() < 0.3:
        side = chance.choice(["hv", "lv"])
        pp.create_switch(
            net, net.trafo[f"{side}_bus"][0], 0, "t", in_ka=1.01 * net.res_trafo[f"i_{side}_ka"][0]
        )
    return net


def _busbar(net, chance, level):
    """One section, or several joined by couplers in a row or a ring."""
    buses = list(pp.create_buses(net, chance.choice([1, 2, 3]), level))
    is_ring = len(buses) == 3 and chance.random() < 0.5
    for one, other in zip(buses, buses[1:] + buses[:is_ring], strict=False):
        pp.create_switch(net, one, other, "b")
    return buses


def _transformers(net, chance, high, low):
    """Returns the tertiary buses."""
    tap = {"tap_pos": chance.randint(-5, 4), "tap_side": chance.choice(["hv", "lv"]), "tap_step_percent": 1.5}
    tertiary, count = [], chance.choice([1, 2])
    if chance.random() < 0.3:
        tertiary = [pp.create_bus(net, 10)]
        tap |= {"tap_side": chance.choice(["hv", "mv", "lv"]), "loss_side": chance.choice(["hv", "mv", "lv"])}
        tap |= {"tap_at_star_point": chance.random() < 0.3, "tap_step_degree": 0.0}
        for _ in range(count):
            buses = chance.choice(high), chance.choice(low), *tertiary
            index = pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
            change(net, "trafo3w", index, **tap, sn_mv_mva=chance.choice([25.0, 63.0]))
        return tertiary
    tap |= {"vn_hv_kv": chance.choice([110.0, 115.0]), "vn_lv_kv": chance.choice([20.0, 21.0])}
    tap |= {"tap_step_degree": chance.choice([0.0, 0.0, 20.0]), "df": chance.choice([1, 0.9])}
    for _ in range(count):
        kind, parallel = chance.choice(["25 MVA 110/20 kV", "40 MVA 110/20 kV"]), chance.choice([1, 1, 2])
        index = pp.create_transformer(net, chance.choice(high), chance.choice(low), kind, parallel=parallel)
        change(net, "trafo", index, **tap)
        tap["tap_pos"] += chance.random() < 0.3
    return tertiary


def random_study(seed, net):
    """A model that the net's own schedule satisfies, and a formulation."""
    chance = random.Random(-seed)
    twinned = {frozenset(ends) for ends in net.line[net.line.name == "twin"][["from_bus", "to_bus"]].values}
    free = [
        str(index)
        for index, line in net.line.iterrows()
        if line.std_type == CABLE and {line.from_bus, line.to_bus} not in twinned
    ]
    studies = ["", *[f"set line[{', '.join(free)}] {{ switchable = true }}"] * bool(free)]
    if len(net.trafo):
        primary = chance.choice(["true", "false"])
        studies.append(
            f"TapChanger tap on trafo[0] {{ step = 1.5 %, max_position = 3, on_primary = {primary} }}"
        )
    return studies[seed % len(studies)] + COST, chance.choice(["socp", "socp", "socp", "ac", "lindistflow"])


def cost(net):
    price = net.poly_cost.query("et == 'sgen'").cp1_eur_per_mw.to_numpy()
    return 50 * net.res_ext_grid.p_mw.sum() + price @ net.res_sgen.p_mw.to_numpy()


def nearest_limits(written, net):
    """By runpp: the greatest share of any loading limit, and the least room to any voltage limit."""
    voltage = np.abs(run(written))
    room = np.minimum(voltage - net.bus.min_vm_pu, net.bus.max_vm_pu - voltage)
    return max(loadings(written).values()), room.min()
