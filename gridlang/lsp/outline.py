"""A file's declarations, as a tree."""

from collections.abc import Iterable, Iterator

from lsprotocol import types

from gridlang.diagnostics import Span
from gridlang.lsp.documents import Document, excerpt
from gridlang.lsp.recovery import FILLER
from gridlang.lsp.symbols import flattened, name_of
from gridlang.syntax import tree as t

_Kind = types.SymbolKind
_KINDS = {
    **dict.fromkeys(["device", "extend"], _Kind.Class),
    **dict.fromkeys(["formulation", "stage"], _Kind.Namespace),
    **dict.fromkeys(["network", "import"], _Kind.Module),
    **dict.fromkeys(["constraint", "relax"], _Kind.Boolean),
    **dict.fromkeys(["minimize", "maximize", "objective"], _Kind.Event),
    "family": _Kind.Struct,
    "function": _Kind.Function,
    "param": _Kind.Constant,
    "scenarios": _Kind.Enum,
    "series": _Kind.Array,
}
_LONGEST_TITLE = 60


def outline(document: Document) -> list[types.DocumentSymbol]:
    return list(_entries(document, document.recovered.file.statements))


def flat_outline(document: Document) -> list[types.SymbolInformation]:
    """For an editor that takes no tree."""

    def below(
        entries: Iterable[types.DocumentSymbol], parent: str | None
    ) -> Iterator[types.SymbolInformation]:
        for each in entries:
            place = types.Location(document.uri, each.range)
            yield types.SymbolInformation(
                location=place, name=each.name, kind=each.kind, container_name=parent
            )
            yield from below(each.children or (), each.name)

    return list(below(outline(document), None))


def _entries(document: Document, body: Iterable[t.Statement]) -> Iterator[types.DocumentSymbol]:
    def entry(
        name: str, kind: types.SymbolKind, whole: Span, own: Span, detail: str = ""
    ) -> types.DocumentSymbol:
        return types.DocumentSymbol(name, kind, document.range(whole), document.range(own), detail or None)

    for statement in flattened(body):
        span, keyword, kind = statement.span, statement.keyword, _KINDS.get(statement.keyword, _Kind.Variable)
        if word := name_of(statement):
            detail = statement.device.text if isinstance(statement, t.Family) else keyword
            found = entry(word.text, kind, span, word.span, detail)
        elif keyword in ("extend", "formulation", "network", "import", "time", "minimize", "maximize"):
            found = entry(excerpt(span).partition("{")[0].strip()[:_LONGEST_TITLE], kind, span, span)
        else:
            continue
        children = list(_entries(document, getattr(statement, "body", None) or ()))
        if isinstance(statement, t.Family | t.Scenarios):
            fields = statement.fields
            children += [
                entry(each.label.strip() or '""', _Kind.EnumMember, each.span, each.span)
                for each in fields.cases
            ]
            children += [
                entry(each.target.text, _Kind.Variable, each.span, each.target.span, "let")
                for each in fields.fields
                if each.kind == "let" and isinstance(each.target, t.Word)
            ]
        found.children = children or None
        if found.name != FILLER:
            yield found
