"""The parts of an inline table's row, which the grammar takes as one token."""

import re
from typing import NamedTuple

_CELL = re.compile(r'\|\s*+((?>(?:"[^"]*+"|[^|#"]++|")*))')
_DASHES = re.compile(r":?-*+:?")


class Row(NamedTuple):
    cells: tuple[str, ...]
    offsets: tuple[int, ...]
    comment: str

    @property
    def is_ruler(self) -> bool:
        """A line under the header, as in Markdown."""
        return any("--" in cell for cell in self.cells) and all(map(_DASHES.fullmatch, self.cells))


def split_row(text: str) -> Row:
    """The closing `|` may be left out."""
    matches, position = [], 0
    while match := _CELL.match(text, position):
        matches.append(match)
        position = match.end()
    matches = matches if matches[-1][1] else matches[:-1]
    cells = tuple(match[1].rstrip() for match in matches)
    return Row(cells, tuple(match.start(1) for match in matches), text[position:].rstrip())
