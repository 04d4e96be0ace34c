"""Names for columns and rows that people can read and every solver's file reader takes."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from attrs import frozen

from gridlang.arrays import Ints
from gridlang.ir import Element, Program, Provenance

OBJECTIVE = "objective"
_LONGEST = 200  # Readers stop at 255, and suffixes need room.
_UNSAFE = re.compile(r"[^A-Za-z0-9_.]+")
# What an LP reader would take for a number, an exponent or a keyword.
_MISREAD = re.compile(
    r"[\d.]|e[\de]|inf|nan|(e|min|max|(min|max)im(um|i[sz]e)|st|s\.t\.|st\.|subject|such|bounds?|free|gen|generals?"
    r"|int|integers?|bin|binary|binaries|semis?|sos[12]?|end|lazy|user|pwlobj|rhs|range|name|marker)$",
    re.IGNORECASE,
)


@frozen(eq=False)
class Names:
    """`rows` names the program's rows, then its cones."""

    columns: tuple[str, ...]
    rows: tuple[str, ...]


def name_program(program: Program, provenance: Provenance) -> Names:
    row_tags = np.concatenate([program.row_tags, program.cones.tags])
    return Names(names_of(program.column_tags, provenance), names_of(row_tags, provenance))


def names_of(tags: Ints, provenance: Provenance) -> tuple[str, ...]:
    """Such as `cb.position(18,t5,low)`. Where one element has several, the later ones end in `#2`, `#3`."""
    distinct, index = np.unique(tags, return_inverse=True)
    names = [_name(provenance.element(tag)) for tag in distinct.tolist()]
    return _numbered(names[i] for i in index.tolist())


def _name(element: Element) -> str:
    period = None if element.period is None else f"t{element.period}"
    labels = [
        _safe(str(label)) for label in (element.instance, period, element.scenario) if label is not None
    ]
    name = _safe(element.origin.name) + (f"({','.join(labels)})" if labels else "")
    return ("_" + name if _MISREAD.match(name) else name)[:_LONGEST]


def _safe(text: str) -> str:
    """Accents are dropped, and any other letter beyond ASCII is spelt by its code point."""
    if not text.isascii():
        plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in plain)
    return _UNSAFE.sub("_", text) or "_"


def _numbered(names: Iterable[str]) -> tuple[str, ...]:
    counts, unique = {OBJECTIVE: 1}, []
    for name in names:
        counts[name] = counts.get(name, 0) + 1
        unique.append(name if counts[name] == 1 else f"{name}#{counts[name]}")
    return tuple(unique)
