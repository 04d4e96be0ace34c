"""What is said of a name, on hover and beside a completion: its unit, its default and its meaning."""

import contextlib

import numpy as np
from lsprotocol import types

from gridlang import units
from gridlang.diagnostics import GridError, listing
from gridlang.lsp.documents import Document, excerpt
from gridlang.lsp.index import use_at
from gridlang.lsp.symbols import Instances, Symbol, Symbols
from gridlang.lsp.uses import Use
from gridlang.lsp.workspace import Workspace
from gridlang.semantics import Value
from gridlang.syntax import tree as t

_WIDEST = 100


def hover(workspace: Workspace, document: Document, position: types.Position) -> types.Hover | None:
    index, use = use_at(workspace, document, *document.place(position))
    if use is None or (symbol := use.symbol) is None:
        return None
    parts = [f"```gridlang\n{signature(symbol)}\n```", meaning(symbol), *_facts(symbol, use, index.symbols)]
    text = "\n\n".join(filter(None, parts))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), document.range(use.span))


def signature(symbol: Symbol) -> str:
    """As it is declared, but for a device's equations."""
    node, name = symbol.nodes[0] if symbol.nodes else None, symbol.name
    if symbol.kind == "argument":
        return f"{name} = {_short(node)}" if node else name
    if symbol.kind == "port":
        return f"{symbol.owner}.{name}"
    match node:
        case t.Definition() | t.Variable():
            value = node.value if isinstance(node, t.Definition) else None
            shown = value.value if value and (node.keyword != "let" or not node.span.source.library) else None
            limits = f" in {_short(node.range)}" if isinstance(node, t.Variable) and node.range else ""
            unit = f": {unit_of(symbol)}" if unit_of(symbol) else ""
            return f"{node.keyword} {name}{unit}{limits}" + (f" = {_short(shown)}" if shown else "")
        case t.Function():
            formals = (word.text + (f" = {_short(value)}" if value else "") for word, value in node.formals)
            return f"function {name}({', '.join(formals)})"
        case t.Family():
            return f"{node.device.text} {name}"
        case t.Statement() | t.Field():
            return _short(node).partition("{")[0].removesuffix(f'"{getattr(node, "doc", "")}"').strip()
    return symbol.signature or name


def unit_of(symbol: Symbol) -> str:
    """The unit or the type that its text gives it."""
    for node in symbol.nodes:
        if isinstance(node, t.Definition) and node.curve_unit and node.unit:
            return f"{node.unit.text} -> {node.curve_unit.text}"
        if isinstance(node, t.Definition | t.Variable):
            measured = node.value if isinstance(node, t.Definition) else None
            if word := node.unit or (measured and measured.unit):
                return word.text
    return ""


def meaning(symbol: Symbol) -> str:
    if symbol.kind == "unit":
        unit = units.parse_unit(symbol.name)
        if symbol.name == units.ANY_CURRENCY:
            return "Whichever currency the value has."
        base, what = units.default_unit(unit.dimension), units.describe(unit.dimension).partition(" (")[0]
        size = f": {unit.scale / base.scale:g} {base.text}".rstrip() if base.text != symbol.name else ""
        return f"{what[0].upper()}{what[1:]}{size}."
    if symbol.kind in ("argument", "port"):
        return f"{'A port' if symbol.kind == 'port' else 'An argument'} of `{symbol.owner}`."
    docs = (getattr(node, "doc", "") or _remark(node) for node in symbol.nodes)
    return symbol.meaning or next(filter(None, docs), "")


def _remark(node: t.Node) -> str:
    """A text on the line after a function, or the comment that ends one of the model's own declarations."""
    span = node.span
    below = span.source.line(span.end_line + 1).strip()
    if isinstance(node, t.Function) and below.startswith('"'):
        return below.strip('"')
    rest = span.source.line(span.end_line)[span.end_column - 1 :].strip()
    return rest.lstrip("# ") if rest.startswith("#") and not span.source.library else ""


def _short(node: t.Node) -> str:
    text = excerpt(node.span)
    return text if len(text) <= _WIDEST else f"{text[:_WIDEST]} ..."


def _facts(symbol: Symbol, use: Use, symbols: Symbols) -> list[str]:
    node = symbol.nodes[0] if symbol.nodes else None
    if symbol.kind == "device" and isinstance(node, t.Device):
        return [_parameters(symbols, Instances(node))]
    if symbol.kind == "family" and (instances := symbols.family(symbol.name)):
        labels = labels_of(symbols, symbol.name)
        count = f"{len(labels):,} `{instances.device.name.text}`, labelled {listing(labels)}." * bool(labels)
        return [instances.device.doc, count]
    if not isinstance(node, t.Definition | t.Variable | t.Field) or symbol.kind == "report":
        return []
    value = _value(symbol, use, symbols)
    unit = unit_of(symbol) or (value.shown_in.text if value else "")
    facts = [f"{'Type' if unit in ('bool', 'binary', 'integer', 'text') else 'Unit'}: `{unit}`"] * bool(unit)
    if isinstance(node, t.Definition) and symbol.kind == "param":
        facts.append(
            f"Default: `{_short(node.value.value)}`" if node.value else "No default: it must be given"
        )
    if value and value.is_constant and value.frame.size == 1 and symbol.kind == "let" and not symbol.owner:
        facts.append(
            f"Value: `{f'{value.numbers.item() / value.shown_in.scale:g} {value.shown_in.text}'.strip()}`"
        )
    facts += [f"A member of `{symbol.owner}`"] * bool(symbol.owner)
    return [". ".join(facts) + "." * bool(facts)]


def _parameters(symbols: Symbols, instances: Instances) -> str:
    rows = [
        (
            f"`{each.name}`",
            unit_of(each),
            f"`{_short(node.value.value)}`" if node.value else "",
            meaning(each),
        )
        for each in symbols.members(instances).values()
        if each.kind == "param" and each.name[0] != "_" and isinstance(node := each.nodes[0], t.Definition)
    ]
    table = [("Parameter", "Unit", "Default", "Meaning"), ("---",) * 4, *rows] if rows else []
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in table)


def _value(symbol: Symbol, use: Use, symbols: Symbols) -> Value | None:
    """The compiler knows the unit that no text states."""
    model, family, found = symbols.model, use.instances and use.instances.family, None
    if unit_of(symbol) and symbol.owner:
        return None
    with contextlib.suppress(GridError, RecursionError, MemoryError), np.errstate(all="ignore"):
        if not symbol.owner and symbol.name in model.names.definitions:
            found = model.named(model.names.definitions[symbol.name].name)
        elif symbol.owner and family in model.names.families:
            built = model.family(family, use.span)
            found = (
                model.members.whole(built, symbol.name) if symbol.name in model.members.names(built) else None
            )
    return found if isinstance(found, Value) else None


def labels_of(symbols: Symbols, family: str) -> tuple[object, ...]:
    with contextlib.suppress(GridError, RecursionError, MemoryError):
        if parts := symbols.model.names.families.get(family):
            return symbols.model.family(family, parts[0].use).labels
    return ()
