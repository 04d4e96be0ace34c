"""One period of a result in a copy of a pandapower net.

Elements that the model took from the net get their decisions. What the model added becomes new elements.
"""

import copy
from typing import Any

import numpy as np

from gridlang.arrays import Complexes
from gridlang.diagnostics import error
from gridlang.readers.pandapower.costs import CONSUMERS
from gridlang.readers.pandapower.families import DEVICES
from gridlang.readers.pandapower.injections import Instance, injections
from gridlang.readers.pandapower.net import net_from_object
from gridlang.readers.pandapower.refusals import refuse_unmodelled
from gridlang.readers.pandapower.topology import find_topology
from gridlang.results import Placed
from gridlang.results.writeback.pandapower_branches import write_branches
from gridlang.results.writeback.pandapower_target import Target
from gridlang.results.writeback.snapshot import NEGLIGIBLE, Snapshot, name_of


def write_pandapower(snapshot: Snapshot, net: Any) -> Any:
    try:
        import pandapower
    except ImportError:
        raise error(None, "writing to a net needs pandapower", "run 'pip install pandapower'") from None
    if net is None:
        target = Target(snapshot, pandapower, pandapower.create_empty_network(), None)
    else:
        refuse_unmodelled(net_from_object(net))
        written = copy.deepcopy(net)
        read = net_from_object(written)
        target = Target(snapshot, pandapower, written, (read, find_topology(read)))
        # Results of an earlier run would pass for this one's.
        pandapower.reset_results(written)
    shunts = snapshot.shunts() + write_branches(target)
    _write_devices(target)
    _write_shunts(target, shunts)
    return target.net


def _write_devices(target: Target) -> None:
    snapshot, net, create = target.snapshot, target.net, target.pandapower
    devices = {(device.family, device.label): device for device in snapshot.network.devices}
    rest, fed = snapshot.injections(), set()
    for instance in injections(*target.original) if target.original else ():
        device = devices.pop((instance.family, instance.element.index), None)
        if device is None or target.buses[device.buses[0]] != instance.params["bus"]:
            raise target.mismatch(instance.element)
        if "Shunt" not in device.kinds:
            rest[device.buses[0]] -= _injected(snapshot, device)
            _update(target, instance, device)
            if instance.element.table == "ext_grid" or instance.element.flag("slack"):
                fed.add(device.buses[0])
    for device in devices.values():
        if not {"Load", "Generator", "Substation"} & set(device.kinds):
            continue
        (bus,), power, name = device.buses, snapshot.power(device), name_of(device)
        rest[bus] -= _injected(snapshot, device)
        at, voltage = target.bus(bus, name), snapshot.voltage[bus]
        if "Load" in device.kinds:
            create.create_load(net, at, power.real, power.imag, name=name)
        elif bus in snapshot.network.sources and bus not in fed:
            create.create_ext_grid(net, at, voltage, snapshot.angle[bus], name=name)
            fed.add(bus)
        elif bus in snapshot.network.regulated:
            create.create_gen(net, at, power.real, voltage, name=name)
        else:
            create.create_sgen(net, at, power.real, power.imag, name=name)
    names = snapshot.others_at_buses()
    for bus in np.flatnonzero(np.abs(rest) > NEGLIGIBLE).tolist():
        name = names.get(bus, "gridlang")
        create.create_sgen(net, target.bus(bus, name), rest[bus].real, rest[bus].imag, name=name)


def _injected(snapshot: Snapshot, device: Placed) -> complex:
    return -snapshot.power(device) if "Load" in device.kinds else snapshot.power(device)


def _update(target: Target, instance: Instance, device: Placed) -> None:
    snapshot, element, bus = target.snapshot, instance.element, device.buses[0]
    power = _injected(snapshot, device)
    if element.table == "ext_grid":
        target.set(element, vm_pu=snapshot.voltage[bus], va_degree=snapshot.angle[bus])
    elif instance.family == "xward_source":
        target.set(element, vm_pu=snapshot.voltage[bus])
    elif element.table in ("ward", "xward"):
        target.set(element, ps_mw=-power.real, qs_mvar=-power.imag)
    elif element.table == "gen":
        running = bool(power) or (element.in_service and element.flag("slack"))
        target.set(element, p_mw=power.real, scaling=1.0, vm_pu=snapshot.voltage[bus], in_service=running)
    else:
        power = -power if element.table in CONSUMERS else power
        running = element.in_service or bool(power)
        target.set(element, p_mw=power.real, q_mvar=power.imag, scaling=1.0, in_service=running)


def _write_shunts(target: Target, lacking: Complexes) -> None:
    """Add whatever the model has to earth and the net, as it now stands, has not."""
    net = net_from_object(target.net)
    topology, position = find_topology(net), {index: bus for bus, index in enumerate(target.buses)}
    present: list[tuple[Any, complex]] = [
        (params["bus"], complex(params["p"], params["q"]))  # type: ignore[arg-type]
        for family, _, params in injections(net, topology)
        if DEVICES[family] == "Shunt"
    ]
    for branch, bus in topology.open_ends():
        admittance = branch.admittance_from(bus) * topology.nominal[branch.end] ** 2
        present.append((bus, admittance))
    for bus, admittance in present:
        if (index := target.inner_index(topology, bus)) in position:
            lacking[position[index]] -= admittance
    for bus in np.flatnonzero(np.abs(lacking) > NEGLIGIBLE).tolist():
        at = target.bus(bus, "a change of admittance")
        target.pandapower.create_shunt(target.net, at, -lacking[bus].imag, lacking[bus].real, name="gridlang")
