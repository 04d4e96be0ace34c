"""Everything in a net that would change its power flow and that gridlang does not model."""

from collections.abc import Iterator

from attrs import evolve

from gridlang.diagnostics import Diagnostic, GridError, error, listing
from gridlang.readers.pandapower.injections import zip_shares
from gridlang.readers.pandapower.net import Element, Net

_MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "storage"),
    *("load", "shunt", "ward", "xward", "poly_cost", "pwl_cost"),
)
_DESCRIPTIVE = ("measurement", "group", "loadcases", "substation", "protection", "output_writer")
_DESCRIPTIVE_PARTS = ("geodata", "characteristic", "capability_curve")
_MEANINGS = {
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
    "bus_dc": "DC buses",
    "controller": "controllers",
    "dcline": "DC links",
    "line_dc": "DC lines",
    "motor": "motors",
    "ssc": "static synchronous compensators",
    "svc": "voltage-regulating var compensators",
    "tcsc": "controlled series capacitors",
    "vsc": "voltage source converters",
}
_BY_PHASE = "read the net by phase: write 'by phase' after its name, or pass '--by-phase'"
_TAP_TABLES = {
    "tap_dependency_table": "tap characteristics",
    "tap2_dependency_table": "tap characteristics",
    "tap_dependent_impedance": "tap characteristics",
}
_FEATURES = {
    "trafo": _TAP_TABLES,
    "trafo3w": _TAP_TABLES,
    "shunt": {"step_dependency_table": "step characteristics"},
}
_OPTIONS: dict[str, tuple[object, ...]] = {
    "calculate_voltage_angles": (True, "auto"),
    "consider_line_temperature": (False,),
    "distributed_slack": (False,),
    "enforce_p_lims": (False,),
    "enforce_q_lims": (False,),
    "neglect_open_switch_branches": (False,),
    "switch_rx_ratio": (2,),
    "tdpf": (False,),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_loading": ("current", "power"),
    "trafo_model": ("t",),
}


def refuse_unmodelled(net: Net, others: tuple[str, ...] = ()) -> None:
    for name in _MODELLED:
        if name in net.settings:
            raise error(net.span, f"'{name}' is not a table", "save the network again with pandapower")
    if errors := [*_tables(net, others), *_features(net), *_options(net)]:
        raise GridError(errors)


def _tables(net: Net, others: tuple[str, ...]) -> Iterator[Diagnostic]:
    for name in net.frames:
        is_result = name.startswith(("res_", "_"))
        if (
            is_result
            or name in (*_MODELLED, *_DESCRIPTIVE, *others)
            or any(p in name for p in _DESCRIPTIVE_PARTS)
        ):
            continue
        # Users keep their own tables in a net. Only an element has a service flag.
        if name in _MEANINGS or _has_service_flag(net, name):
            found = [element for element in net[name].values() if element.in_service]
            for refusal in _refusal(found, _MEANINGS.get(name, f"elements of the table '{name}'")):
                yield evolve(refusal, mend=_BY_PHASE) if name.startswith("asymmetric") else refusal


def _has_service_flag(net: Net, table: str) -> bool:
    try:
        return net.has_column(table, "in_service")
    except GridError:
        # A table with several levels of index, which no element has.
        return False


def _features(net: Net) -> Iterator[Diagnostic]:
    for table, columns in _FEATURES.items():
        for column, meaning in columns.items():
            found = [each for each in net[table].values() if each.in_service and each.cells.get(column)]
            yield from _refusal(found, meaning, column)
    varying = [each for each in net["load"].values() if each.in_service and any(zip_shares(each).values())]
    yield from _refusal(
        [each for each in varying if each.flag("controllable")],
        "controllable loads that follow the voltage",
        "controllable",
    )
    # Adding a row can make pandapower set the flag on all the others, which name no curve.
    flag, curve = "reactive_capability_curve", "id_q_capability_characteristic"
    for table in ("gen", "sgen"):
        found = [e for e in net[table].values() if e.in_service and e.cells.get(flag) and curve in e.cells]
        yield from _refusal(found, "reactive capability curves", flag)


def _options(net: Net) -> Iterator[Diagnostic]:
    for name, allowed in _OPTIONS.items():
        if (value := net.option(name, allowed[0])) not in allowed:
            message = f"gridlang does not model the power flow option {name} = {value!a:.40}"
            yield Diagnostic(net.span, message, "remove it from net.user_pf_options")


def _refusal(found: list[Element], meaning: str, column: str = "") -> Iterator[Diagnostic]:
    if found:
        mend = f"clear the column {column}" if column else "take them out of service in pandapower"
        message = f"gridlang does not model {meaning}: {listing(found, 4)}"
        yield Diagnostic(found[0].span, message, f"{mend}, and state in the model what they should do")
