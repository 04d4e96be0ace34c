"""A new name for one of the model's own, given only if every other word then means what it did."""

import re
from collections import defaultdict
from collections.abc import Iterable

from lsprotocol import types

from gridlang.diagnostics import Span
from gridlang.lsp import checking
from gridlang.lsp.documents import Document
from gridlang.lsp.index import Index, use_at
from gridlang.lsp.names import FUNCTIONS, VALUES
from gridlang.lsp.navigation import place_of, uses_of
from gridlang.lsp.reading import Reading
from gridlang.lsp.recovery import without_comment
from gridlang.lsp.symbols import Symbol
from gridlang.lsp.uses import Use
from gridlang.lsp.workspace import Workspace
from gridlang.semantics import library
from gridlang.syntax import tree as t

_Changes = dict[Document, list[tuple[Span, str]]]


class Refused(Exception):
    """Its text tells the user why, and what to do."""


def prepare(workspace: Workspace, document: Document, position: types.Position) -> types.Range | None:
    _, use = use_at(workspace, document, *document.place(position))
    if use is None or use.symbol is None:
        return None
    _require_own(use.symbol)
    return document.range(use.span)


def rename(
    workspace: Workspace, document: Document, position: types.Position, name: str
) -> dict[Document, list[types.TextEdit]]:
    index, use = use_at(workspace, document, *document.place(position))
    if use is None or (symbol := use.symbol) is None:
        raise Refused("there is no name here to change")
    _require_own(symbol)
    if name == symbol.name:
        return {}
    _require_free(name, symbol)
    found = uses_of(workspace, index, use)
    for model, uses in found.items():
        _require_readable(model, symbol.name)
        for each in uses:
            _require_own(each.symbol or symbol)
    changes = _changes(found, symbol, name)
    after = workspace.with_buffers(holder.edited(own) for holder, own in changes.items())
    for model in found:
        _require_same_meaning(model, after, symbol, name)
    return {holder: [holder.edit(*each) for each in own] for holder, own in changes.items()}


def _require_own(symbol: Symbol) -> None:
    if symbol.is_fixed:
        home = "the library or the network" if symbol.places else "the language"
        raise Refused(f"'{symbol.name}' has its name from {home}; only the model's own names can be changed")


def _require_free(name: str, symbol: Symbol) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise Refused(f"'{name}' is not a name; use letters, digits and '_', and start with a letter")
    taken: Iterable[str] = ()
    if symbol.kind in ("device", "function", "formulation"):
        taken = [*library.names(symbol.kind), *(FUNCTIONS if symbol.kind == "function" else ())]
    elif symbol.kind in ("param", "series", "let", "var", "objective", "family") and not symbol.owner:
        taken = VALUES
    if name in taken:
        raise Refused(
            f"'{name}' is a name of the library or the language, which it would hide; choose another"
        )


def _require_readable(model: Index, name: str) -> None:
    """A use in the part of a line that could not be read would be missed."""
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    for holder in model.documents.values():
        file = holder.recovered.file
        read = file.source.text.split("\n")
        covered = {line for each in file.statements for line in range(each.span.line, each.span.end_line + 1)}
        for number, line in enumerate(holder.lines if holder.parsed.errors else (), 1):
            kept = without_comment(read[number - 1]) if number in covered else ""
            if len(word.findall(without_comment(line))) > len(word.findall(kept)):
                where = holder.path.name if holder.path else holder.name
                raise Refused(
                    f"line {number} of {where} has '{name}' but cannot be read; mend its error first"
                )


def _changes(found: dict[Index, list[Use]], symbol: Symbol, name: str) -> _Changes:
    changes: _Changes = defaultdict(list)
    done = set()
    for model, uses in found.items():
        texts = dict.fromkeys((each.span for each in uses), name)
        # `on Pump` also declares the port `pump`, which must be written out if either is to change alone.
        for device in (each for each in model.symbols.statements if isinstance(each, t.Device)):
            if device.base and device.ports and device.ports[0].span == device.base.span:
                if device.base.span in texts:
                    texts[device.base.span] = f"{device.ports[0].text}: {name}"
                elif symbol.kind == "port" and any(
                    each.symbol and device in each.symbol.nodes for each in uses
                ):
                    texts[device.base.span] = f"{name}: {device.base.text}"
        for span, text in texts.items():
            if place_of(span) not in done:
                done.add(place_of(span))
                changes[model.documents[span.source.name]].append((span, text))
    return changes


def _require_same_meaning(before: Index, workspace: Workspace, symbol: Symbol, name: str) -> None:
    old = before.symbols.reading
    root = workspace.buffers.get(old.root.name, old.root)
    after = Index(workspace, root)
    for holder in after.documents.values():
        if len(holder.parsed.errors) > len(old.documents.get(holder.name, holder).parsed.errors):
            raise Refused(f"'{name}' is a keyword where '{symbol.name}' stands; choose another name")
    meanings = [_meanings(each) for each in (before, after)]
    if [first for first, _ in meanings[0]] != [first for first, _ in meanings[1]]:
        pairs = zip(*meanings, strict=False)
        span = next((one[1].span for one, other in pairs if one[0] != other[0]), symbol.places[0])
        raise Refused(f"'{name}' would clash with another name, as on line {span.line}; choose another")
    # The index does not see a heading in a data file, or the members that a model leaves unnamed.
    errors = [
        [each for each in checking.quick(reading) if each.severity == "error"]
        for reading in (Reading(old.workspace, old.root), Reading(workspace, root))
    ]
    if len(errors[1]) > len(errors[0]):
        known = {each.message for each in errors[0]}
        new = next((each for each in errors[1] if each.message not in known), errors[1][0])
        raise Refused(
            f"the name '{name}' would bring an error: {new.message}; change it by hand, or choose another"
        )


def _meanings(index: Index) -> list[tuple[int | None, Use]]:
    """Each use, with the position of the first that has its symbol."""
    firsts: dict[Symbol, int] = {}
    uses = (
        each
        for each in index.uses
        if not (each.role == "declaration" and each.symbol and each.symbol.kind == "port")
    )
    return [(firsts.setdefault(use.symbol, at) if use.symbol else None, use) for at, use in enumerate(uses)]
