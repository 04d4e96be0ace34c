"""The electrical state that the AC power flow found, for drawing a result and for writing it back."""

from attrs import frozen

from gridlang.arrays import Label
from gridlang.results.records import Quantity


@frozen
class Placed:
    """One instance of a device. `kinds` names the library devices that it is, or is a kind of.

    `buses` are positions among the network's buses. A device on another has the buses of its host.
    """

    family: str
    label: Label
    device: str
    kinds: tuple[str, ...]
    buses: tuple[int, ...]


@frozen
class Setting:
    """A property of an OpenDSS element. One that the feeder lacks has the `nodes` and voltage of its one phase."""

    element: str
    name: str
    nodes: str = ""
    kv: float = 0.0


@frozen(eq=False)
class NetworkState:
    """Quantities are by bus or by line, in the order of `buses` and `lines`.

    By phase, a bus has the voltage of the phase that is nearest to its limits, and the impedances are NaN.
    """

    buses: tuple[Label, ...]
    sources: tuple[int, ...]
    """The positions of the buses that balance the network."""
    regulated: tuple[int, ...]
    """Those of the other buses whose voltage a generator holds."""
    lines: tuple[Placed, ...]
    devices: tuple[Placed, ...]
    nominal: Quantity
    vmin: Quantity
    vmax: Quantity
    voltage: Quantity
    angle: Quantity
    closed: Quantity
    apparent_power: Quantity
    """The greater of a line's two ends."""
    loading: Quantity
    """Of the tighter of a line's rating and current limit. NaN where it has neither."""
    rating: Quantity
    """That tighter limit, as a power at nominal voltage."""
    resistance: Quantity
    reactance: Quantity
    conductance: Quantity
    susceptance: Quantity
    ratio: Quantity
    """With the effect of any tap changer."""
    shift: Quantity
    shunt_active: Quantity
    """What the shunts at a bus draw at 1 pu."""
    shunt_reactive: Quantity
    """What they inject."""
    unserved: Quantity | None = None
    """By bus, the demand that is shed or has no supply. Only where lines may fail or buses be dead."""
    outage_hours: Quantity | None = None
    """Likewise, for a line that is out: for how many hours a year it is, by its failure rate and repair time."""
    node_buses: tuple[int, ...] = ()
    """By phase, the bus of each node that is a phase."""
    node_voltage: Quantity | None = None
    """By those nodes."""
    unbalance: Quantity | None = None
    """By bus, and NaN where it has not three phases."""
    settings: tuple[Setting, ...] = ()
    set_points: Quantity | None = None
    """By those settings, the values that carry the plan to the OpenDSS feeder that the model has read."""
