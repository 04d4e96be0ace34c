"""MATPOWER case files to families of devices, in physical units."""

from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Array, Bools, Floats, Ints
from gridlang.diagnostics import Diagnostic, GridError, Source, Span, error, listing
from gridlang.readers.matlab_case import Case, Sheet, load_case
from gridlang.readers.table import Column, ImportedFamily, ImportedNetwork, Points, Table

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST_COST_COLUMN = 4
# Labels, and the results of an earlier run: leaving them out changes no answer.
_DESCRIPTIVE_FIELDS = {"areas", "bus_name", "gentype", "genfuel", "f", "et", "success", "iterations"}
_FIELD_MEANINGS = {
    "dcline": "DC lines",
    "dclinecost": "costs of DC lines",
    "A": "user constraints",
    "N": "user costs",
    "if": "interface limits",
    "reserves": "reserves",
}
_RAMPS = ("RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q")
_UNRATED = 1e10
"""From here up MATPOWER takes RATE_A as no limit."""
_ADD_TO_MODEL = "state this in the model if it matters to the study"


def read_matpower(source: Source) -> ImportedNetwork:
    """The families `bus`, `line`, `load`, `shunt` and `gen` of a case file."""
    case = load_case(source)
    with np.errstate(all="ignore"):
        return _convert(case)


def _convert(case: Case) -> ImportedNetwork:
    _check_buses(case.bus)
    start, end = _bus_rows(case, case.branch, "F_BUS"), _bus_rows(case, case.branch, "T_BUS")
    site = _bus_rows(case, case.gen, "GEN_BUS")
    kind = case.bus["BUS_TYPE"]
    kept = kind != _ISOLATED
    kept_lines, kept_gens = kept[start] & kept[end], kept[site]
    reference, warnings = _reference_buses(case.bus, site[case.gen["GEN_STATUS"] > 0])
    if not kept.all():
        message = (
            f"isolated buses (type 4) are left out: {listing(_labels(case.bus, 'BUS_I')[~kept])}; "
            f"so are their loads and shunts, {np.sum(~kept_lines)} of the lines "
            f"and {np.sum(~kept_gens)} of the generators"
        )
        warnings.append(_warning(case.bus.first(~kept), message, "give a bus type 1 to keep it"))
    bus = case.bus.where(kept)
    families = (
        _buses(bus, reference[kept]),
        _lines(case, kept_lines, _nominal(case.bus)[end[kept_lines]]),
        _at_buses("load", "Load", bus, "PD", "QD"),
        _at_buses("shunt", "Shunt", bus, "GS", "BS"),
        _generators(case, kept_gens, np.isin(kind[site[kept_gens]], (_PV, _REFERENCE))),
    )
    return ImportedNetwork(families, (*warnings, *_unmodelled(case)))


def _check_buses(bus: Sheet) -> None:
    if not len(bus):
        raise error(bus.span, "mpc.bus has no rows", "give it a row for each bus")
    labels = _labels(bus, "BUS_I")
    order = np.argsort(labels, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(labels[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        message, notes = f"bus {labels[first]} is listed twice", (("first listed here", bus.rows[first]),)
        raise GridError([Diagnostic(bus.rows[second], message, "give each bus its own number", notes)])
    mend = "write 1 (load), 2 (voltage held), 3 (reference) or 4 (isolated)"
    bus.refuse(~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE is not known", mend)
    bus.refuse(bus["BASE_KV"] < 0, "BASE_KV is negative", "write the nominal voltage, or 0 if it is unknown")


def _labels(sheet: Sheet, column: str) -> Ints:
    numbers = sheet[column]
    wrong = (numbers != np.floor(numbers)) | (numbers < 0) | (numbers > 2**53)
    sheet.refuse(wrong, f"{column} is not a bus number", "write a positive whole number")
    return numbers.astype(np.int64)


def _bus_rows(case: Case, sheet: Sheet, column: str) -> Ints:
    """The row of mpc.bus that each entry of a column names."""
    known, wanted = _labels(case.bus, "BUS_I"), _labels(sheet, column)
    order = np.argsort(known)
    rows: Ints = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    if (unknown := known[rows] != wanted).any():
        message = f"{column} names the unknown bus {wanted[unknown.argmax()]}"
        sheet.refuse(unknown, message, "add the bus to mpc.bus, or correct the number")
    return rows


def _reference_buses(bus: Sheet, supplied_rows: Ints) -> tuple[Bools, list[Diagnostic]]:
    """As in MATPOWER, a reference needs a generator, and failing that the first PV bus with one steps in."""
    kind, labels = bus["BUS_TYPE"], _labels(bus, "BUS_I")
    supplied = np.isin(np.arange(len(bus)), supplied_rows)
    reference, idle = (kind == _REFERENCE) & supplied, (kind == _REFERENCE) & ~supplied
    mend = "put a generator in service at a bus of type 3"
    span, cause = bus.span, "no bus is of type 3"
    if idle.any():
        span = bus.first(idle)
        cause = f"reference bus {listing(labels[idle])} has no generator in service"
    if reference.any():
        return reference, [_warning(span, f"{cause}, so it is an ordinary bus", mend)] if idle.any() else []
    if not len(candidates := np.flatnonzero((kind == _PV) & supplied)):
        raise error(span, f"{cause}, and no bus of type 2 with a generator can be the reference", mend)
    reference[candidates[0]] = True
    return reference, [_warning(span, f"{cause}, so bus {labels[candidates[0]]} is the reference", mend)]


def _nominal(bus: Sheet) -> Floats:
    return np.where(bus["BASE_KV"] == 0, 1.0, bus["BASE_KV"])


def _buses(bus: Sheet, reference: Bools) -> ImportedFamily:
    columns = {
        "name": _column(_labels(bus, "BUS_I")),
        "nominal": _column(_nominal(bus), "kV"),
        "vmin": _column(bus.limit("VMIN"), "pu"),
        "vmax": _column(bus.limit("VMAX"), "pu"),
        "reference": _column(reference),
        "start_voltage": _column(bus["VM"], "pu"),
        "start_angle": _column(bus["VA"], "deg"),
    }
    return ImportedFamily("bus", "Bus", Table(columns, bus.rows))


def _lines(case: Case, kept: Bools, nominal: Floats) -> ImportedFamily:
    branch, base_ohms = case.branch.where(kept), nominal**2 / case.base_mva
    r, x, b = branch["BR_R"] * base_ohms, branch["BR_X"] * base_ohms, branch["BR_B"] / base_ohms
    branch.refuse(~np.isfinite(r + x + b), "the impedance is out of range", "check BASE_KV and baseMVA")
    rating, low, high = branch.limit("RATE_A"), branch.limit("ANGMIN"), branch.limit("ANGMAX")
    unset = (low == 0) & (high == 0)
    columns = {
        "name": _column(np.flatnonzero(kept) + 1),
        "from": _column(_labels(branch, "F_BUS")),
        "to": _column(_labels(branch, "T_BUS")),
        "r": _column(r, "ohm"),
        "x": _column(x, "ohm"),
        "b": _column(b, "S"),
        "ratio": _column(np.where(branch["TAP"] == 0, 1.0, branch["TAP"])),
        "shift": _column(branch["SHIFT"], "deg"),
        "rating": _column(np.where((rating == 0) | (rating >= _UNRATED), np.inf, rating), "MVA"),
        "min_angle": _column(np.where(unset | (low <= -360), -np.inf, low), "deg"),
        "max_angle": _column(np.where(unset | (high >= 360), np.inf, high), "deg"),
        "in_service": _column(branch["BR_STATUS"] != 0),
    }
    return ImportedFamily("line", "Line", Table(columns, branch.rows))


def _at_buses(name: str, device: str, bus: Sheet, active: str, reactive: str) -> ImportedFamily:
    bus = bus.where((bus[active] != 0) | (bus[reactive] != 0))
    columns = {
        "bus": _column(_labels(bus, "BUS_I")),
        "p": _column(bus[active], "MW"),
        "q": _column(bus[reactive], "Mvar"),
    }
    return ImportedFamily(name, device, Table(columns, bus.rows))


def _generators(case: Case, kept: Bools, holds_voltage: Bools) -> ImportedFamily:
    gen = case.gen.where(kept)
    columns = {
        "name": _column(np.flatnonzero(kept) + 1),
        "bus": _column(_labels(gen, "GEN_BUS")),
        "in_service": _column(gen["GEN_STATUS"] > 0),
        "pmin": _column(gen.limit("PMIN"), "MW"),
        "pmax": _column(gen.limit("PMAX"), "MW"),
        "qmin": _column(gen.limit("QMIN"), "Mvar"),
        "qmax": _column(gen.limit("QMAX"), "Mvar"),
        "p_set": _column(gen["PG"], "MW"),
        "q_set": _column(gen["QG"], "Mvar"),
        "voltage": _column(gen["VG"], "pu"),
        "holds_voltage": _column(holds_voltage),
    }
    columns |= _capability_columns(gen)
    if len(case.gencost):
        columns |= _cost_columns(case.gencost, kept)
    return ImportedFamily("gen", "Generator", Table(columns, gen.rows))


def _capability_columns(gen: Sheet) -> dict[str, Column]:
    """The sloped sides of a capability curve, or the one line of a dispatchable load's power factor."""
    low: list[Points | None] = [None] * len(gen)
    high = low.copy()
    sloped, is_load, _ = _capabilities(gen)
    for curves, side in ((low, "MIN"), (high, "MAX")):
        rows = gen.where(sloped)
        corners = np.column_stack([rows[name] for name in ("PC1", f"QC1{side}", "PC2", f"QC2{side}")])
        for row, (p1, q1, p2, q2) in zip(np.flatnonzero(sloped), corners.tolist(), strict=True):
            curves[row] = (p1, q1), (p2, q2)
    full_load = np.column_stack([gen.limit("PMIN"), gen.limit("QMIN") + gen.limit("QMAX")])
    for row in np.flatnonzero(is_load):
        low[row] = high[row] = tuple(full_load[row].tolist()), (0.0, 0.0)
    if not any(low):
        return {}
    unit = "MW, Mvar"
    return {
        "follows_curves": _column(sloped | is_load),
        "qmin_curve": Column(low, unit),
        "qmax_curve": Column(high, unit),
    }


def _capabilities(gen: Sheet) -> tuple[Bools, Bools, Bools]:
    """Which generators have a curve, which are loads with a power factor, and which have one that is unsound."""
    first, second, pmin, pmax, qmin, qmax = map(gen.unchecked, ("PC1", "PC2", "PMIN", "PMAX", "QMIN", "QMAX"))
    corners = np.isfinite(
        [gen.unchecked(name) for name in ("PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX")]
    )
    is_load = (pmin < 0) & (pmax == 0) & _any_set(gen, "QMIN", "QMAX")
    sound_load = is_load & ((qmin == 0) | (qmax == 0)) & np.isfinite(pmin + qmin + qmax)
    sloped = (first < second) & corners.all(axis=0) & ~sound_load
    return sloped, sound_load, (is_load & ~sound_load) | ((first != second) & ~sloped)


def _cost_columns(gencost: Sheet, kept: Bools) -> dict[str, Column]:
    if len(gencost) not in (len(kept), 2 * len(kept)):
        message = f"mpc.gencost has {len(gencost)} rows for {len(kept)} generators"
        raise error(gencost.span, message, "give one row for each generator, or two with reactive costs")
    is_active, used = np.arange(len(gencost)) < len(kept), np.resize(kept, len(gencost))
    terms, curves = _costs(gencost.where(used & is_active), highest_order=3)
    columns = {
        "cost_fixed": _column(terms[:, 0], "USD/h"),
        "cost_linear": _column(terms[:, 1], "USD/MWh"),
        "cost_quadratic": _column(terms[:, 2], "USD/MW^2/h"),
        "cost_cubic": _column(terms[:, 3], "USD/MW^3/h"),
        "cost_curve": Column(curves, "MW, USD/h"),
    }
    if is_active.all():
        return columns
    q_terms, q_curves = _costs(gencost.where(used & ~is_active), highest_order=2)
    return columns | {
        "cost_fixed": _column(terms[:, 0] + q_terms[:, 0], "USD/h"),
        "q_cost_linear": _column(q_terms[:, 1], "USD/Mvar/h"),
        "q_cost_quadratic": _column(q_terms[:, 2], "USD/Mvar^2/h"),
        "q_cost_curve": Column(q_curves, "Mvar, USD/h"),
    }


def _costs(cost: Sheet, highest_order: int) -> tuple[Floats, list[Points | None]]:
    """Each row's polynomial terms, from the constant up, and its curve."""
    model, count, numbers = cost["MODEL"], cost["NCOST"], cost.values[:, _FIRST_COST_COLUMN:]
    mend = "write 1 (piecewise linear) or 2 (polynomial)"
    cost.refuse(~np.isin(model, (_PIECEWISE, _POLYNOMIAL)), "the cost MODEL is not known", mend)
    piecewise = model == _PIECEWISE
    length = np.where(piecewise, 2 * count, count)
    wrong = (count != np.floor(count)) | (count < 0) | (length > numbers.shape[1])
    cost.refuse(wrong, "NCOST does not fit the values", "write the number of coefficients or points")
    position = np.arange(numbers.shape[1])
    numbers = np.where(position < length[:, None], numbers, 0.0)
    cost.refuse(np.sum(~np.isfinite(numbers), axis=1) > 0, "a cost is Inf or NaN", "write a number")
    order = np.where(piecewise[:, None], -1, count[:, None] - 1 - position)
    too_high = np.sum((order > highest_order) & (numbers != 0), axis=1) > 0
    cost.refuse(
        too_high, f"the cost is of an order above {highest_order}", "give it as a piecewise linear curve"
    )
    terms = np.stack([np.sum(numbers * (order == k), axis=1) for k in range(highest_order + 1)], axis=1)
    curves: list[Points | None] = [None] * len(cost)
    for row in np.flatnonzero(piecewise).tolist():
        points = numbers[row, : int(length[row])].reshape(-1, 2)
        if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
            message = "a cost curve needs two or more points in order of rising power"
            raise error(cost.rows[row], message, "list them as power, cost, power, cost and so on")
        curves[row] = tuple((power, price) for power, price in points.tolist())
    return terms, curves


def _unmodelled(case: Case) -> Iterator[Diagnostic]:
    for name, span in case.others.items():
        if name not in _DESCRIPTIVE_FIELDS:
            meaning = f" ({_FIELD_MEANINGS[name]})" if name in _FIELD_MEANINGS else ""
            yield _warning(span, f"mpc.{name}{meaning} is not imported", _ADD_TO_MODEL)
    gen, cost = case.gen, case.gencost
    found = (
        (gen, "ramp rates", _any_set(gen, *_RAMPS)),
        (gen, "unsound capability curves and power factors of dispatchable loads", _capabilities(gen)[2]),
        (cost, "start-up and shut-down costs", _any_set(cost, "STARTUP", "SHUTDOWN")),
    )
    for sheet, what, rows in found:
        if rows.any():
            message = f"{what} are not imported ({sheet.name}, row {listing(np.flatnonzero(rows) + 1)})"
            yield _warning(sheet.first(rows), message, _ADD_TO_MODEL)


def _any_set(sheet: Sheet, *columns: str) -> Bools:
    return np.asarray(np.any([sheet.unchecked(column) != 0 for column in columns], axis=0))


def _column(values: Array, unit: str = "") -> Column:
    return Column(values.tolist(), unit)


def _warning(span: Span, message: str, mend: str) -> Diagnostic:
    return Diagnostic(span, message, mend, severity="warning")
