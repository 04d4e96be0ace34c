"""Figures of the network: the feeder, its voltages and its loading."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize

from gridlang.arrays import Floats, Label
from gridlang.diagnostics import error, listing
from gridlang.report import canvas
from gridlang.report.arrays import cube, expected, greatest, least, live_voltage, phase_voltages
from gridlang.report.canvas import BLUE, GREY, RED, Picture, plain
from gridlang.report.diagram import LOADING_COLOURS, VOLTAGE_COLOURS, Diagram, draw_up, voltage_shades
from gridlang.report.phase_plots import voltages_by_phase
from gridlang.report.scene import hardest_case
from gridlang.report.time_plots import band, stairs, time_axis
from gridlang.results import Quantity, ResultRecord

_MOST_LABELLED, _MOST_BARS, _MOST_STEPS = 150, 12, 400


def feeder(
    result: ResultRecord, period: int | None = None, scenario: Label | None = None, phase: int | None = None
) -> Picture | None:
    if (network := result.network) is None:
        return None
    diagram, case, title = draw_up(result, network), list(hardest_case(network.voltage)), []
    for index, (word, axis, given) in enumerate(
        (("period", "time", period), ("scenario", "scenario", scenario))
    ):
        labels = network.voltage.coords.get(axis, ())
        if given is not None and given not in labels:
            mend = f"use one of {listing(labels)}" if labels else "leave it out"
            raise error(None, f"the result has no {word} {given!r}", mend)
        if labels:
            case[index] = case[index] if given is None else labels.index(given)
            title.append(f"{word} {labels[case[index]]}")

    phases = phase_voltages(network) if phase is not None else {}
    if phase is not None:
        if str(phase) not in phases:
            mend = f"use one of {listing(phases)}" if phases else "leave it out"
            raise error(None, f"the result has no phase {phase!r}", mend)
        title.append(f"phase {phase}")

    def now(quantity: Quantity | Floats) -> Floats:
        data = cube(quantity) if isinstance(quantity, Quantity) else quantity
        return data[:, case[0] % data.shape[1], case[1] % data.shape[2]]

    picture, axes, size = map_axes(diagram)
    axes.set_title(plain(", ".join(title)))
    shades = LinearSegmentedColormap.from_list("", VOLTAGE_COLOURS).with_extremes(bad="#999999")
    by_voltage = ScalarMappable(Normalize(0, 1), shades)
    voltage = now(phases.get(str(phase), network.voltage))
    voltage = np.where(voltage > 0, voltage, np.nan)
    shade = voltage_shades(voltage, now(network.vmin), np.nan_to_num(now(network.vmax), nan=np.inf))
    by_loading = ScalarMappable(Normalize(0, 100), LinearSegmentedColormap.from_list("", LOADING_COLOURS))
    closed, loading = now(network.closed) > 0.5, now(network.loading)
    widths = 1 + 3.5 * size * np.sqrt(np.nan_to_num(now(network.apparent_power)) / diagram.most_power)
    if network.lines:
        colours, styles = by_loading.to_rgba(np.nan_to_num(loading)), ["-" if c else ":" for c in closed]
        axes.add_collection(
            LineCollection(diagram.routes, colors=colours, linewidths=widths, linestyles=styles)
        )
    for mark, route in diagram.links:
        alpha, (x, y) = 0.3 if mark.unused else 1, route[len(route) // 2]
        axes.plot(*route.T, color=mark.colour, alpha=alpha)
        axes.text(x, y - 5, plain(mark.device.family), ha="center", size=8, c=mark.colour, alpha=alpha)
    for shape, chosen in (("o", slice(None)), ("s", list(network.sources))):
        colours = by_voltage.to_rgba(shade[chosen])
        x, y = diagram.places[chosen].T
        axes.scatter(
            x, y, 130 * size**2, colours, marker=shape, edgecolors="#333333", linewidths=0.6, zorder=3
        )
    if len(network.buses) <= _MOST_LABELLED:
        for bus, (label, (x, y)) in enumerate(zip(network.buses, diagram.places, strict=True)):
            axes.text(x, y - 13, plain(label), ha="center", size=max(8 * size, 5))
            for row, mark in enumerate(diagram.marks.get(bus, ())):
                name, alpha = plain(mark.device.family), 0.4 if mark.unused else 1
                axes.text(
                    x, y + 23 + 13 * row, name, ha="center", size=max(8 * size, 5), c=mark.colour, alpha=alpha
                )
    bar = picture.colorbar(by_voltage, ax=axes, label="voltage", location="bottom", shrink=0.4, aspect=35)
    bar.set_ticks([0, 0.25, 0.5, 0.75, 1], labels=["under", "vmin", "1 pu", "vmax", "over"])
    if np.isfinite(loading).any():
        picture.colorbar(by_loading, ax=axes, label="loading [%]", location="bottom", shrink=0.4, aspect=35)
    return picture


def map_axes(diagram: Diagram) -> tuple[Picture, Axes, float]:
    """And the share of their full size at which signs fit."""
    left, top, width, height = diagram.box
    picture = Picture(figsize=(canvas.WIDTH, min(canvas.WIDTH * height / width, 9) + 1), layout="constrained")
    axes = picture.add_subplot(xlim=(left, left + width), ylim=(top + height, top), aspect="equal")
    axes.set_axis_off()
    return picture, axes, float(np.clip(900 / max(width, height), 0.3, 1))


def voltages(result: ResultRecord) -> Picture | None:
    if (network := result.network) is None or not np.isfinite(voltage := live_voltage(network)).any():
        return None
    if network.node_voltage is not None:
        return voltages_by_phase(result, network)
    picture, axes = canvas.panels(1 + (voltage.shape[1] > 1), 3.0)
    # A held voltage has equal limits, and a missing limit is far away: neither belongs on the scale.
    vmin, vmax = np.broadcast_arrays(cube(network.vmin), cube(network.vmax))
    vmin, vmax = (
        np.where((vmin < vmax) & (np.abs(limit - 1) < 0.5), limit, np.nan) for limit in (vmin, vmax)
    )
    edges: Floats = np.linspace(-0.5, len(voltage) - 0.5, len(voltage) + 1)
    low, high = least(voltage, (1, 2)), greatest(voltage, (1, 2))
    entries = {}
    if voltage[0].size > 1:
        entries["range"] = band(axes[0], edges, low, high, BLUE)
    means = expected(voltage.mean(axis=1), result)
    if len(voltage) <= _MOST_STEPS:
        (entries["mean" if voltage[0].size > 1 else "voltage"],) = axes[0].plot(means, "o", color=BLUE, ms=3)
    elif voltage[0].size == 1:
        entries["voltage"] = band(axes[0], edges, low, high, BLUE, 1)
    for limit in (greatest(vmin, (1, 2)), least(vmax, (1, 2))):
        entries["limits"] = stairs(axes[0], edges, limit, color=RED, linestyle="--", linewidth=1)
    longest = max(len(str(bus)) for bus in network.buses)
    canvas.label_ticks(axes[0].xaxis, network.buses, max(120 // len(axes) // (longest + 2), 2))
    axes[0].set(title="By bus", xlabel="bus", ylabel="voltage [pu]")
    canvas.legend(axes[0], entries)
    if len(axes) > 1:
        edges = time_axis(axes[1], result, voltage.shape[1])
        entries = {"range": band(axes[1], edges, least(voltage, (0, 2)), greatest(voltage, (0, 2)), BLUE)}
        entries["mean"] = stairs(axes[1], edges, expected(voltage.mean(axis=0), result), color=BLUE)
        fed = np.setdiff1d(np.arange(len(voltage)), network.sources)
        vmin, vmax = vmin[fed], vmax[fed]
        name = (
            "widest limits" if any((least(x, 0) < greatest(x, 0)).any() for x in (vmin, vmax)) else "limits"
        )
        for limit in (least(vmin, (0, 2)), greatest(vmax, (0, 2))):
            level = np.broadcast_to(limit, voltage.shape[1])
            entries[name] = stairs(axes[1], edges, level, color=RED, linestyle="--", linewidth=1)
        axes[1].set_title("By period")
        axes[1].sharey(axes[0])
        canvas.legend(axes[1], entries)
    axes[0].use_sticky_edges = axes[-1].use_sticky_edges = False
    return picture


def loading(result: ResultRecord) -> Picture | None:
    if (network := result.network) is None:
        return None
    peaks = greatest(cube(network.loading), (1, 2))
    lines = [line for line in np.argsort(-peaks)[:_MOST_BARS] if np.isfinite(peaks[line])]
    if not lines:
        return None
    picture, (axes,) = canvas.panels(1, 0.9 + 0.2 * len(lines))
    bars = axes.barh(
        range(len(lines)), peaks[lines], color=[RED if p > 100.01 else GREY for p in peaks[lines]]
    )
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.axvline(100, color=RED, linestyle="--", linewidth=1)
    names = tuple(f"{network.lines[line].family}[{network.lines[line].label}]" for line in lines)
    canvas.label_ticks(axes.yaxis, names, _MOST_BARS)
    axes.invert_yaxis()
    axes.set(title="The most loaded lines", xlabel="highest loading [%]")
    return picture
