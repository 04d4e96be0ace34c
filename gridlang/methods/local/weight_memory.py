"""The weights that repairs have needed, by equation, period and instance, for later repairs to start from."""

import numpy as np

from gridlang.arrays import Bools, Floats, Ints, max_at
from gridlang.ir import Provenance


class WeightMemory:
    """`tables` outlives the problem, so one scenario, stage or point of a front learns from another."""

    def __init__(self, tables: dict[object, Floats], provenance: Provenance, tags: Ints) -> None:
        self._count, self._groups = len(tags), []
        origins = provenance.origin_index(tags)
        for index in np.unique(origins):
            origin, members = provenance.origins[index], np.flatnonzero(origins == index)
            shape = origin.axes.shape[1:]
            table = tables.setdefault((origin.name, shape), np.zeros(shape))
            self._groups.append((table, members, (tags[members] - provenance.starts[index]) % table.size))

    def recall(self) -> Floats:
        """Zero where nothing is known. A period that has needed no repair borrows from the others."""
        weights = np.zeros(self._count)
        for table, members, places in self._groups:
            weights[members] = np.where(table > 0, table, table.max(axis=0)).ravel()[places]
        return weights

    def keep(self, weights: Floats, chosen: Bools) -> None:
        for table, members, places in self._groups:
            latest = max_at(places[chosen[members]], weights[members][chosen[members]], table.size)
            table.reshape(-1)[latest > 0] = latest[latest > 0]
