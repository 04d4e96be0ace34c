"""The data behind the page's feeder, cut to a size that a browser takes at once."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridlang.arrays import Floats
from gridlang.report.arrays import cube, greatest, least, live_voltage, phase_voltages
from gridlang.report.diagram import LOADING_COLOURS, VOLTAGE_COLOURS, Diagram
from gridlang.results import Quantity, ResultRecord

_MOST_NUMBERS, _MOST_SCENARIOS, _FEWEST_CASES = 400_000, 30, 4


def hardest_case(voltage: Quantity) -> tuple[int, int]:
    """The period and scenario, by position, in which a voltage is farthest from 1 pu."""
    distance = np.nan_to_num(greatest(np.abs(np.where(cube(voltage) > 0, cube(voltage), 1) - 1), 0), nan=-1)
    period, scenario = np.unravel_index(distance.argmax(), distance.shape)
    return int(period), int(scenario)


def scene(result: ResultRecord, diagram: Diagram) -> dict[str, Any]:
    """Each array of states is by scenario, period and element, with length 1 where nothing changes."""
    network, first = diagram.network, hardest_case(diagram.network.voltage)
    voltage, loading = live_voltage(network), cube(network.loading)
    shape = voltage.shape[1:]
    extremes = {
        name: np.unravel_index(np.nanargmax(np.broadcast_to(score, shape)), shape)
        for name, score in (
            ("lowest voltage", -least(voltage, 0)),
            ("highest voltage", greatest(voltage, 0)),
            ("highest loading", greatest(loading, 0)),
        )
        if np.isfinite(score).any()
    }
    labels = network.voltage.coords.get("scenario", ())
    failed = {*result.stages[-1].failed_scenarios} if result.stages else set()
    chances = result.probabilities.data if result.probabilities else np.ones(shape[1])
    room = max(
        _MOST_NUMBERS // (len(network.buses) + len(network.node_buses) + 3 * len(network.lines)),
        _FEWEST_CASES,
    )
    telling = [first[1], *(int(at[1]) for at in extremes.values())]
    scenarios = _leading(
        [
            *telling,
            *(i for i, label in enumerate(labels) if label in failed),
            *np.argsort(-chances, kind="stable"),
        ],
        min(max(room // shape[0], len({*telling})), _MOST_SCENARIOS),
    )
    most_periods = max(room // len(scenarios), _FEWEST_CASES)
    spread = np.linspace(0, shape[0] - 1, min(shape[0], most_periods)).round()
    periods = _leading(
        [first[0], *(at[0] for at in extremes.values()), *spread], most_periods + _FEWEST_CASES
    )

    def states(quantity: Quantity | Floats, digits: int) -> list[Any]:
        data = cube(quantity) if isinstance(quantity, Quantity) else quantity
        data = data[:, periods if data.shape[1] > 1 else [0]][:, :, scenarios if data.shape[2] > 1 else [0]]
        if np.array_equal(data, np.broadcast_to(data[:, :1, :1], data.shape), equal_nan=True):
            data = data[:, :1, :1]
        return list(data.T.round(digits).tolist())

    def scenario_name(index: int) -> str:
        notes = [name for name, at in extremes.items() if at[1] == index and len(labels) > 1]
        notes += ["failed"] * (labels[index] in failed)
        return f"{labels[index]} ({', '.join([f'{100 * chances[index]:.3g} %', *notes])})"

    return {
        "box": diagram.box,
        "buses": [
            {
                "name": str(label),
                "at": _rounded(diagram.places[bus]),
                "source": bus in network.sources,
                "marks": [
                    (mark.device.family, mark.colour, mark.unused) for mark in diagram.marks.get(bus, ())
                ],
            }
            for bus, label in enumerate(network.buses)
        ],
        "lines": [
            {"name": f"{line.family}[{line.label}]", "ends": line.buses, "route": _rounded(route)}
            for line, route in zip(network.lines, diagram.routes, strict=True)
        ],
        "links": [
            {
                "name": f"{mark.device.family}[{mark.device.label}]",
                "family": mark.device.family,
                "colour": mark.colour,
                "unused": mark.unused,
                "route": _rounded(route),
            }
            for mark, route in diagram.links
        ],
        "periods": periods,
        "hours": result.period_hours,
        "scenarios": [scenario_name(index) for index in scenarios] if labels else [],
        "days": shape[0] * result.period_hours > 24,
        "cut": [
            f"{len(kept)} of {count} {word}"
            for kept, count, word in zip((periods, scenarios), shape, ("periods", "scenarios"), strict=True)
            if len(kept) < count
        ],
        "first": (periods.index(first[0]), scenarios.index(first[1])),
        "voltage": states(network.voltage, 4),
        "phases": [(number, states(voltage, 4)) for number, voltage in phase_voltages(network).items()],
        "vmin": states(network.vmin, 4),
        "vmax": states(network.vmax, 4),
        "closed": states(network.closed, 0),
        "power": states(network.apparent_power, 1),
        "loading": states(network.loading, 1),
        "times": [result.timestamps[at][:16].replace("T", " ") for at in periods]
        if result.timestamps
        else [],
        "mostPower": diagram.most_power,
        "voltageColours": VOLTAGE_COLOURS,
        "loadingColours": LOADING_COLOURS,
    }


def _leading(ranked: Iterable[Any], count: int) -> list[int]:
    return sorted(list(dict.fromkeys(map(int, ranked)))[:count])


def _rounded(points: Floats) -> list[float]:
    return list(points.round(1).ravel().tolist())
