"""`check` statements: conditions on parameters that refuse nonsense before any solve."""

import numpy as np

from gridlang.diagnostics import Diagnostic, GridError
from gridlang.semantics import expressions
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t


def check(statement: t.Constraint, scope: Scope) -> None:
    """A condition on a chosen parameter fails only if no choice can meet it."""
    algebra, model = scope.at(statement), scope.model
    value = algebra.truth(expressions.number(statement.value, scope))
    value = value.over(algebra.frame(Value.of(0, None, Frame(instances=scope.axis)), value))
    possible = model.output.builder.interval(value.affine)[1].reshape(value.frame.shape)
    possible[:, : value.undefined] = 1
    if possible.all():
        return
    where = np.unravel_index(np.argmin(possible), possible.shape)
    mend = statement.doc or f"make '{statement.value.span.text}' hold"
    if scope.instances is None:
        raise GridError([Diagnostic(statement.span, "this check fails", mend)])

    family, instance = scope.instances.family, int(scope.instances.index[where[2]])
    words = {
        w.text: w for w in t.walk(statement.value) if isinstance(w, t.Word) and w.text in family.device.params
    }
    shown = [
        f"{name} = {text}"
        for name, word in words.items()
        if (text := _shown(expressions.evaluate(word, scope), value.frame, where))
    ]
    when = f" in period {where[1]}" if value.frame.periods else ""
    when += f" in scenario {value.frame.scenarios[where[0]]}" if value.frame.scenarios else ""
    message = f"{family.name}[{family.labels[instance]}] fails a check of {family.device.name}{when}"
    span = model.assignments.place_of(family, set(words), instance)
    model.errors.refused.append(family)
    raise GridError(
        [
            Diagnostic(
                span,
                f"{message}: {', '.join(shown)}" if shown else message,
                mend,
                (("the check is here", statement.span),),
            )
        ]
    )


def _shown(found: object, frame: Frame, where: tuple[np.intp, ...]) -> str:
    if not isinstance(found, Value) or not found.is_constant:
        return ""
    number, unit = found.over(frame).numbers[where], found.shown_in
    return f"{number / unit.scale:g} {unit.text}".strip()
