"""Scenario sets as plain arrays, and their products."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats, Ints, Label
from gridlang.diagnostics import Span, error
from gridlang.semantics import Frame, Override, ScenarioSet, Value
from gridlang.semantics.setting import Fit
from gridlang.uncertainty.targets import Target

MOST_SCENARIOS = 100_000
MOST_NUMBERS = 20_000_000
_PRINTED_ROUNDING = 2e-3
"""Lets three scenarios of 33.3 % make a whole."""


@frozen(eq=False)
class Change:
    """The target's instances become `gain * value + offset`, by `[scenario, period, instance]`.

    An axis of length 1 stands for all of its kind.
    """

    target: Target
    gain: Floats
    offset: Floats

    def take(self, index: Ints) -> Change:
        gain, offset = (part if len(part) == 1 else part[index] for part in (self.gain, self.offset))
        return Change(self.target, gain, offset)


@frozen(eq=False)
class Outcomes:
    """The fields are those of a `ScenarioSet`. `extremes` are the positions of days that a reduction must keep."""

    labels: tuple[Label, ...]
    probabilities: Floats
    changes: tuple[Change, ...] = ()
    members: Outcomes | None = None
    owners: Ints | None = None
    source: Outcomes | None = None
    heirs: Ints | None = None
    fits: tuple[Fit, ...] = ()
    extremes: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def width(self) -> int:
        """The most numbers that one scenario may need."""
        return width_of([change.target for change in self.changes])

    def take(self, index: Ints) -> Outcomes:
        labels, changes = tuple(self.labels[i] for i in index), tuple(c.take(index) for c in self.changes)
        extremes = tuple(np.flatnonzero(np.isin(index, self.extremes)).tolist())
        taken = Outcomes(labels, self.probabilities[index], changes, fits=self.fits, extremes=extremes)
        if self.members is None or self.owners is None:
            return taken
        kept = np.flatnonzero(np.isin(self.owners, index))
        places = np.zeros(len(self), np.int64)
        places[index] = np.arange(len(index))
        return evolve(taken, members=self.members.take(kept), owners=places[self.owners[kept]])


def replacing(target: Target, numbers: Floats) -> Change:
    return Change(target, np.zeros((1, 1, 1)), numbers)


def equally_likely(count: int, changes: Sequence[Change]) -> Outcomes:
    return Outcomes(tuple(range(1, count + 1)), np.full(count, 1 / count), tuple(changes))


def width_of(targets: Sequence[Target]) -> int:
    return sum(target.periods * target.whole.frame.shape[2] for target in targets)


def check_size(count: int, width: int, span: Span | None) -> None:
    if count > MOST_SCENARIOS:
        message = f"this makes {count:,} scenarios, over the limit of {MOST_SCENARIOS:,}"
        raise error(span, message, "use fewer, or 'reduce' a set before it is multiplied")
    if count * width > MOST_NUMBERS:
        message = (
            f"{count:,} scenarios of {width:,} values each are over the limit of {MOST_NUMBERS:,} values"
        )
        raise error(span, message, "use fewer scenarios or periods")


@contextlib.contextmanager
def errors_at(span: Span | None) -> Iterator[None]:
    """Give a place to the numerics' complaints, which read `cause; mend`."""
    try:
        yield
    except ValueError as err:
        cause, _, mend = str(err).partition("; ")
        raise error(span, cause, mend) from None


def checked(
    labels: Sequence[Label], shares: Sequence[float | None], spans: Sequence[Span], whole: Span
) -> Outcomes:
    """Scenarios that change nothing yet. Without any probabilities they are equally likely."""
    if not labels:
        raise error(whole, "this set has no scenarios", "give at least one")
    seen: set[str] = set()
    any_given = any(share is not None for share in shares)
    for label, share, span in zip(labels, shares, spans, strict=True):
        if str(label) in seen:
            raise error(span, f"there are two scenarios named {label}", "rename or remove one")
        seen.add(str(label))
        if share is None and any_given:
            raise error(
                span, f"scenario {label} has no probability", "give one to every scenario, or to none"
            )
        if share is not None and not 0 <= share <= 1:
            message = f"scenario {label} has probability {share:g}"
            raise error(span, message, "give a share from 0 to 1, or a percentage such as '30 %'")
    probabilities = np.array([1 / len(labels) if share is None else share for share in shares])
    if abs((total := probabilities.sum()) - 1) > _PRINTED_ROUNDING:
        raise error(whole, f"the probabilities add up to {100 * total:.4g} %", "make them add up to 100 %")
    return Outcomes(tuple(labels), probabilities / total)


def product(a: Outcomes, b: Outcomes, span: Span) -> Outcomes:
    """Every pairing of two independent sets. Where both change a value, `b` acts on the result of `a`."""
    check_size(len(a) * len(b), a.width + b.width, span)
    if a.source or b.source:
        raise error(span, "a set that is to be refined cannot be multiplied", "multiply first, then 'reduce'")
    left, right = np.divmod(np.arange(len(a) * len(b)), len(b))
    # An extreme day stays one in its likeliest pairing.
    extremes = [at * len(b) + int(b.probabilities.argmax()) for at in a.extremes]
    extremes += [int(a.probabilities.argmax()) * len(b) + at for at in b.extremes]
    paired = Outcomes(
        tuple(f"{first}/{second}" for first in a.labels for second in b.labels),
        a.probabilities[left] * b.probabilities[right],
        (*(change.take(left) for change in a.changes), *(change.take(right) for change in b.changes)),
        fits=(*a.fits, *b.fits),
        extremes=tuple(extremes),
    )
    if a.members is None and b.members is None:
        return paired
    members = product(a.members or a, b.members or b, span)
    rows, columns = (np.arange(len(side)) if side.owners is None else side.owners for side in (a, b))
    return evolve(paired, members=members, owners=(rows[:, None] * len(b) + columns).ravel())


def as_scenario_set(outcomes: Outcomes) -> ScenarioSet:
    overrides = []
    for change in outcomes.changes:
        whole, values = change.target.whole, []
        for numbers, dimension in zip(for_all_instances(change), ((), whole.dimension or ()), strict=True):
            _, periods, instances = numbers.shape
            frame = Frame(
                outcomes.labels,
                change.target.scope.model.clock[0] if periods > 1 else None,
                None if instances == 1 else whole.frame.instances,
            )
            values.append(Value.of(np.broadcast_to(numbers, frame.shape), dimension, frame))
        overrides.append(Override(change.target.name, *values))
    members, source = (
        None if each is None else as_scenario_set(each) for each in (outcomes.members, outcomes.source)
    )
    return ScenarioSet(
        outcomes.labels,
        outcomes.probabilities,
        tuple(overrides),
        members,
        outcomes.owners,
        source,
        outcomes.heirs,
        outcomes.fits,
    )


def for_all_instances(change: Change) -> tuple[Floats, Floats]:
    positions, count = change.target.positions, change.target.whole.frame.shape[2]
    if np.array_equal(positions, np.arange(count)):
        return change.gain, change.offset
    gain, offset = np.ones((*change.gain.shape[:2], count)), np.zeros((*change.offset.shape[:2], count))
    gain[:, :, positions], offset[:, :, positions] = change.gain, change.offset
    return gain, offset
