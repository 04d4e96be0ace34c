"""A load shape of OpenDSS, which repeats when it ends."""

from typing import TypeAlias

import numpy as np
from attrs import frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import Diagnostic


@frozen(eq=False)
class LoadShape:
    """Each value lasts for `interval` hours. With an interval of 0, they stand at `hours`, joined by lines."""

    values: Floats
    interval: float
    hours: Floats

    def means(self, edges: Floats) -> Floats:
        if self.interval <= 0:
            # As OpenDSS takes it, at the end of each period.
            ends = edges[1:] - self.hours[-1] * np.ceil(edges[1:] / max(self.hours[-1], 1e-9) - 1 - 1e-9)
            return np.asarray(np.interp(ends, self.hours, self.values))
        places = (edges / self.interval).round(6)
        turns, within = np.divmod(places, len(self.values))
        if (np.ceil(places[1:]) - np.floor(places[:-1]) <= 1).all():
            return self.values[within[:-1].astype(np.int64)]
        sums = np.append(0, self.values.cumsum())
        return np.asarray(
            np.diff(turns * sums[-1] + np.interp(within, np.arange(len(sums)), sums)) / np.diff(places)
        )


Shapes: TypeAlias = dict[str, tuple[LoadShape, LoadShape] | Diagnostic | None]
"""By name, for active and reactive power; or why it cannot be read; or None if its files are yet to be read."""
