"""Conflicts and remedies, as records and as lines of text."""

import itertools
from collections.abc import Sequence

from attrs import evolve, frozen

from gridlang.arrays import Label
from gridlang.diagnostics import Span
from gridlang.infeasibility.applying import setting_of
from gridlang.infeasibility.changes import Breach, Change, place_of, value_of
from gridlang.results import Conflict

_MOST_LINES = 8
_WIDEST_TEXT = 60


@frozen(eq=False)
class Remedy:
    """Limits that must all give. There are no `changes` if one of them has no value that would do."""

    breaches: tuple[Breach, ...]
    changes: tuple[Change, ...] = ()
    confirmed: bool = False


def located(span: Span | None) -> str:
    if span is None:
        return ""
    is_file = span.line and not span.source.name.startswith("--set")
    return f" ({span.source.name}:{span.line})" if is_file else f" ({span.source.name})"


def records(remedies: Sequence[Remedy]) -> tuple[Conflict, ...]:
    found, number = [], 0
    for remedy in remedies:
        number += bool(remedy.changes)
        found += [_of_change(change, number, remedy.confirmed) for change in remedy.changes]
        found += [] if remedy.changes else [_of_breach(breach) for breach in remedy.breaches]
    return tuple(found)


def lines(remedies: Sequence[Remedy]) -> list[str]:
    stated: dict[int, str] = {}
    for remedy in remedies:
        for breach, change in itertools.zip_longest(remedy.breaches, remedy.changes):
            stated.setdefault(
                int(breach.worst.groups[breach.position]), f"conflict: {_stated(breach, change)}"
            )
    found = _few(list(dict.fromkeys(stated.values())))
    for number, remedy in enumerate((remedy for remedy in remedies if remedy.changes), 1):
        name = f"remedy {number}" + ("" if remedy.confirmed else " (not confirmed)")
        found += _few(
            [f"{name}{', and' * bool(at)}: {_advised(change)}" for at, change in enumerate(remedy.changes)]
        )
    return found


def _few(found: list[str]) -> list[str]:
    rest = len(found) - _MOST_LINES
    return found if rest <= 1 else [*found[:_MOST_LINES], f"and {rest} more, which 'conflicts' lists"]


def _owner(breach: Breach) -> str:
    axis = breach.worst.limit.frame.instances
    return "" if axis is None else f"{axis.family}[{breach.instances[0]}]"


def _others(instances: Sequence[Label]) -> str:
    return f"; the same goes for {len(instances) - 1} more" if len(instances) > 1 else ""


def _quoted(span: Span) -> str:
    text = span.text
    return f"'{text if len(text) <= _WIDEST_TEXT else text[:_WIDEST_TEXT] + '...'}'"


def _stated(breach: Breach, change: Change | None) -> str:
    limit, parameters = breach.worst.limit, breach.worst.reading.parameters
    rest, owner = breach.element.when + _others(breach.instances), _owner(breach)
    if parameters and limit.statement.span.source.library:
        named = (change and change.parameter) or parameters[0]
        unit = named.value.shown_in
        amount = f"{value_of(breach, named) / unit.scale:.6g} {unit.text}".strip()
        return f"{owner} has {named.name} = {amount}{rest}{located(place_of(breach, named))}"
    return f"{_quoted(limit.statement.span)}{owner and f' for {owner}'}{rest}{located(breach.place)}"


def _advised(change: Change) -> str:
    breach, parameter, others = change.breach, change.parameter, ""
    amount = f"at or {'over' if change.rises else 'under'} {change.text(change.needed)}"
    if parameter and parameter.family:
        what, others = f"{_owner(breach)} needs {parameter.name} {amount}", _others(change.instances)
    elif parameter or not change.varies:
        what = f"{parameter.name if parameter else _quoted(change.place)} needs to be {amount}"
    else:
        move = "rise" if change.rises else "fall"
        what = f"{_quoted(change.place)} needs to {move} by {change.text(abs(change.needed))}"
    if not (parameter and parameter.family) and (owner := _owner(breach)):
        what, others = f"{what} for {owner}", _others(breach.instances)
    return f"{what}{_extent(breach)}{others}{located(change.place)}"


def _extent(breach: Breach) -> str:
    """In how many periods and scenarios a change is needed, and where most."""
    scenarios, periods = breach.point_counts
    counts = [
        f"{count} {name}" for count, name in ((periods, "periods"), (scenarios, "scenarios")) if count > 1
    ]
    return f" in {' and '.join(counts)}, most{breach.element.when}" if counts else breach.element.when


def _of_breach(breach: Breach) -> Conflict:
    element, parameters = breach.element, breach.worst.reading.parameters
    conflict = Conflict(element.origin.name, breach.instances, element.period, element.scenario)
    if parameters and (first := parameters[0]).family:
        unit = first.value.shown_in
        value = value_of(breach, first) / unit.scale
        conflict = evolve(conflict, limit=f"{first.family.name}.{first.name}", value=value, unit=unit.text)
        return _at(conflict, place_of(breach, first))
    return _at(conflict, breach.place)


def _of_change(change: Change, number: int, confirmed: bool) -> Conflict:
    element, parameter = change.breach.element, change.parameter
    name = element.origin.name
    if parameter:
        name = f"{parameter.family.name}.{parameter.name}" if parameter.family else parameter.name
    conflict = Conflict(
        name,
        change.instances,
        element.period,
        element.scenario,
        value=float(change.value),
        needed=float(change.needed),
        unit=change.unit.text,
        remedy=number,
        confirmed=confirmed,
        setting=setting_of(change),
    )
    return _at(conflict, change.place)


def _at(conflict: Conflict, span: Span) -> Conflict:
    return evolve(conflict, file=span.source.name.encode(errors="replace").decode(), line=span.line or None)
