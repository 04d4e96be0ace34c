"""A result's numbers in the one shape that the pictures use."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.results import NetworkState, Quantity, ResultRecord
from gridlang.results.records import cube_shape


def cube(quantity: Quantity) -> Floats:
    """By instance, period and scenario, with length 1 for an axis that it lacks, and NaN for infinity."""
    data = quantity.data.reshape(cube_shape(quantity))
    return np.where(np.isfinite(data), data, np.nan)


def least(data: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    """Like `nanmin`, but quiet where there is no number."""
    return np.asarray(np.fmin.reduce(data, axis=axis, initial=np.nan))


def greatest(data: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    return np.asarray(np.fmax.reduce(data, axis=axis, initial=np.nan))


def expected(data: Floats, result: ResultRecord) -> Floats:
    """The mean along the last axis, over the scenarios that have a value."""
    weights = np.isfinite(data) * (result.probabilities.data if result.probabilities else 1.0)
    with np.errstate(invalid="ignore"):
        return np.asarray((np.nan_to_num(data) * weights).sum(axis=-1) / weights.sum(axis=-1))


def live_voltage(network: NetworkState) -> Floats:
    """As a cube, with NaN at dead buses. By phase, it is by node."""
    voltage = cube(network.node_voltage or network.voltage)
    return np.where(voltage > 0, voltage, np.nan)


def phase_voltages(network: NetworkState) -> dict[str, Floats]:
    """For each phase's number, a cube by bus with NaN where the bus lacks it. A balanced network has none."""
    if network.node_voltage is None:
        return {}
    numbers = np.array([str(label).rpartition(".")[2] for label in network.node_voltage.coords["instance"]])
    voltage, buses, found = live_voltage(network), np.array(network.node_buses), {}
    for number in sorted(set(numbers.tolist()), key=lambda text: (len(text), text)):
        found[number] = np.full((len(network.buses), *voltage.shape[1:]), np.nan)
        found[number][buses[numbers == number]] = voltage[numbers == number]
    return found
