"""Members that the library has gained since the first release. A model that uses such a name keeps its own meaning."""

from collections.abc import Iterable, Set
from typing import Any

from attrs import evolve, fields

from gridlang.syntax import tree as t

_ADDED = """
    may_be_dead energised island_source forms_island whole dropped volt_var volt_watt
    rated_current current_factor_from current_factor_to length type failure_rate repair_time moved
    constant_impedance constant_current constant_impedance_q constant_current_q
    follows_curves qmin_curve qmax_curve may_stop start_cost min_up min_down was_running running starts
"""
ADDED = frozenset(_ADDED.split())


def taken(statements: Iterable[t.Statement]) -> frozenset[str]:
    """Those that the model itself adds to a device or a family, and the private names that it adds."""
    found: list[t.Node] = []
    for node in t.walk(tuple(each for each in statements if not each.span.source.library)):
        if isinstance(node, t.Device) and (node.keyword == "extend" or node.attachment == "is"):
            declared = (each for each in t.walk(node.body) if isinstance(each, t.Declaration))
            found += [each.name for each in declared if each.keyword != "param" or each.name.text != "_sign"]
        elif isinstance(node, t.Field) and node.kind == "let":
            found.append(node.target)
    names = (each.text for each in found if isinstance(each, t.Word))
    return frozenset(name for name in names if name in ADDED or name.startswith("_"))


def aside(name: str, names: Set[str]) -> str:
    """The private name that the library's member goes by while the model has taken its own."""
    return f"_library_{name}" if name in names else name


def stepped_aside(node: Any, names: Set[str]) -> Any:
    """A copy of the library's text that uses those private names."""
    if isinstance(node, t.Word):
        return evolve(node, text=aside(node.text, names))
    if isinstance(node, t.Call):
        return evolve(node, arguments=stepped_aside(node.arguments, names))
    if isinstance(node, t.Node):
        return evolve(
            node, **{f.name: stepped_aside(getattr(node, f.name), names) for f in fields(type(node))[1:]}
        )
    return tuple(stepped_aside(each, names) for each in node) if isinstance(node, tuple) else node
