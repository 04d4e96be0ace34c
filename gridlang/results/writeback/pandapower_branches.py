"""Switch states, taps and new or changed lines, written to a pandapower net."""

import cmath
import math

import numpy as np

from gridlang.arrays import Complexes
from gridlang.diagnostics import error
from gridlang.readers.pandapower.branches import Branch
from gridlang.readers.pandapower.net import Element
from gridlang.readers.pandapower.transformers import tap_kind
from gridlang.results.writeback.pandapower_target import Target
from gridlang.results.writeback.snapshot import Section, name_of

_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_LEAST_REACTANCE = 1e-6
"""In pu on 1 MVA, for an ideal transformer."""


def write_branches(target: Target) -> Complexes:
    """Returns, by bus, the charging that the new elements cannot hold themselves."""
    sections = {(s.line.family, s.line.label): s for s in target.snapshot.sections()}
    new: list[tuple[Section, Branch | None]] = []
    if target.original:
        topology = target.original[1]
        for branch in filter(topology.is_kept, topology.branches):
            section = sections.pop((branch.family, branch.element.index), None)
            if not section or [target.buses[bus] for bus in section.line.buses] != [branch.start, branch.end]:
                raise target.mismatch(branch.element)
            if section.closed and not _adjust(target, branch, section):
                _retire(target, branch)
                new.append((section, branch))
            elif section.closed != topology.is_closed(branch):
                _switch(target, branch, section.closed)
    charging = np.zeros(len(target.buses), complex)
    for section, replaced in (*new, *((section, None) for section in sections.values())):
        _create(target, section, replaced, charging)
    return charging


def _same(a: complex, b: complex) -> bool:
    return cmath.isclose(a, b, rel_tol=1e-10, abs_tol=1e-15)


def _adjust(target: Target, branch: Branch, section: Section) -> bool:
    """Whether the element, perhaps with another tap, can stand for the section."""
    pairs = (branch.impedance, section.impedance), (branch.charging, section.charging)
    if not all(_same(*pair) for pair in (*pairs, (branch.shift, section.shift))):
        return False
    if _same(branch.ratio, section.ratio):
        return True
    trafo, factor = branch.element, section.ratio / branch.ratio
    if branch.family in ("trafo", "trafo3w_hv") and (position := _tap_position(trafo, factor)) is not None:
        target.set(trafo, tap_pos=position, tap_changer_type=tap_kind(trafo) or "Ratio")
        return True
    if branch.family != "trafo":
        return False
    if branch.max_loading == math.inf:
        target.set(trafo, vn_hv_kv=trafo.number("vn_hv_kv") * factor)
    elif "tap2_side" in trafo.cells:
        return False
    else:
        # Another rated voltage would move the winding's rated current, and with it the limit.
        target.set(trafo, **_one_step("tap2", factor))
    return True


def _one_step(prefix: str, factor: float) -> dict[str, float | str]:
    """A tap changer on the high-voltage side that scales the ratio by `factor`."""
    position = math.copysign(1, factor - 1)
    cells: dict[str, float | str] = {"side": "hv", "changer_type": "Ratio", "neutral": 0, "min": -1, "max": 1}
    cells |= {"pos": position, "step_percent": 100 * abs(factor - 1), "step_degree": 0}
    return {f"{prefix}_{column}": value for column, value in cells.items()}


def _tap_position(trafo: Element, factor: float) -> int | None:
    """The position of the transformer's own tap changer that scales its ratio by `factor`, if one does."""
    step, neutral = trafo.number("tap_step_percent", 0) / 100, trafo.number("tap_neutral", math.nan)
    in_phase = not (trafo.number("tap_step_degree", 0) or trafo.flag("tap_at_star_point"))
    on_primary = trafo.cells.get("tap_side") == "hv" and tap_kind(trafo) != "Ideal"
    if not (step and in_phase and on_primary) or math.isnan(neutral):
        return None
    # A tap changer with no type, as SimBench has them, has had no effect so far.
    turns = factor * (1 + step * (trafo.number("tap_pos", neutral) - neutral) * bool(tap_kind(trafo)))
    position = neutral + (turns - 1) / step
    whole = round(position)
    in_range = trafo.limit("tap_min", -math.inf) <= whole <= trafo.limit("tap_max", math.inf)
    return whole if in_range and abs(position - whole) < 1e-6 else None


def _retire(target: Target, branch: Branch) -> None:
    element = branch.element
    if element.table in ("trafo3w", "xward"):
        message = f"cannot write {branch.family}[{element.index}] back: {element} cannot take its new values"
        raise error(None, message, "call to_pandapower with no net, which builds a new one")
    target.set(element, **{"closed" if element.table == "switch" else "in_service": False})


def _switch(target: Target, branch: Branch, closed: bool) -> None:
    """An opened branch draws nothing in the model, so it is opened at both ends or taken out of service."""
    element, switches = branch.element, target.net.switch
    if element.table == "switch":
        target.set(element, closed=closed)
        return
    own = (switches.et == _SWITCH_KINDS.get(element.table)) & (switches.element == element.index)
    own &= switches.bus.isin([branch.start, branch.end])
    if element.table == "xward" or (element.table == "trafo3w" and not (own.any() and element.in_service)):
        _retire(target, branch)
    switches.loc[own, "closed"] = closed
    if closed or (switches.bus[own].nunique() < 2 and element.table != "trafo3w"):
        target.set(element, in_service=closed)


def _create(target: Target, section: Section, replaced: Branch | None, charging: Complexes) -> None:
    """An element that stands in for a branch with a limit takes over its rated currents and that limit."""
    net, create, name = target.net, target.pandapower, name_of(section.line)
    start, end = section.line.buses
    buses = target.bus(start, name), target.bus(end, name)
    first, second = target.snapshot.nominal[[start, end]]
    impedance, is_line = section.impedance, section.ratio == 1 and not section.shift and first == second
    rated, max_loading = (section.rating / (math.sqrt(3) * second),) * 2, math.nan
    if replaced and max(*replaced.rated, replaced.max_loading) < math.inf:
        rated, max_loading = replaced.rated, 100 * replaced.max_loading
    if is_line and impedance:
        create.create_line_from_parameters(
            net,
            *buses,
            length_km=1.0,
            r_ohm_per_km=impedance.real,
            x_ohm_per_km=impedance.imag,
            c_nf_per_km=section.charging.imag / (2 * math.pi * net.f_hz) * 1e9,
            g_us_per_km=section.charging.real * 1e6,
            max_i_ka=min(rated),
            max_loading_percent=max_loading,
            name=name,
            in_service=section.closed,
        )
        return
    # The T model of this pi section. A transformer can hold its shunt branch only if that is inductive.
    star_to_delta = 1 + impedance * section.charging / 4
    magnetising = section.charging * star_to_delta * second**2
    if is_line or not (replaced and magnetising.real >= 0 > magnetising.imag):
        half = section.closed * section.charging / 2 * second**2
        charging[start] += half / section.ratio**2
        charging[end] += half
        star_to_delta, magnetising = 1, 0
    if is_line:
        create.create_switch(net, *buses, "b", closed=section.closed, name=name)
        return
    rating = math.sqrt(3) * second * rated[1] if 0 < rated[1] < math.inf else 1.0
    primary, tap = first * section.ratio, {}
    if max_loading > 0:
        primary = rating / (math.sqrt(3) * rated[0])
        tap = _one_step("tap", first * section.ratio / primary)
    percent = (impedance / star_to_delta / second**2 or 1j * _LEAST_REACTANCE) * rating * 100
    create.create_transformer_from_parameters(
        net,
        *buses,
        sn_mva=rating,
        vn_hv_kv=primary,
        vn_lv_kv=second,
        vkr_percent=percent.real,
        vk_percent=math.copysign(abs(percent), percent.imag),
        pfe_kw=1e3 * magnetising.real,
        i0_percent=100 * abs(magnetising) / rating,
        shift_degree=section.shift,
        max_loading_percent=max_loading,
        name=name,
        in_service=section.closed,
        **tap,
    )
