"""How far a power flow is from each limit of the network, for searches that try many flows."""

import numpy as np
from attrs import evolve, fields, frozen

from gridlang.arrays import Array, Floats, Ints
from gridlang.powerflow.flow import Flow, Grid


@frozen(eq=False)
class Limits:
    """By operating point, or with one row for all. Currents are powers at 1 pu of the bus at that end.

    The last five are by bus, and limit what a slack bus supplies beside what else stands there.
    """

    vmin: Floats
    vmax: Floats
    rating: Floats
    from_current: Floats
    to_current: Floats
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    source_rating: Floats

    def at(self, points: Ints) -> "Limits":
        return Limits(*(_rows(getattr(self, each.name), points) for each in fields(Limits)))

    def excess(self, grid: Grid, flow: Flow, base: float) -> dict[str, Floats]:
        """For each kind that has a limit: voltages in pu, and the rest as shares. NaN without a solution."""
        size = np.abs(flow.voltage)
        live = np.where(flow.energised, size, 1)
        found = {"vmin": (self.vmin - size) * flow.energised, "vmax": size - self.vmax}
        sent, received = np.abs(flow.from_power), np.abs(flow.to_power)
        if np.isfinite(self.rating).any():
            found["rating"] = np.maximum(sent, received) / self.rating - 1
        if np.isfinite(np.minimum(self.from_current, self.to_current)).any():
            sent, received = sent / live[:, grid.from_bus], received / live[:, grid.to_bus]
            found["current"] = np.maximum(sent / self.from_current, received / self.to_current) - 1
        at = np.flatnonzero(grid.slack)
        supplied = flow.injection[:, at] - grid.injection[:, at]
        beyond = [
            self.pmin[:, at] - supplied.real,
            supplied.real - self.pmax[:, at],
            self.qmin[:, at] - supplied.imag,
            supplied.imag - self.qmax[:, at],
            np.abs(supplied) - self.source_rating[:, at],
        ]
        found["source"] = np.maximum(np.hstack(beyond) / base, -1e9)
        return found


def grid_at(grid: Grid, points: Ints) -> Grid:
    names = ("impedance", "charging", "tap", "closed", "shunt", "injection", "voltage")
    forming = None if grid.forming is None else _rows(grid.forming, points)
    return evolve(grid, forming=forming, **{name: _rows(getattr(grid, name), points) for name in names})


def _rows(values: Array, points: Ints) -> Array:
    return values if len(values) == 1 else values[points]
