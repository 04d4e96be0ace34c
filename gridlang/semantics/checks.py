"""`check` statements: conditions on parameters that refuse nonsense before any solve."""

import numpy as np

from gridlang.diagnostics import Diagnostic, GridError
from gridlang.ir import UPPER, TemplateBuilder
from gridlang.semantics import expressions
from gridlang.semantics.algebra import Algebra
from gridlang.semantics.lifting import defined, is_known, real_shape
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t


def check(statement: t.Constraint, scope: Scope) -> None:
    """A condition on a chosen parameter fails only if no choice can meet it."""
    algebra, model = scope.at(statement), scope.model
    memory, key = model.setting.memory, (scope.name, statement.span)
    if memory and model.setting.window and key in memory.passed:
        return
    value = algebra.truth(expressions.number(statement.value, scope))
    value = value.over(algebra.frame(Value.of(0, None, Frame(instances=scope.axis)), value))
    if (where := _failure(value, algebra)) is None:
        if memory and model.setting.window and not value.frame.periods:
            memory.passed.add(key)
        return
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
        if (text := _shown(expressions.evaluate(word, scope), value.frame, where, algebra))
    ]
    when = f" in period {where[1]}" if value.frame.periods else ""
    scenarios = value.frame.scenarios and model.setting.scenarios
    when += f" in scenario {scenarios.labels[where[0]]}" if scenarios else ""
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


def _failure(value: Value, algebra: Algebra) -> tuple[int, ...] | None:
    """The first scenario, period and instance at which a condition cannot hold."""
    builder, possible = algebra.builder, algebra.builder.end(value.affine, UPPER)
    if not isinstance(builder, TemplateBuilder):
        holds = possible.constant.reshape(value.frame.shape) > 0
        holds[:, : value.undefined] = True
        return None if holds.all() else tuple(map(int, np.unravel_index(holds.argmin(), holds.shape)))
    if value.undefined:
        possible += algebra.invert(defined(value, builder)).spread(value.frame)
    if possible.is_constant:
        return None if (possible.constant > 0).all() else (0, 0, int((possible.constant > 0).argmin()))
    first, shape, done = np.sort(possible.distinct()[0]), real_shape(value.frame, builder), 0
    builder.conditions.append(possible.take(first))
    for piece in builder.template().pieces(builder.conditions[-1], shape):
        for point, instance in np.argwhere(~(piece.T > 0))[:1].tolist():
            return *divmod(done + point, shape[1]), int(first[instance])
        done += piece.shape[1]
    return None


def _shown(found: object, frame: Frame, where: tuple[int, ...], algebra: Algebra) -> str:
    builder = algebra.builder
    if not isinstance(found, Value) or not is_known(found, builder):
        return ""
    if isinstance(builder, TemplateBuilder):
        own = found.spread(frame).take(np.array(where[2:]))
        number = builder.observe(own, real_shape(frame, builder))[where[:2]][0]
    else:
        number = found.over(frame).numbers[where]
    return f"{number / found.shown_in.scale:g} {found.shown_in.text}".strip()
