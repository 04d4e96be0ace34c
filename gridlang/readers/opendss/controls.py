"""Regulators and capacitor controls, as they stand after OpenDSS's snapshot."""

import math

from gridlang.readers.opendss.engine import Engine, Properties, Row, Unmodelled, label

_HELD = "gridlang does not run {}, so these stay where OpenDSS's snapshot leaves them"


def _acts(engine: Engine) -> bool:
    return int(engine.circuit.Solution.ControlMode) >= 0


def regulators(engine: Engine) -> dict[str, tuple[str, Row]]:
    """By transformer, the control's name and its row. The engine's transformers are left at tap 0."""
    found: dict[str, tuple[str, Row]] = {}
    for name in engine.of_kind("regcontrol"):
        given = Properties(engine.active(name))
        transformer, winding = f"transformer.{given.text('transformer')}", int(given["tapwinding"])
        if transformer not in engine.names or transformer in found or winding > 2:
            engine.remark(
                _HELD.format("a second control, or one of a third winding or an autotransformer"), name
            )
            continue
        special = [each for each in ("vlimit", "ldc_z") if given[each]] + ["cogen"] * given.says("cogen")
        special += ["bus"] * bool(given.text("bus")) + ["ptphase"] * (not given.text("ptphase").isdigit())
        special += ["tapwinding"] * (winding != given["winding"])
        row: Row = {"name": label(transformer), "transformer": label(transformer), "winding": winding}
        scale, phase = given["ptratio"], 1 if special else int(given["ptphase"])
        row |= {
            "automatic": _acts(engine) and not special,
            "target": given["vreg"] * scale / 1e3,
            "band": given["band"] * scale / 1e3,
            "drop_r": given["r"] * scale / given["ctprim"],
            "drop_x": given["x"] * scale / given["ctprim"],
            "delay": given["delay"],
            "phase": phase,
            "_most_steps": given["maxtapchange"],
            "_reverses_at": given["revthreshold"] if given.says("reversible") else math.inf,
        }
        if special and _acts(engine):
            engine.remark(_HELD.format(f"a regulator's '{special[0]}'"), name)
        found[transformer] = name, row | _taps(engine, transformer, winding, phase)
    return found


def _taps(engine: Engine, name: str, winding: int, phase: int) -> Row:
    (unit := engine.circuit.Transformers).Name = name.partition(".")[2]
    unit.Wdg, count = winding, engine.circuit.ActiveCktElement.NumPhases
    step = (unit.MaxTap - unit.MinTap) / max(unit.NumTaps, 1) or 0.00625
    tap, lowest, highest = (
        round((each - 1) / step, 9) + 0.0 for each in (unit.Tap, unit.MinTap, unit.MaxTap)
    )
    row: Row = {
        "step": 100 * step,
        "tap": tap,
        "min_tap": min(math.ceil(lowest), math.floor(tap)),
        "max_tap": max(math.floor(highest), math.ceil(tap)),
        "_return": (phase % count if count > 2 else phase) + 1 if unit.IsDelta else count + 1,
        "_rated": unit.kV / (3**0.5 if count > 1 and not unit.IsDelta else 1),
    }
    unit.Tap = 1
    return row


def closed_banks(engine: Engine) -> dict[str, bool]:
    """Whether each capacitor is in."""
    found = {}
    for name in engine.of_kind("capacitor"):
        given = Properties(element := engine.active(name))
        found[name] = "1" in given.text("states") and not element.IsOpen(1, 0)
    return found


def switch_bank(engine: Engine, name: str, closed: bool) -> None:
    states = " ".join(str(int(closed)) * int(Properties(engine.active(name))["numsteps"]))
    engine.run(f'edit "{name}" states=[{states}]', *[f'close "{name}" 1'] * closed)


def capacitor_control(engine: Engine, name: str, banks: set[str], branches: set[str]) -> Row | None:
    """None if it is not run. `banks` and `branches` are those that the network has."""
    given = Properties(engine.active(name))
    kind, bank, watched = given.text("type"), f"capacitor.{given.text('capacitor')}", given.text("element")
    try:
        if kind not in ("voltage", "current", "kvar"):
            raise Unmodelled(f"a capacitor control by {kind}")
        if not (given.text("ptphase") + given.text("ctphase")).isdigit() or given.text("vbus"):
            raise Unmodelled("a capacitor control's 'vbus', or a phase that is no number")
        if bank not in banks or (watched not in branches and (watched != bank or kind != "voltage")):
            raise Unmodelled(
                "the control of a bank in steps or of no plain bank, or one that watches no branch"
            )
    except Unmodelled as what:
        engine.remark(_HELD.format(what), name)
        return None
    volts, on, off = given["ptratio"] / 1e3, given["onsetting"], given["offsetting"]
    row: Row = {
        "name": label(name),
        "bank": label(bank),
        "automatic": _acts(engine),
        "watches": watched.replace("autotrans.", "transformer.") * (watched != bank),
        "side": int(given["terminal"]),
        "phase": int(given["ptphase"]),
        "current_phase": int(given["ctphase"]),
        "delay": given["delay"],
        "delay_off": given["delayoff"],
    }
    if kind == "voltage":
        return row | {"on_below": on * volts, "off_above": off * volts}
    if given.says("voltoverride"):
        row |= {"on_below": given["vmin"] * volts, "off_above": given["vmax"] * volts}
    if kind == "current":
        return row | {"on_current": on * given["ctratio"], "off_current": off * given["ctratio"]}
    return row | {"on_reactive": on, "off_reactive": off}
