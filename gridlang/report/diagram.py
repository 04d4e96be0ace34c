"""The network as shapes and colour scales, which the page and the figure both draw."""

from collections import Counter, defaultdict

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats
from gridlang.report.arrays import cube, greatest
from gridlang.report.layout import Layout, lay_out
from gridlang.results import NetworkState, Placed, ResultRecord

VOLTAGE_COLOURS = ("#b2182b", "#f6c26b", "#f7f3e8", "#92c5de", "#542788")
LOADING_COLOURS = ("#7d8896", "#7d8896", "#d9a514", "#e8680c", "#b2182b")
_FAMILY_COLOURS = (
    "#0b7a5a",
    "#7b3fb5",
    "#b35c00",
    "#c2337f",
    "#1668a8",
    "#6b7500",
    "#00838f",
    "#8d4e3a",
    "#444444",
)
_COLUMN, _ROW, _CLEARANCE = 52.0, 68.0, 17.0
_LEAST_WIDTH, _WIDEST_COLUMN, _LEAST_ASPECT = 880.0, 170.0, 1.7
_UNMARKED = {"Load", "Shunt", "VoltageBand", "Overload", "CapacitorControl"}
_SLACK_PU = 1.5e-4
_MANY, _LETTER, _MARK_HEIGHT = 8, 8.6, 12


@frozen
class Mark:
    """A device. One whose whole plan is zero, such as a site that was not chosen, is `unused`."""

    device: Placed
    colour: str
    unused: bool


@frozen(eq=False)
class Diagram:
    """Lengths are in pixels at full size, with y downwards. A route is a row of points."""

    network: NetworkState
    places: Floats
    routes: list[Floats]
    marks: dict[int, list[Mark]]
    links: list[tuple[Mark, Floats]]
    """The devices between two buses."""
    most_power: float

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Left, top, width and height, with room for labels."""
        points = np.concatenate([self.places, *self.routes, *(route for _, route in self.links)])
        stacked = max(map(len, self.marks.values()), default=0)
        low, high = (
            points.min(axis=0) - (45, 32),
            points.max(axis=0) + np.array([45, 22 + 13 * min(stacked, 4)]),
        )
        pad = max(_LEAST_WIDTH - (high[0] - low[0]), 0) / 2
        return float(low[0] - pad), float(low[1]), float(high[0] - low[0] + 2 * pad), float(high[1] - low[1])

    @property
    def families(self) -> dict[str, Mark]:
        marks = [mark for each in self.marks.values() for mark in each] + [mark for mark, _ in self.links]
        return {mark.device.family: mark for mark in marks}


def draw_up(result: ResultRecord, network: NetworkState) -> Diagram:
    ends = np.array([line.buses for line in network.lines], int).reshape(-1, 2)
    closed = cube(network.closed)[:, 0] > 0.5
    # One case's switches, since those of all cases together may form loops: the most usual of those that feed most.
    usual = closed[:, (closed.sum(axis=0) + closed.mean(axis=1) @ closed / (len(ends) + 1)).argmax()]
    layout = lay_out(len(network.buses), ends, usual, network.sources)
    marked = _marked(network)
    places = _in_pixels(layout, marked)
    bows: dict[frozenset[int], int] = defaultdict(int)

    def route(a: int, b: int, is_closed: bool) -> Floats:
        earlier = bows[frozenset((a, b))]
        bows[frozenset((a, b))] += 1
        if is_closed and not earlier:
            if layout.parents is None:
                return places[[a, b]]
            if layout.parents[b] == a or layout.parents[a] == b:
                parent, child = places[[a, b] if layout.parents[b] == a else [b, a]]
                return np.array([parent, [parent[0] + 0.45 * (child[0] - parent[0]), child[1]], child])
        return _bow(places, a, b, earlier)

    routes = [route(a, b, usual[line]) for line, (a, b) in enumerate(ends.tolist())]
    marks: dict[int, list[Mark]] = defaultdict(list)
    links, colours, unused = [], dict[str, str](), _unused(result)
    for device in marked:
        colour = colours.setdefault(device.family, _FAMILY_COLOURS[len(colours) % len(_FAMILY_COLOURS)])
        mark = Mark(device, colour, unused.get((device.family, device.label), False))
        if len(device.buses) == 2:
            links.append((mark, route(*device.buses, False)))
        else:
            marks[device.buses[0]].append(mark)
    most_power = float(np.fmax(greatest(cube(network.apparent_power)), 1e-9))
    return Diagram(network, places, routes, dict(marks), links, most_power)


def voltage_shades(voltage: Floats, vmin: Floats, vmax: Floats) -> Floats:
    """Places on the colour scale: its middle half runs from limit to limit, and its ends are for violations."""
    low, high = np.where(vmin > 0.5, vmin, 0.9), np.where(vmax < 1.5, vmax, 1.1)
    middle = np.clip(1, low, high)
    inside = (voltage - middle) / np.maximum(np.where(voltage < middle, middle - low, high - middle), 1e-3)
    shades = 0.5 + np.clip(inside, -1, 1) / 4
    return np.where(voltage < vmin - _SLACK_PU, 0, np.where(voltage > vmax + _SLACK_PU, 1, shades))


def _marked(network: NetworkState) -> list[Placed]:
    """Not what is no equipment, nor a family that stands on most buses, whose marks would hide the rest."""
    sizes, most = Counter(device.family for device in network.devices), max(len(network.buses) * 0.6, _MANY)
    return [d for d in network.devices if d.buses and sizes[d.family] <= most and not _UNMARKED & {*d.kinds}]


def _in_pixels(layout: Layout, marked: list[Placed]) -> Floats:
    if layout.parents is None:
        return layout.places * _COLUMN
    stacked = max(Counter(device.buses for device in marked).values(), default=0)
    row = _ROW + _MARK_HEIGHT * np.clip(stacked - 2, 0, 2)
    letters = max((len(device.family) for device in marked), default=0)
    columns, rows = np.maximum(np.ptp(layout.places, axis=0), 1)
    filling = min((_LEAST_WIDTH - 90) / columns, _WIDEST_COLUMN)
    column = max(_COLUMN, _LETTER * min(letters, 12), filling, _LEAST_ASPECT * rows * row / columns)
    return np.asarray(layout.places * (column, row))


def _bow(places: Floats, a: int, b: int, earlier: int) -> Floats:
    """The flattest of a few arcs that clears the other buses. Each further one between the two lies outside it."""
    start, end = places[[min(a, b), max(a, b)]] @ [1, 1j]
    along = end - start
    length = max(abs(along), 1e-9)
    # In the frame of the chord, a bus is at a share of its length and at a distance beside it.
    others = (np.delete(places, [a, b], axis=0) @ [1, 1j] - start) * along.conjugate() / length**2
    others = others[(others.real > 0) & (others.real < 1)]
    heights = min(0.3 * length, 0.6 * _ROW) * np.array([1, -1, 0.6, -0.6, 1.5, -1.5, 2.1, -2.1])
    rise = 4 * others.real * (1 - others.real)
    clearances = np.abs(heights[:, None] * rise - others.imag * length).min(axis=1, initial=_CLEARANCE)
    height = heights[clearances.argmax()]
    share = np.linspace(0, 1, 17)
    points = start + along * (
        share + 4j * share * (1 - share) * (height + 9 * earlier * np.sign(height)) / length
    )
    return np.column_stack([points.real, points.imag])


def _unused(result: ResultRecord) -> dict[tuple[str, object], bool]:
    unused: dict[tuple[str, object], bool] = {}
    for name in result.plan:
        quantity = result.values.get(name)
        if quantity and "instance" in quantity.dims:
            sizes = greatest(np.abs(cube(quantity)), (1, 2))
            for label, size in zip(quantity.coords["instance"], sizes, strict=True):
                key = (name.partition(".")[0], label)
                unused[key] = unused.get(key, True) and bool(size < 1e-6)
    return unused
