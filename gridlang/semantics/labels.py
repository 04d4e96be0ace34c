"""Labels in the text, and the instances that they select."""

from collections.abc import Sequence

import numpy as np

from gridlang.arrays import Ints, Label
from gridlang.diagnostics import Diagnostic, GridError, Span, error, listing, suggest
from gridlang.semantics import expressions
from gridlang.semantics.scope import Family, Scope, Selection, Varying
from gridlang.semantics.values import Axis, Objects, Value
from gridlang.syntax import tree as t

MOST_IN_RANGE = 1_000_000


def fixed_instances(found: object, node: t.Expression, keyword: str, example: str) -> Selection:
    """The instances that a `set` or an `on` names."""
    if isinstance(found, Varying):
        raise error(
            node.span,
            f"'{keyword}' needs the same instances throughout, but this label varies by scenario or period",
            "name the instance in each scenario, as in 'a { svg[18].rating = 0 kvar }', or write a constraint",
        )
    if not isinstance(found, Selection):
        what = "a family or some of its instances" if keyword == "set" else "instances of a family"
        raise error(node.span, f"'{keyword}' needs {what}", f"write for example '{example}'")
    return found


def labels_of(node: t.Expression, scope: Scope, *, declaring: bool = False) -> list[Label]:
    """A number, a text, a range, a list or a selection. A bare word that names nothing is a text."""
    if isinstance(node, t.Word) and (declaring or not expressions.is_known(node, scope)):
        return [node.text]
    if isinstance(node, t.Items):
        return [label for item in node.items for label in labels_of(item, scope, declaring=declaring)]
    if isinstance(node, t.Range):
        return [_whole(number, node.span) for number in range_of(node, scope).affine.constant]
    found = expressions.evaluate(node, scope)
    if isinstance(found, Selection):
        return list(found.labels)
    if isinstance(found, Objects):
        return [str(item) for item in found.items]
    value = expressions.as_data(found, node, by_period=False)
    if value.dimension:
        raise error(node.span, "a label has no unit", "use a whole number or a text in quotes")
    return [_whole(number, node.span) for number in value.numbers]


def range_of(node: t.Range, scope: Scope) -> Value:
    """Every value of `A .. B by STEP`, in a flat list."""
    ends = [
        expressions.scalar(end, scope) for end in (node.low, node.high, *[node.step] * bool(node.step)) if end
    ]
    dimension = scope.at(node).shared_dimension("make a range of", *ends)
    if dimension and not node.step:
        raise error(node.span, "this range needs a step", f"add for example 'by 1 {ends[1].shown_in.text}'")
    low, high, step = [*(end.numbers.item() for end in ends), 1.0][:3]
    if not (step > 0 and 0 <= (high - low) / step < MOST_IN_RANGE):
        raise error(
            node.span,
            f"a range must rise, in fewer than {MOST_IN_RANGE:,} positive steps",
            "check its ends and its step",
        )
    return Value.of(low + step * np.arange(int((high - low) / step + 1e-9) + 1), dimension)


def find_labels(family: Family, labels: Sequence[Label], spans: Sequence[Span]) -> Ints:
    known = {str(label): position for position, label in enumerate(family.labels)}
    index = np.array([known.get(str(label), -1) for label in labels], np.int64)
    if family.ignores_case and (index < 0).any():
        index = np.where(index < 0, [known.get(str(label).lower(), -1) for label in labels], index)
    errors = []
    for row in np.flatnonzero(index < 0)[:10]:
        label = labels[row]
        everything = (
            f"its labels are {listing(family.labels[:4])} ... {family.labels[-1]}"
            if len(known) > 8
            else f"its labels are {listing(family.labels)}"
        )
        mend = suggest(label, known, everything) if isinstance(label, str) else everything
        errors.append(
            Diagnostic(
                spans[row],
                f"there is no {family.name} {label}",
                mend if known else f"'{family.name}' is empty",
            )
        )
    if errors:
        raise GridError(errors)
    return index


def select(owner: Selection, keys: tuple[t.Expression, ...], scope: Scope) -> Selection | Varying:
    """By labels, or by a condition on parameters. A single label leaves no instance axis."""
    key = keys[0]
    if owner.axis is None or owner.axis.family != owner.family.name:
        raise error(key.span, "only a family can be selected from", "select first, as in 'line[3].from'")
    is_member = isinstance(key, t.Word) and bool(owner.family.device.keyword_of(key.text))
    if isinstance(key, t.Word) and owner.family.device.has_gained(key.text):
        is_member = key.text not in (*scope.model.names.definitions, *owner.family.labels)
    is_logic = isinstance(key, t.Operation) and key.operator in ("and", "or", "not")
    if len(keys) == 1 and (is_member or is_logic or isinstance(key, t.Comparison)):
        return owner.take(expressions.holds_for_instances(key, scope.within(owner)))
    varying = _varying_label(key, scope) if len(keys) == 1 else None
    if varying:
        numbers, choice = np.unique(varying.affine.constant, return_inverse=True)
        pairs: list[tuple[Label, Span]] = [(_whole(number, key.span), key.span) for number in numbers]
    else:
        pairs = [(label, each.span) for each in keys for label in labels_of(each, scope)]
    index = find_labels(owner.family, [label for label, _ in pairs], [span for _, span in pairs])
    wanted = owner.family.select(index)
    assert wanted.axis is not None
    positions = owner.axis.positions(wanted.axis)
    for row, (label, span) in enumerate(pairs):
        if positions[row] < 0 or index[row] in index[:row]:
            problem = "is not in this selection" if positions[row] < 0 else "is selected twice"
            raise error(span, f"{owner.family.name} {label} {problem}", "remove it")
    if varying:
        return Varying(wanted, Value.of(choice, frame=varying.frame))
    single = len(keys) == len(pairs) == 1 and not isinstance(key, t.Range | t.Items)
    return Selection(owner.family, index, None) if single else wanted


def select_groups(value: Value, axis: Axis, keys: tuple[t.Expression, ...], scope: Scope) -> Value:
    """From a value that is reduced `by` groups."""
    places, positions = {str(label): at for at, label in enumerate(axis.labels)}, []
    for key in keys:
        for label in labels_of(key, scope):
            if str(label) not in places:
                raise error(key.span, f"there is no group {label}", f"use one of {listing(axis.labels)}")
            positions.append(places[str(label)])
    is_single = len(positions) == 1 and not isinstance(keys[0], t.Range | t.Items)
    return value.pick(np.array(positions), None if is_single else axis.take(np.array(positions)))


def _varying_label(key: t.Expression, scope: Scope) -> Value | None:
    if isinstance(key, t.Number | t.Items | t.Range) or (
        isinstance(key, t.Word) and not expressions.is_known(key, scope)
    ):
        return None
    found = expressions.evaluate(key, scope)
    if not isinstance(found, Value) or not found.is_constant or found.dimension or found.undefined:
        return None
    return found if found.frame.instances is None and found.frame.size > 1 else None


def _whole(number: float, span: Span) -> int:
    if not float(number).is_integer():
        raise error(span, f"{number:g} cannot be a label", "use a whole number or a text in quotes")
    return int(number)
