"""The voltages of a network by phase."""

import numpy as np

from gridlang.arrays import Floats
from gridlang.report import canvas
from gridlang.report.arrays import cube, expected, greatest, least, phase_voltages
from gridlang.report.canvas import GREY, RED, SERIES, Picture
from gridlang.report.time_plots import band, stairs, time_axis
from gridlang.results import NetworkState, ResultRecord

_MOST_DOTS = 400


def voltages_by_phase(result: ResultRecord, network: NetworkState) -> Picture:
    """Each phase by bus and by period, and the unbalance."""
    phases, count = phase_voltages(network), len(network.buses)
    periods, unbalance = cube(network.voltage).shape[1], cube(network.unbalance or network.voltage)
    has_unbalance = network.unbalance is not None and bool(np.isfinite(unbalance).any())
    picture, axes = canvas.panels((1 + has_unbalance) * (1 + (periods > 1)), 3.0)
    by_bus, by_period = (axes[::2], axes[1::2]) if periods > 1 else (axes, [])
    # Neither the limits of a source nor those that are far away belong on the scale.
    is_fed = ~np.isin(np.arange(count), network.sources)[:, None, None]
    vmin, vmax = (
        np.where(is_fed & (np.abs(own - 1) < 0.5), own, np.nan)
        for own in map(cube, (network.vmin, network.vmax))
    )
    places, size, entries = np.arange(count), 3 if count <= _MOST_DOTS else 1, {}
    edges: Floats = np.linspace(-0.5, count - 0.5, count + 1)
    for (number, voltage), colour, shift in zip(
        phases.items(), SERIES, np.linspace(-0.25, 0.25, len(phases)), strict=False
    ):
        if voltage[0].size > 1:
            low, high = least(voltage, (1, 2)), greatest(voltage, (1, 2))
            by_bus[0].vlines(
                places + shift,
                low,
                high,
                colour,
                linewidth=size / 3,
                alpha=0.45,
                rasterized=count > _MOST_DOTS,
            )
        means = expected(voltage.mean(axis=1), result)
        (entries[f"phase {number}"],) = by_bus[0].plot(
            places + shift, means, "o", color=colour, ms=size, rasterized=count > _MOST_DOTS
        )
    for limit in (greatest(vmin, (1, 2)), least(vmax, (1, 2))):
        entries["limits"] = stairs(by_bus[0], edges, limit, color=RED, linestyle="--", linewidth=1)
    by_bus[0].set(title="By bus", ylabel="voltage [pu]")
    canvas.legend(by_bus[0], entries)
    if has_unbalance:
        by_bus[1].plot(
            places, greatest(unbalance, (1, 2)), "o", color=GREY, ms=size, rasterized=count > _MOST_DOTS
        )
        by_bus[1].set(
            title="Highest unbalance", ylabel="negative sequence [%]", ylim=0, xlim=by_bus[0].get_xlim()
        )
    longest = max(len(str(bus)) for bus in network.buses)
    for each in by_bus:
        canvas.label_ticks(each.xaxis, network.buses, max(120 // min(len(axes), 2) // (longest + 2), 2))
        each.set_xlabel("bus")
    if by_period:
        edges, entries = time_axis(by_period[0], result, periods), {}
        for (number, voltage), colour in zip(phases.items(), SERIES, strict=False):
            entries[f"phase {number}"] = band(
                by_period[0], edges, least(voltage, (0, 2)), greatest(voltage, (0, 2)), colour
            )
        by_period[0].set_title("By period")
        by_period[0].sharey(by_bus[0])
        canvas.legend(by_period[0], entries)
    if by_period and has_unbalance:
        stairs(
            by_period[1], time_axis(by_period[1], result, periods), greatest(unbalance, (0, 2)), color=GREY
        )
        by_period[1].set_title("By period")
        by_period[1].sharey(by_bus[1])
    for each in axes:
        each.use_sticky_edges = False
    return picture
