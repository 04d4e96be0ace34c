"""Whether two printed outputs say the same, apart from timings and a solver's noise."""

import math
import re

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_UNSTEADY = re.compile(r"(?<=; )[\d.]+(?= s$)|(?<=\(gap )[\d.]+|(?<=at most )\d\.\de[-+]\d+(?= pu)")
_UNSTEADY_COLUMNS = ("seconds", "gap [%]")
_NOISE, _NEAR_ZERO = 1e-4, 1e-5
_GAP = 1e-3
"""A bound may end anywhere within the default gap."""


def agree(shown: str, printed: str) -> bool:
    ours, theirs = _steady(shown), _steady(printed)
    return len(ours) == len(theirs) and all(map(_lines_agree, ours, theirs))


def _steady(text: str) -> list[str]:
    lines, skipped = [], []
    for line in text.splitlines():
        cells = re.split(r" {2,}", _UNSTEADY.sub("", line).strip())
        if "seconds" in cells or not line or line.startswith("$ "):
            skipped = [at for at, cell in enumerate(cells) if cell in _UNSTEADY_COLUMNS]
            lines.append(" ".join(cells))
        else:
            lines.append(" ".join(cell for at, cell in enumerate(cells) if at not in skipped))
    return lines


def _lines_agree(shown: str, printed: str) -> bool:
    ours, theirs = _NUMBER.split(shown), _NUMBER.split(printed)
    tolerance = _GAP if shown.startswith("Bound") else _NOISE
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(one), float(other), rel_tol=tolerance, abs_tol=_NEAR_ZERO)
        for one, other in zip(ours[1::2], theirs[1::2], strict=True)
    )
