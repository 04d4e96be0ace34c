"""What can stand at the cursor. A stand-in word is put there, and the index tells what it could have been."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator

from lsprotocol import types

from gridlang.lsp import recovery
from gridlang.lsp.descriptions import labels_of, meaning, signature
from gridlang.lsp.documents import Document
from gridlang.lsp.index import Index
from gridlang.lsp.symbols import Symbol
from gridlang.lsp.uses import Use
from gridlang.lsp.workspace import Workspace
from gridlang.semantics.devices import _IN_DEVICE
from gridlang.semantics.namespace import _ONLY_IN_DEVICE
from gridlang.studies.stages import _IN_STAGE

_Kind = types.CompletionItemKind
_STAND_IN = "_at_the_cursor_"
_MOST_ITEMS = 2000
_KINDS = {
    **dict.fromkeys(["function", "builtin"], _Kind.Function),
    **dict.fromkeys(["network", "formulation", "stage", "scenarios"], _Kind.Module),
    **dict.fromkeys(["unit", "type"], _Kind.Unit),
    **dict.fromkeys(["constant", "axis"], _Kind.Constant),
    "device": _Kind.Class,
    "family": _Kind.Struct,
    "param": _Kind.Property,
    "port": _Kind.Reference,
}
_IN_BODY = {
    "device": (*_IN_DEVICE, "lazy", "if"),
    "stage": (*_IN_STAGE, "lazy", "if"),
    "formulation": ("extend",),
}
_Option = tuple[str, types.CompletionItemKind, Symbol | None]


def complete(workspace: Workspace, document: Document, position: types.Position) -> types.CompletionList:
    line, column = document.place(position)
    text, cursor = document.lines[line - 1], column - 1
    code = recovery.without_comment(text[:cursor] + '"' * (text.count('"', 0, cursor) % 2))
    if len(code) < cursor:
        return types.CompletionList(is_incomplete=False, items=[])
    in_text = len(code) > cursor
    start, end = _word(text, cursor, in_text=in_text)
    closing = '"' * (in_text and '"' not in text[end:])
    changed = document.edited([(document.span(line, start, end), _STAND_IN + closing)])
    index, use = _stand_in(workspace, changed, line, start + 1)

    options: list[_Option] = []
    typed, quoted = text[start:cursor], text[text.rfind('"', 0, start) + 1 : start]
    if use and in_text:
        options += _files(document, quoted) if use.role == "file" else _labels(index, use, in_text=True)
    elif not in_text and (not text[:start].endswith(".") or (use and use.role == "member")):
        options += _labels(index, use, in_text=False) if use else ()
        if not typed[:1].isdigit():
            options += _names(use, typed) if use else ()
            options += _keywords(changed, use, line, start)

    matching = options if len(options) <= _MOST_ITEMS else [each for each in options if typed in each[0]]
    unique = {(label, kind): symbol for label, kind, symbol in matching[:_MOST_ITEMS]}
    span, is_followed = document.span(line, start, cursor), text[end:].lstrip().startswith("=")
    items = []
    for order, ((label, kind), symbol) in enumerate(unique.items()):
        is_assigned = symbol and use and not is_followed and _is_assigned(symbol, use)
        items.append(
            types.CompletionItem(
                label,
                kind=kind,
                detail=signature(symbol) if symbol else None,
                documentation=(symbol and meaning(symbol)) or None,
                sort_text=f"{order:04}",
                filter_text=label.strip('"'),
                text_edit=document.edit(span, label + " = " * bool(is_assigned)),
            )
        )
    return types.CompletionList(is_incomplete=len(options) > _MOST_ITEMS, items=items)


def _word(text: str, cursor: int, *, in_text: bool) -> tuple[int, int]:
    """The word around the cursor. Within quotes, that is a label or one part of a path."""
    pattern = r'[^"/\\]*' if in_text else r"[\w%°$€¥£]*"
    before, after = (re.match(pattern, each) for each in (text[:cursor][::-1], text[cursor:]))
    assert before and after
    is_open = in_text and '"' not in text[cursor:]
    # In `5kW`, the word is the unit.
    number = None if in_text else re.match(r"\d+(?=[^\d_])", before[0][::-1])
    return cursor - before.end() + (number.end() if number else 0), cursor + after.end() * (not is_open)


def _stand_in(workspace: Workspace, document: Document, line: int, column: int) -> tuple[Index, Use | None]:
    changed = workspace.with_buffers([document])
    index = Index(changed, changed.roots(document)[0])
    index = index if document.name in index.documents else Index(changed, document)
    return index, index.at(document, line, column + 1)


def _is_assigned(symbol: Symbol, use: Use) -> bool:
    """A field, or an argument of the function that is called, as opposed to one of the function at hand."""
    return use.role == "field" or (symbol.kind == "argument" and symbol.name not in use.arguments)


def _names(use: Use, typed: str) -> Iterator[_Option]:
    if use.role not in _IN_BODY:
        for symbol in use.options():
            is_hidden = symbol.name.startswith("_") and (symbol.is_fixed or symbol.name == recovery.FILLER)
            if _STAND_IN not in symbol.name and (not is_hidden or typed.startswith("_")):
                kind = _KINDS.get(symbol.kind, _Kind.Field if symbol.owner else _Kind.Variable)
                yield symbol.name, kind, symbol


def _labels(index: Index, use: Use, *, in_text: bool) -> Iterator[_Option]:
    for label in labels_of(index.symbols, use.labels) if use.labels else ():
        # A bare word would be taken for a name, if the model has one like it.
        yield str(label) if in_text or isinstance(label, int) else f'"{label}"', _Kind.EnumMember, None


def _keywords(document: Document, use: Use | None, line: int, start: int) -> Iterator[_Option]:
    lines = document.recovered.file.source.text.split("\n")
    before = document.lines[line - 1][:start]
    if "|" in before or not lines[line - 1].startswith(before):
        return
    role = use.role if use else ""
    for word in recovery.words_after("\n".join([*lines[: line - 1], before])):
        if role in _IN_BODY:
            fits = word in _IN_BODY[role]
        else:
            fits = word not in {"top": (*_ONLY_IN_DEVICE, "decide"), "field": ("correlation",)}.get(role, ())
        if fits:
            yield word, _Kind.Keyword, None


def _files(document: Document, folder: str) -> list[_Option]:
    with contextlib.suppress(OSError, ValueError), os.scandir(document.folder / folder) as entries:
        shown = (
            each for each in itertools.islice(entries, 10 * _MOST_ITEMS) if not each.name.startswith(".")
        )
        return sorted((each.name, _Kind.Folder if each.is_dir() else _Kind.File, None) for each in shown)
    return []
