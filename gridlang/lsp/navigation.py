"""From a name to its definition, and to its uses in every model that shares its file."""

from collections.abc import Hashable
from pathlib import Path

from lsprotocol import types

from gridlang.diagnostics import Span
from gridlang.lsp.documents import Document, uri_of
from gridlang.lsp.index import Index, indexed, use_at
from gridlang.lsp.uses import Use
from gridlang.lsp.workspace import Workspace


def definition(workspace: Workspace, document: Document, position: types.Position) -> list[types.Location]:
    _, use = use_at(workspace, document, *document.place(position))
    if use and use.role == "file":
        path = Path(document.folder, use.span.text.strip('"'))
        top = types.Range(types.Position(0, 0), types.Position(0, 0))
        return [types.Location(uri_of(path), top)] if workspace.has(path) else []
    symbol = use and use.symbol
    # A parameter that a device takes over from its parent has only one declaration that applies.
    places = symbol.places[: 1 if symbol.owner and symbol.kind == "param" else None] if symbol else ()
    return _locations(workspace, list(places))


def references(
    workspace: Workspace, document: Document, position: types.Position, *, with_declarations: bool
) -> list[types.Location]:
    index, use = use_at(workspace, document, *document.place(position))
    if use is None or use.symbol is None:
        return []
    uses = [each for found in uses_of(workspace, index, use).values() for each in found]
    spans = [each.span for each in uses if with_declarations or each.role != "declaration"]
    return _locations(workspace, [*(use.symbol.places if with_declarations else ()), *spans])


def uses_of(workspace: Workspace, index: Index, use: Use) -> dict[Index, list[Use]]:
    """By model. A word in a shared file ties together what it means in each model that imports the file."""
    found, models = dict[Index, list[Use]](), {index.symbols.reading.root.name: index}
    places, count = {place_of(use.span): use.span}, 0
    while count < len(places):
        count = len(places)
        for name in {span.source.name for span in places.values()}:
            holder = next(each.documents[name] for each in models.values() if name in each.documents)
            for root in workspace.roots(holder):
                models[root.name] = models.get(root.name) or indexed(workspace, root)
        for model in models.values():
            meant = {each.symbol for each in model.uses if each.symbol and place_of(each.span) in places}
            found[model] = [each for each in model.uses if each.symbol in meant]
            places |= {place_of(each.span): each.span for each in found[model]}
    return {model: uses for model, uses in found.items() if uses}


def place_of(span: Span) -> Hashable:
    """The same in every reading of one text."""
    return span.source.name, span.line, span.column


def _locations(workspace: Workspace, spans: list[Span]) -> list[types.Location]:
    found = filter(None, map(workspace.location, spans))
    unique = {(each.uri, each.range.start.line, each.range.start.character): each for each in found}
    return [unique[key] for key in sorted(unique)]
