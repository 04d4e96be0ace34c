"""An unbalanced network as its conductors' admittances, in volts, amperes and siemens. Node -1 is the earth."""

from attrs import frozen

from gridlang.arrays import Bools, Complexes, Floats, Ints


@frozen(eq=False)
class Element:
    """A line, transformer, capacitor, reactor or source. `nodes` has a row for each terminal.

    A source drives the currents `driven` into its nodes when those are earthed.
    """

    name: str
    nodes: Ints
    admittance: Complexes
    is_shunt: bool = False
    closed: bool = True
    driven: Complexes | None = None
    earthing: Complexes | None = None
    """The part of a regulator's admittance that keeps it from floating, which no tap moves."""


@frozen(eq=False)
class Draws:
    """One entry for each phase of each load or plant. `power` is drawn from `start` to `end` at the voltage `rated`.

    Between `vmin` and `vmax`, in pu of that, p and q go with the voltage to their exponents. Above, it is
    `admittance_above` times its rated admittance. Below, its current falls from `current_at_vmin` times the rated
    one, along a straight line, to that of the rated admittance at `vlow`.
    """

    start: Ints
    end: Ints
    power: Complexes
    rated: Floats
    p_exponent: Floats
    q_exponent: Floats
    vlow: Floats
    vmin: Floats
    vmax: Floats
    current_at_vmin: Floats
    admittance_above: Floats
    is_load: Bools


@frozen(eq=False)
class Regulator:
    """It holds a voltage between two conductors of a winding, less a drop of `compensation` ohms, within a band."""

    element: int
    winding: int
    sensed: tuple[int, int]
    target: float
    band: float
    compensation: complex
    rated: float
    ratio: float
    ratios: tuple[float, float]
    step: float
    most_steps: int
    delay: float
    reverses_at: float
    """The power that must flow back for it to change its settings, which is not modelled."""


@frozen(eq=False)
class CapacitorControl:
    """It switches by the `voltage`, `current` or `kvar` at a terminal. A voltage outside `override` comes first."""

    capacitor: int
    element: int
    terminal: int
    kind: str
    voltage_phase: int
    current_phase: int
    on: float
    off: float
    override: tuple[float, float]
    delays: tuple[float, float]


@frozen(eq=False)
class PhaseNetwork:
    """`nodes` are labelled `BUS.CONDUCTOR`, and `nominal` is their voltage to earth."""

    nodes: tuple[str, ...]
    nominal: Floats
    elements: tuple[Element, ...]
    draws: Draws
    regulators: tuple[Regulator, ...]
    capacitor_controls: tuple[CapacitorControl, ...]
    warnings: tuple[str, ...] = ()
