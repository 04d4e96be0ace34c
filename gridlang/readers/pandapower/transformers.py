"""Two- and three-winding transformers, by pandapower's T model, as pi sections behind a ratio."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from gridlang.arrays import Complexes
from gridlang.diagnostics import Diagnostic, listing
from gridlang.readers.pandapower.branches import Branch, ends, loading_limit
from gridlang.readers.pandapower.net import Element, Net

SIDES = ("hv", "mv", "lv")


def two_winding(net: Net) -> Iterator[Branch]:
    for trafo in net["trafo"].values():
        for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
            if trafo.in_service and trafo.number(column, 0.5) != 0.5 and _magnetising(trafo, "sn_mva"):
                cause = f"has an uneven split of its leakage ({column}), which gridlang does not model"
                raise trafo.err(cause, "set it to 0.5")
        parallel = trafo.positive("parallel", 1)
        rating = trafo.positive("sn_mva") * parallel
        high, low = (_tap(trafo, side, "tap") * _tap(trafo, side, "tap2") for side in ("hv", "lv"))
        yield _winding(
            "trafo",
            trafo,
            ends(net, trafo, "hv_bus", "lv_bus"),
            levels=(net.nominal(trafo, "hv_bus"), net.nominal(trafo, "lv_bus")),
            rated=(trafo.positive("vn_hv_kv"), trafo.positive("vn_lv_kv")),
            taps=(high, low),
            shift=trafo.number("shift_degree", 0),
            leakage=_short_circuit(trafo, "vk_percent", "vkr_percent") / rating,
            magnetising=_magnetising(trafo, "sn_mva") * parallel,
            ratings=(rating * trafo.positive("df", 1),) * 2,
        )


def three_winding(net: Net, star_buses: Mapping[Element, int]) -> Iterator[Branch]:
    """Three windings that meet at a star point on the high-voltage level."""
    for trafo in net["trafo3w"].values():
        rating = {side: trafo.positive(f"sn_{side}_mva") for side in SIDES}
        # Each short-circuit voltage is between one side and the next, on the smaller of their ratings.
        pairs = [
            _short_circuit(trafo, f"vk_{side}_percent", f"vkr_{side}_percent")
            / min(rating[side], rating[other])
            for side, other in zip(SIDES, ("mv", "lv", "hv"), strict=True)
        ]
        star, level = star_buses[trafo], net.nominal(trafo, "hv_bus")
        loss_side = _loss_side(net, trafo)
        for position, side in enumerate(SIDES):
            bus, tap = net.target(trafo, f"{side}_bus").index, _tap(trafo, side, "tap")
            at_star, at_bus = (1 / tap, 1) if trafo.flag("tap_at_star_point") else (1, tap)
            yield _winding(
                f"trafo3w_{side}",
                trafo,
                (bus, star) if side == "hv" else (star, bus),
                levels=(level, net.nominal(trafo, f"{side}_bus")),
                rated=(trafo.positive("vn_hv_kv"), trafo.positive(f"vn_{side}_kv")),
                taps=(at_bus, at_star) if side == "hv" else (at_star, at_bus),
                shift=trafo.number(f"shift_{side}_degree", 0),
                leakage=sum(pairs) / 2 - pairs[(position + 1) % 3],
                magnetising=_magnetising(trafo, f"sn_{side}_mva") if side == loss_side else 0,
                # A winding's loading is taken at its terminal, not at the star point.
                ratings=(rating[side], math.inf) if side == "hv" else (math.inf, rating[side]),
            )


def zero_sequence(trafo: Element, branch: Branch, scale: float) -> Complexes:
    """Its two-port in that sequence, in siemens on the low level times `scale`.

    It is a T. Each arm leads to its terminal from an earthed star, to earth in a delta, and nowhere otherwise.
    """
    group = re.fullmatch(r"(yn|y|d)(yn|y|d|zn)\d*", str(trafo.cells.get("vector_group", "")).lower())
    if group is None or trafo.number("xn_ohm", 0) or trafo.number("rn_ohm", 0):
        mend = "give it a vector_group such as Dyn, YNyn or Yzn, and no xn_ohm or rn_ohm"
        raise trafo.err("has no connection of its windings that gridlang models by phase", mend)
    if "n" not in group[0]:
        return np.zeros((2, 2), complex)
    for column in ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"):
        if column not in trafo.cells:
            raise trafo.err(
                f"has no {column}, which it needs by phase",
                "fill in its zero-sequence data, as for runpp_3ph",
            )
    total, real = (f"{name}{'0' * bool(trafo.number(f'{name}0_percent'))}_percent" for name in ("vk", "vkr"))
    low = trafo.positive("vn_lv_kv") * abs(_tap(trafo, "lv", "tap") * _tap(trafo, "lv", "tap2"))
    leakage = (
        _short_circuit(trafo, total, real)
        * low**2
        / trafo.positive("sn_mva")
        / trafo.positive("parallel", 1)
        / scale
    )
    core = cmath.rect(
        abs(leakage) * trafo.positive("mag0_percent") / 100, math.atan2(1, trafo.number("mag0_rx"))
    )
    share = min(max(trafo.number("si0_hv_partial"), 1e-6), 1 - 1e-6)
    first, second = share * leakage, (1 - share) * leakage
    if group[2] == "zn":
        # pandapower's own approximation.
        across = first * second + (first + second) * core
        return np.diag([0, 1.1547 * (1 / (across / core + across / second) + first / across)])
    arms = np.array([(group[1] != "y") / first, (group[2] != "y") / second])
    star = np.diag(arms) - np.outer(arms, arms) / (arms.sum() + 1 / core)
    way = math.copysign(1, math.cos(3 * math.radians(branch.shift)))
    turns = np.array([way * (group[1] == "yn") / branch.ratio, group[2] == "yn"])
    return np.asarray(star * np.outer(turns, turns))


def star_admittance(net: Net, trafo: Element) -> complex:
    """The magnetising branch as MVA at 1 pu, where the option `trafo3w_losses` puts it at the star point."""
    if net.option("trafo3w_losses", "hv") != "star":
        return 0
    return _magnetising(trafo, "sn_hv_mva") * (net.nominal(trafo, "hv_bus") / trafo.positive("vn_hv_kv")) ** 2


def ignored_iron_losses(net: Net) -> Iterator[Diagnostic]:
    found = [
        trafo
        for trafo in net["trafo3w"].values()
        if trafo.in_service and _magnetising(trafo, "sn_hv_mva")
        if _loss_side(net, trafo) not in SIDES and not star_admittance(net, trafo)
    ]
    if found:
        message = (
            f"the loss_side of {listing(found, 4)} leaves out pfe_kw and i0_percent, here as in pandapower"
        )
        mend = "name a winding, or call pandapower.set_user_pf_options(net, trafo3w_losses='star')"
        yield Diagnostic(net.span, message, mend, severity="warning")


def _loss_side(net: Net, trafo: Element) -> str:
    """The option counts only if there is no such column, and an empty cell names no winding."""
    default = "" if net.has_column("trafo3w", "loss_side") else str(net.option("trafo3w_losses", "hv"))
    return trafo.choice("loss_side", *SIDES, "star", default=default)


def ignored_taps(net: Net) -> Iterator[Diagnostic]:
    trafos = [*net["trafo"].values(), *net["trafo3w"].values()]
    found = [
        trafo
        for trafo in trafos
        if trafo.in_service and _steps(trafo, "tap") and all(_tap(trafo, side, "tap") == 1 for side in SIDES)
    ]
    if found:
        message = f"tap_pos has no effect on {listing(found, 4)}, here as in pandapower"
        mend = "fill in tap_changer_type, tap_side, tap_step_percent and, at a star point, tap_step_degree"
        yield Diagnostic(net.span, message, mend, severity="warning")


def tap_kind(trafo: Element, prefix: str = "tap") -> str:
    """Before version 3, pandapower had a flag for phase shifters, and every other tap changed the ratio."""
    flag = f"{prefix}_phase_shifter"
    old = ("Ideal" if trafo.flag(flag) else "Ratio") if flag in trafo.cells else ""
    if trafo.table == "trafo3w" and "tap_dependent_impedance" in trafo.cells:
        old = "Ratio"
    return trafo.choice(f"{prefix}_changer_type", "Ratio", "Symmetrical", "Ideal", default=old)


def _steps(trafo: Element, prefix: str) -> float:
    position, neutral = (trafo.number(f"{prefix}_{name}", math.nan) for name in ("pos", "neutral"))
    return 0 if math.isnan(position - neutral) else position - neutral


def _tap(trafo: Element, side: str, prefix: str) -> complex:
    """The factor that a tap changer puts on the rated voltage of one side."""
    steps = _steps(trafo, prefix)
    if not steps or trafo.cells.get(f"{prefix}_side") != side or not (kind := tap_kind(trafo, prefix)):
        return 1
    if trafo.flag("tap_at_star_point") and "tap_step_degree" not in trafo.cells:
        return 1
    change = steps * trafo.number(f"{prefix}_step_percent", 0) / 100
    angle = math.radians(trafo.number(f"{prefix}_step_degree", 0))
    if abs(change) >= 1:
        raise trafo.err(f"is tapped by {change:.0%}", f"check {prefix}_pos and {prefix}_step_percent")
    if kind != "Ideal":
        return 1 + cmath.rect(change, angle)
    if change and angle:
        raise trafo.err("is an ideal phase shifter with steps in both percent and degrees", "clear one")
    return cmath.rect(1, steps * angle + 2 * math.asin(change / 2))


def _short_circuit(trafo: Element, total_column: str, real_column: str) -> complex:
    total, real = trafo.number(total_column), trafo.number(real_column)
    if abs(real) > abs(total):
        raise trafo.err(f"has a {real_column} of {real:g}, which is above its {total_column} of {total:g}")
    return complex(real, math.copysign(math.sqrt(total**2 - real**2), total)) / 100


def _magnetising(trafo: Element, rating_column: str) -> complex:
    """The admittance, as MVA at the rated voltage."""
    iron, total = trafo.number("pfe_kw", 0) / 1000, trafo.number("i0_percent", 0) / 100
    return complex(iron, -math.sqrt(max((total * trafo.number(rating_column)) ** 2 - iron**2, 0)))


def _winding(
    family: str,
    trafo: Element,
    buses: tuple[int, int],
    *,
    levels: tuple[float, float],
    rated: tuple[float, float],
    taps: tuple[complex, complex],
    shift: float,
    leakage: complex,
    magnetising: complex,
    ratings: tuple[float, float],
) -> Branch:
    """`leakage` is per unit on 1 MVA. Half of it lies on each side of the magnetising branch.

    A winding's rated current comes from its rated voltage, whatever the tap.
    """
    high, low = rated[0] * abs(taps[0]), rated[1] * abs(taps[1])
    star_to_delta = 1 + leakage * magnetising / 4
    if not star_to_delta:
        raise trafo.err("has a leakage that cancels its magnetising branch")
    return Branch(
        family,
        trafo,
        *buses,
        impedance=leakage * star_to_delta * low**2,
        charging=magnetising / star_to_delta / low**2,
        ratio=high / low / (levels[0] / levels[1]),
        shift=shift + math.degrees(cmath.phase(taps[0] / taps[1])),
        rated=(ratings[0] / (math.sqrt(3) * rated[0]), ratings[1] / (math.sqrt(3) * rated[1])),
        max_loading=loading_limit(trafo),
        in_service=trafo.in_service,
    )
