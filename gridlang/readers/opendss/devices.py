"""Sources, loads, plants and capacitor banks, as rows of the library's devices."""

import math
from typing import NamedTuple

import numpy as np

from gridlang.readers.opendss.engine import End, Engine, Properties, Row, Unmodelled
from gridlang.readers.opendss.shapes import profiles

PLANTS = ("generator", "pvsystem", "storage")
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 8: (0, 0)}
_ZIP = ("constant_impedance", "constant_current", "", "constant_impedance_q", "constant_current_q")


class Device(NamedTuple):
    """`legs` are the pairs of nodes across which its phases stand."""

    name: str
    bus: str
    legs: list[tuple[int, int]]
    row: Row


def source(engine: Engine, name: str) -> Device:
    (first, second), element = engine.ends(name), engine.active(name)
    given, count = Properties(element), element.NumPhases
    if count > 3 or len(set(second.nodes)) > 1 or (any(second.nodes) and second.bus != first.bus):
        raise Unmodelled("a source between two buses, or of over three phases")
    if count == 2 and 0 < second.nodes[0] <= 3:
        raise Unmodelled("a source of two phases that returns through the third")
    z = np.linalg.inv(np.array(element.Yprim, float).view(complex).reshape(2 * count, -1).T[:count, :count])
    column = np.append(z[:, 0], [z[-1, 0] * (count > 1)] * 2)[:3]
    zero, positive, negative = np.fft.ifft(column) * 3
    volts = 1e3 * given["basekv"] / (2 * math.sin(math.pi / count) if count > 1 else 1)
    row: Row = {
        "voltage": given["pu"] * volts / engine.volts[first.bus],
        "_file_pu": engine.volts[first.bus] / volts,
        "angle": given["angle"],
        "_lag": {"p": 1, "n": -1, "z": 0}[given.text("sequence")[0]] * 360 / count,
        "earthed": False,
    }
    for suffix, each in (
        ("", positive),
        ("0", zero),
        ("2", positive if np.isclose(negative, positive, 1e-9, 0) else negative),
    ):
        row |= {f"r{suffix}": float(each.real), f"x{suffix}": float(each.imag)}
    legs = [(node, second.nodes[0]) for node in first.nodes]
    return Device(name, first.bus, legs, row | {"bus": _place(first.bus, [*first.nodes, second.nodes[0]])})


def load(engine: Engine, name: str) -> Device:
    device, given = _connected(engine, name)
    model, is_variable = int(given["model"]), given.text("status") == "variable"
    if (exponents := (given["cvrwatts"], given["cvrvars"]) if model == 4 else _EXPONENTS.get(model)) is None:
        raise Unmodelled(f"model {model} of a load")
    if given.text("conn") == "wye" and engine.ends(name)[0].nodes[-1] and given["rneut"] >= 0:
        raise Unmodelled("a load's own earthing impedance")
    power = complex(given["kw"], given["kvar"]) * (engine.circuit.Solution.LoadMult if is_variable else 1)
    row = device.row | {
        "p": power.real,
        "q": power.imag,
        "exponent": exponents[0],
        "exponent_q": exponents[1],
    }
    if model != 2:
        row |= {"vmin": given["vminpu"], "vmax": given["vmaxpu"], "_vlow": given["vlowpu"]}
        row["_edges_at_rated"] = model in (3, 4)
    if model == 8:
        shares = [*map(float, given.text("zipv").strip("[] ").replace(",", " ").split()), *[0.0] * 7]
        if abs(sum(shares[:3]) - 1) > 1e-6 or abs(sum(shares[3:6]) - 1) > 1e-6:
            raise Unmodelled("a load whose ZIP shares do not add up to 1")
        row |= {key: 100 * share for key, share in zip(_ZIP, shares, strict=False) if key}
        if shares[6] > 0:
            engine.remark("these loads stay on under the cut-off voltage of their 'ZIPV'", name)
    return device._replace(
        row=row | (profiles(engine, name, given, power) if given.text("status") != "fixed" else {})
    )


def plant(engine: Engine, name: str) -> Device:
    device, given = _connected(engine, name)
    kind, _, own = name.partition(".")
    if (model := int(given["model"])) not in ((1, 2, 7) if kind == "generator" else (1, 2)):
        raise Unmodelled(f"model {model} of a {kind}")
    row, power = device.row, complex(given["kw"], given["kvar"]) if kind != "pvsystem" else 0j
    if kind == "generator" and given["dispvalue"] > 0:
        raise Unmodelled("a generator's 'dispvalue'")
    if kind == "pvsystem":
        (plants := engine.circuit.PVSystems).Name = own
        power = complex(plants.kW, plants.kvar)
    row |= {"power": power.real, "reactive_power": power.imag, "rating": max(given["kva"], abs(power))}
    if model == 2:
        row["_exponent"] = 2
    elif model == 7:
        row |= {"vmin": given["vminpu"], "_limits_current": True}
    else:
        row |= {"vmin": given["vminpu"], "vmax": given["vmaxpu"]}
    if kind == "storage":
        engine.remark("these stores keep the power of OpenDSS's snapshot, whatever their charge", name)
    elif kind == "pvsystem" or given.text("status") != "fixed":
        row |= (shaped := profiles(engine, name, given, power))
        row |= _inverter(engine, name, power) if shaped and kind == "pvsystem" else {}
    return device


def _inverter(engine: Engine, name: str, power: complex) -> Row:
    """How a PV system's output follows its irradiance: from where it cuts in, and up to its limits."""
    given = Properties(engine.active(name))
    sunlit, size, irradiance = given["pmpp"] * given["irradiance"], given["kva"], given["irradiance"]
    if given.text("effcurve") or given.text("p-tcurve"):
        engine.remark("these PV systems keep the efficiency and temperature of OpenDSS's snapshot", name)
        sunlit = power.real or sunlit
    if sunlit <= 0:
        return {}
    most, cut_in = given["pmpp"] * given["%pmpp"] / 100, size * given["%cutin"] / 100
    engine.run(f'edit "{name}" irradiance={0.9 * irradiance!r}')
    (plants := engine.circuit.PVSystems).Name = name.partition(".")[2]
    holds_kvar = bool(power.imag) and math.isclose(plants.kvar, power.imag)
    room = (
        math.sqrt(max(size**2 - power.imag**2, 0))
        if holds_kvar
        else size * (power.real / abs(power) if power else 1)
    )
    most = power.real if 0 < power.real < sunlit * (1 - 1e-9) else min(most, room)
    row: Row = {"power": sunlit, "max_profile": most / sunlit, "cut_in": cut_in / sunlit}
    if holds_kvar:
        return row | {"reactive_profile": 1}
    return row | {"reactive_power": power.imag * sunlit / power.real if power.real else 0}


def bank(engine: Engine, name: str, closed: bool) -> Device | None:
    """None unless it is a plain capacitance, alike on each phase."""
    ends, count = engine.ends(name), engine.active(name).NumPhases
    is_wye, (bus, nodes) = len(ends) == 2, ends[0]
    if ends[-1].bus != bus or (is_wye and len(set(ends[1].nodes)) > 1):
        return None
    try:
        device = _placed(name, End(bus, [*nodes, *ends[1].nodes[:1]] if is_wye else nodes), count, is_wye)
    except Unmodelled:
        return None
    admittance, across = engine.admittance(name, ends), np.zeros((count, len(nodes) * len(ends)))
    others = np.arange(count) + count if is_wye else (np.arange(count) + 1) % len(nodes)
    across[np.arange(count), np.arange(count)], across[np.arange(count), others] = 1, -1
    each = -admittance[0, others[0]].imag
    if each <= 0 or not np.allclose(admittance, 1j * each * across.T @ across, 0, 1e-9 * each):
        return None
    if device.row.get("connection") == "open delta":
        return None
    power = sum(1e3 * each * _span2(engine, bus, *leg) for leg in device.legs)
    device.row.update(step=power, switched=False, constant_admittance=True, closed=closed)
    return device


def _span2(engine: Engine, bus: str, start: int, end: int) -> int:
    """As the library takes it: the square of a leg's nominal voltage."""
    largest = max(abs(engine.across(bus, start, 0)), abs(engine.across(bus, end, 0)), 1e-9)
    stretch = (abs(engine.across(bus, start, end)) / largest) ** 2
    return 1 + 2 * (stretch > 2) + (stretch > 3.6)


def _connected(engine: Engine, name: str) -> tuple[Device, Properties]:
    (end,), element = engine.ends(name), engine.active(name)
    given, count = Properties(element), element.NumPhases
    is_wye = given.text("conn") == "wye"
    if element.IsOpen(1, 0):
        raise Unmodelled("a load or plant with an open conductor")
    device = _placed(name, end, count, is_wye)
    device.row["rated_voltage"] = given["kv"] / (3**0.5 if is_wye and count > 1 else 1)
    return device, given


def _placed(name: str, end: End, count: int, is_wye: bool) -> Device:
    nodes = list(end.nodes)
    legs = [(nodes[at], nodes[-1] if is_wye else nodes[(at + 1) % len(nodes)]) for at in range(count)]
    connection = "wye" if is_wye or count == 1 else "delta" if count == 3 else "open delta"
    if is_wye and count == 2 and 0 < nodes[-1] <= 3:
        nodes, connection = [nodes[0], nodes[2], nodes[1]], "open delta"
    if (
        count > 3
        or any(start == end for start, end in legs)
        or (connection != "wye" and not 0 < nodes[-1] <= 3)
    ):
        raise Unmodelled("such a connection of a load, plant or capacitor")
    return Device(name, end.bus, legs, {"bus": _place(end.bus, nodes), "connection": connection})


def _place(bus: str, nodes: list[int]) -> str:
    return ".".join([bus, *map(str, nodes)])
