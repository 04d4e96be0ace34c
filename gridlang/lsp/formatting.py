"""`gridlang fmt`, as an edit of an open text."""

from lsprotocol import types

from gridlang.diagnostics import GridError
from gridlang.lsp.documents import Document
from gridlang.syntax.formatter import format_source


def formatted(document: Document) -> list[types.TextEdit] | None:
    """None for a text with syntax errors, which its diagnostics already tell of."""
    try:
        text = format_source(document.source)
    except GridError:
        return None
    whole = document.span(1, 0, 0)._replace(end_line=len(document.lines) + 1)
    return [] if text == document.source.text else [document.edit(whole, text)]
