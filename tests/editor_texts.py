"""Texts as an editor holds them, with `‸` for the cursor."""

import random
import re

from grid_texts import ROOT
from lsprotocol import types

from gridlang.lsp import checking, completion, descriptions, navigation, outline, renaming
from gridlang.lsp.findings import placed
from gridlang.lsp.fixes import fixes
from gridlang.lsp.formatting import formatted
from gridlang.lsp.reading import Reading
from gridlang.lsp.workspace import Workspace

MODELS = sorted((ROOT / "models").glob("*.grid"))
FEEDER = """bus 1, 2, "north 1" { nominal = 10 kV }
Substation grid at 1 {}
Line line between (1, 2), (2, "north 1") { r = 1 ohm, x = 1 ohm }
Load load at 2 { p = 1 MW }
"""
_PIECES = [
    *"(){}[]|#\";,.:=~+-*/^%<!'\n\t\r\f\0\u2028\u00a0\ufeff\ud800é😀",
    *(
        "",
        " ",
        "\n\n",
        "..",
        "1e999",
        "0",
        "kW",
        "if",
        "else",
        "in",
        "on",
        "by",
        "bus",
        "self",
        "let ",
        "csv(",
    ),
]


def cursor(text):
    """The text without its mark, and the mark's position in UTF-16."""
    lines = re.split(r"\r\n|\r|\n", text.partition("‸")[0])
    column = len(lines[-1].encode("utf-16-le", "surrogatepass")) // 2
    return text.replace("‸", ""), types.Position(len(lines) - 1, column)


def opened(text, path=None, workspace=None):
    """What a feature is given: the workspace, the document and the position."""
    text, position = cursor(text)
    workspace = workspace or Workspace((path.parent,) if path else ())
    document = workspace.document(path.as_uri() if path else "untitled:1", text)
    return workspace.with_buffers([document]), document, position


def offset(text, position):
    """As the protocol says, with nothing of the server's own."""
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n|\Z)", text)
    units = lines[position.line].rstrip("\r\n").encode("utf-16-le", "surrogatepass")
    assert 2 * position.character <= len(units)
    before = units[: 2 * position.character].decode("utf-16-le", "surrogatepass")
    return sum(map(len, lines[: position.line])) + len(before)


def within(text, place):
    return text[offset(text, place.start) : offset(text, place.end)]


def applied(text, edits):
    changes = [
        (offset(text, each.range.start), offset(text, each.range.end), each.new_text) for each in edits
    ]
    for start, end, new in sorted(changes, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def found(workspace, document, check=checking.quick):
    reading = Reading(workspace, workspace.roots(document)[0])
    return placed(check(reading), reading)


def damaged(text, chance: random.Random):
    """Cut short, or with a few words replaced by stray signs or by other words. The cursor is at the damage."""
    parts = re.findall(r"\w+|\s+|.", text)
    at = chance.randrange(len(parts))
    if chance.random() < 0.3:
        return "".join(parts[: at + 1]) + "‸"
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(parts))
        parts[at] = chance.choice(chance.choice([_PIECES, parts])) + parts[at] * chance.randint(0, 1)
    return "".join([*parts[: at + 1], "‸", *parts[at + 1 :]])


def every_request(workspace, document, position, *, checks=(checking.quick,)):
    """Returns the ranges that the answers give in the document."""
    ranges = [each.text_edit.range for each in completion.complete(workspace, document, position).items[:1]]
    ranges += [each.range for each in formatted(document) or ()]
    ranges += [each.location.range for each in outline.flat_outline(document)]
    ranges += [each.range for each in [descriptions.hover(workspace, document, position)] if each]
    places = navigation.definition(workspace, document, position)
    places += navigation.references(workspace, document, position, with_declarations=True)
    ranges += [each.range for each in places if each.uri == document.uri]
    try:
        renaming.prepare(workspace, document, position)
        ranges += [
            each.range for each in renaming.rename(workspace, document, position, "né").get(document, ())
        ]
    except renaming.Refused:
        pass
    for finding in (each for check in checks for each in found(workspace, document, check)):
        ranges.append(finding.shown(workspace).range)
        ranges += [document.range(fix.span) for fix in fixes(finding.diagnostic, document)]
    return ranges
