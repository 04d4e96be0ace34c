"""An unbalanced network as the power flow takes it.

Voltages are in pu, and currents and admittances in MVA at 1 pu. Node -1 is the earth. An array with two axes is by
operating point first, and may have one row for all.
"""

from typing import NamedTuple

from attrs import frozen

from gridlang.arrays import Bools, Complexes, Floats, Ints, Sparse


@frozen(eq=False)
class Elements:
    """Lines, transformers and sources. Their conductors obey `turns @ (gain * V) + driving = impedance @ I`."""

    nodes: Ints
    """Of the terminals."""
    gain: Floats
    """The ratio behind each terminal, and 0 where its element is open."""
    earthing: Complexes
    """From each terminal to earth, before the ratio."""
    turns: Sparse
    driving: Complexes
    coupled: tuple[Ints, Ints]
    """The row and the column of each entry of `impedance`."""
    impedance: Complexes
    joined: tuple[Ints, Ints]
    """The two terminals, or one and -1, of each `admittance` behind the ratios."""
    admittance: Complexes


class Law(NamedTuple):
    """How p or q follows the voltage v: as `impedance * v^2 + current * v`, and the rest with v to the `exponent`."""

    impedance: Floats
    current: Floats
    exponent: Floats


@frozen(eq=False)
class Draws:
    """Each draws `power` across its leg at the `rated` voltage, and follows its laws between `vmin` and `vmax`.

    Over that it is an impedance. Under it, its current falls in a line to that of the rated impedance at `vlow`, unless
    it `limits_current`. With `edges_at_rated`, both start from the rated power, wherever the laws have led.
    """

    legs: Ints
    power: Complexes
    rated: Floats
    laws: tuple[Law, Law]
    vlow: Floats
    vmin: Floats
    vmax: Floats
    edges_at_rated: Floats
    limits_current: Floats


@frozen(eq=False)
class PhaseGrid:
    """A leg is a pair of nodes across which a device stands. It injects `injection`, and has an `admittance`."""

    size: int
    points: int
    elements: Elements
    legs: tuple[Ints, Ints]
    injection: Complexes
    admittance: Complexes
    draws: Draws


class Regulators(NamedTuple):
    """Each taps the terminals from `first` to before `last`. It holds the voltage from the terminal `sensed` to the
    terminal `back`, or to earth, within a band, after the drop that its current has over `compensation`."""

    first: Ints
    last: Ints
    sensed: Ints
    back: Ints
    target: Floats
    band: Floats
    compensation: Complexes
    rated: Floats
    step: Floats
    lowest: Floats
    highest: Floats
    most_steps: Floats
    delay: Floats
    reverses_at: Floats
    """While more power than this flows back, it rests."""


class Banks(NamedTuple):
    """Each switches the admittance of the legs from `first` to before `last`. It measures the voltage of a node, the
    current of a terminal, and the reactive power of the terminals from `end_first` to before `end_last`."""

    first: Ints
    last: Ints
    node: Ints
    terminal: Ints
    end_first: Ints
    end_last: Ints
    on_below: Floats
    off_above: Floats
    on_current: Floats
    off_current: Floats
    on_reactive: Floats
    off_reactive: Floats
    delay: Floats
    delay_off: Floats


@frozen(eq=False)
class Controls:
    """A state holds the regulators' taps, then 1 for each bank that is in. The grid has them at tap 0, and in.

    The first operating point begins with the state `carried`, and those that `restart` with `initial`.
    """

    regulators: Regulators
    banks: Banks
    initial: Floats
    carried: Floats
    restarts: Bools
