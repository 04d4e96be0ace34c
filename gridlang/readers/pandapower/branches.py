"""Lines, impedances and switches as pi sections."""

import math
from collections.abc import Iterator

from attrs import frozen

from gridlang.readers.pandapower.net import Element, Net

_SWITCH_IMPEDANCE = complex(2, 1) / math.sqrt(5)
"""pandapower gives a switch twice as much resistance as reactance."""
_HOSTS = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_UNRATED = 99_999
"""The max_i_ka or sn_mva that pandapower's converters give a branch with no rating."""


@frozen(eq=False)
class Branch:
    """An ideal ratio at `start`, then a pi section in ohms and siemens on the level of `end`."""

    family: str
    element: Element
    start: int
    end: int
    impedance: complex
    charging: complex = 0
    ratio: float = 1
    shift: float = 0
    rated: tuple[float, float] = math.inf, math.inf
    """The rated current at each end, in kA on that end's own level."""
    max_loading: float = math.inf
    """The share of it that may be used."""
    in_service: bool = True

    def admittance_from(self, bus: int) -> complex:
        """What one end shows when the other is open, as MVA at 1 pu for each kV² of the level of `end`."""
        half = self.charging / 2
        seen = half + half / (1 + self.impedance * half)
        return seen / self.ratio**2 if bus == self.start else seen


def ends(net: Net, element: Element, first: str, second: str) -> tuple[int, int]:
    start, end = net.target(element, first).index, net.target(element, second).index
    if start == end:
        raise element.err(f"has both ends at bus {start}", "connect two different buses, or remove it")
    return start, end


def loading_limit(element: Element) -> float:
    """As in pandapower's optimal power flow, a rating binds only with a `max_loading_percent` above zero."""
    if (percent := element.limit("max_loading_percent", 0)) < 0:
        raise element.err(f"has {percent:g} as its max_loading_percent", "give it a positive number")
    return percent / 100 or math.inf


def _rating(element: Element, column: str) -> float:
    return value if 0 < (value := element.limit(column, 0)) < _UNRATED else math.inf


def lines(net: Net) -> Iterator[Branch]:
    for line in net["line"].values():
        length, parallel = line.number("length_km"), line.positive("parallel", 1)
        series = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
        susceptance = 2 * math.pi * net.frequency * line.number("c_nf_per_km") * 1e-9
        # pandapower takes a line between unlike levels as per unit on the level of its start.
        turns = net.nominal(line, "to_bus") / net.nominal(line, "from_bus")
        rated = (
            _rating(line, "max_i_ka")
            * parallel
            * (line.positive("df", 1) if line.number("df", 1) else math.inf)
        )
        yield Branch(
            "line",
            line,
            *ends(net, line, "from_bus", "to_bus"),
            series * length / parallel * turns**2,
            complex(line.number("g_us_per_km", 0) * 1e-6, susceptance) * length * parallel / turns**2,
            rated=(rated, rated),
            max_loading=loading_limit(line),
            in_service=line.in_service,
        )


def impedances(net: Net) -> Iterator[Branch]:
    for element in net["impedance"].values():
        series, backward = (
            complex(element.number(f"r{way}_pu"), element.number(f"x{way}_pu")) for way in ("ft", "tf")
        )
        shunt, far_shunt = (
            complex(element.number(f"g{side}_pu", 0), element.number(f"b{side}_pu", 0)) for side in "ft"
        )
        if element.in_service and (series != backward or shunt != far_shunt):
            raise element.err(
                "differs by direction, which gridlang does not model",
                "give both directions the same values, or take it out of service",
            )
        base = net.nominal(element, "to_bus") ** 2 / element.positive("sn_mva")
        buses = ends(net, element, "from_bus", "to_bus")
        # pandapower's optimal power flow holds an impedance to the current of its sn_mva.
        first, second = (
            _rating(element, "sn_mva") / (math.sqrt(3) * net.nominal(element, f"{end}_bus"))
            for end in ("from", "to")
        )
        yield Branch(
            "impedance",
            element,
            *buses,
            series * base,
            2 * shunt / base,
            rated=(first, second),
            max_loading=1,
            in_service=element.in_service,
        )


def couplers(net: Net) -> Iterator[Branch]:
    """Switches between two buses. The buses stay apart, so that each keeps its label."""
    for switch in net["switch"].values():
        if _kind(switch) == "b":
            turns = net.nominal(switch, "element") / net.nominal(switch, "bus")
            impedance = max(switch.number("z_ohm", 0), 0) * _SWITCH_IMPEDANCE * turns**2
            buses = ends(net, switch, "bus", "element")
            yield Branch("switch", switch, *buses, impedance, in_service=switch.flag("closed", True))


def open_switches(net: Net) -> dict[tuple[Element, int], list[Element]]:
    """The open switches at each end of a line or transformer, by that element and the bus."""
    found: dict[tuple[Element, int], list[Element]] = {}
    for switch in net["switch"].values():
        if (kind := _kind(switch)) in _HOSTS and not switch.flag("closed", True):
            host, bus = net.target(switch, "element", _HOSTS[kind]), net.target(switch, "bus").index
            if bus not in [host.cells.get(f"{side}_bus") for side in ("from", "to", "hv", "mv", "lv")]:
                raise switch.err(f"is at bus {bus}, which is not an end of its {host}")
            found.setdefault((host, bus), []).append(switch)
    return found


def switch_ratings(net: Net) -> dict[tuple[Element, int], float]:
    """The least `in_ka` at each end of a branch. As in `res_switch`, a line's switch sees both its ends."""
    found: dict[tuple[Element, int], float] = {}
    for switch in net["switch"].values():
        if (rated := _rating(switch, "in_ka")) < math.inf:
            kind = _kind(switch)
            host = net.target(switch, "element", _HOSTS[kind]) if kind in _HOSTS else switch
            buses = ends(net, host, "from_bus", "to_bus") if kind == "l" else (switch.whole("bus"),)
            for bus in buses:
                found[host, bus] = min(rated, found.get((host, bus), math.inf))
    return found


def _kind(switch: Element) -> str:
    return switch.choice("et", "b", "l", "t", "t3")
