"""The load shapes in OpenDSS's engine, and the expressions by which loads and plants follow them."""

import numpy as np

from gridlang.diagnostics import Diagnostic, GridError
from gridlang.readers.opendss.engine import Engine, Properties, Row
from gridlang.readers.opendss.load_shape import LoadShape, Shapes


def read_shapes(engine: Engine) -> Shapes:
    found: Shapes = {}
    for shape in engine.circuit.LoadShapes:
        name = shape.Name.lower()
        if name in engine.replay.unread:
            found[name] = engine.replay.unread[name]
        elif not shape.Npts or not np.isfinite(active := np.array(shape.Pmult, float)).all():
            mend = "give it numbers in 'mult' or in a file"
            found[name] = Diagnostic(
                engine.where(f"loadshape.{name}"), f"the load shape '{name}' has no values", mend
            )
        else:
            reactive, hours = np.array(shape.Qmult, float), np.array(shape.TimeArray, float)
            has_reactive = len(reactive) == len(active) > 1 or reactive.any()
            found[name] = (
                LoadShape(active, shape.HrInterval, hours),
                LoadShape(reactive if has_reactive else active, shape.HrInterval, hours),
            )
    return found


def profiles(engine: Engine, name: str, given: Properties, power: complex) -> Row:
    """A shape of actual powers is divided by the element's own."""
    daily, yearly, duty = (given.text(kind) for kind in ("daily", "yearly", "duty"))
    if not (short := daily or yearly or duty):
        return {}
    long, shapes = yearly or short, engine.circuit.LoadShapes
    arguments, actual = f'"{short}"' + f', yearly = "{long}"' * (long != short), set()
    for each in {short, long}:
        shapes.Name = each
        actual.add(bool(shapes.UseActual) and not name.startswith("pvsystem."))
        if shapes.UseActual and isinstance(failure := engine.replay.unread.get(each), Diagnostic):
            raise GridError([failure])
    has_reactive = bool({short, long} & engine.replay.with_reactive) and not name.startswith("pvsystem.")
    if True not in actual:
        bases = "", ""
    elif len(actual) == 1 and power.real and (power.imag or not has_reactive):
        bases = f", base = {power.real!r}", f", base = {power.imag!r}"
    else:
        engine.remark(
            "these follow no load shape, as theirs mix actual powers with factors, or their kW is 0", name
        )
        return {}
    engine.active(name)
    row: Row = {"profile": f"loadshape({arguments}{bases[0]})"}
    return row | (
        {"reactive_profile": f"loadshape({arguments}, reactive = true{bases[1]})"} if has_reactive else {}
    )
