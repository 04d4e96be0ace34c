"""Values in a template, whose frames have one period and one scenario that stand for all.

Numbers over the real axes are lifted into columns of data. What moves along an axis becomes a link.
"""

import numpy as np
from attrs import evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError, Span, error
from gridlang.ir import SCENARIO, Link, ProblemBuilder, TemplateBuilder
from gridlang.semantics.values import Frame, Value

_CHANGES_FORM = (
    "this gives the model another form in some periods or scenarios, which a large model must not have"
)
_UNFIT = "in some period or scenario, a value is undefined or a range is empty"


def lifted(value: Value, builder: ProblemBuilder, name: str = "") -> Value:
    """A constant over the real axes, in the form that this builder works on."""
    if not isinstance(builder, TemplateBuilder):
        return value
    frame = value.frame
    frame = Frame(frame.scenarios and frame.scenarios[:1], frame.periods and 1, frame.instances)
    return value.with_entries(builder.give(value.numbers, name), frame)


def real_shape(frame: Frame, builder: TemplateBuilder) -> tuple[int, int]:
    return len(builder.probabilities) if frame.scenarios else 1, builder.periods if frame.periods else 1


def on_real_axes(value: Value, builder: ProblemBuilder) -> Floats:
    """The numbers of a known value, by scenario, period and instance."""
    if not isinstance(builder, TemplateBuilder):
        return value.numbers
    return builder.observe(value.affine, real_shape(value.frame, builder))


def is_known(value: Value, builder: ProblemBuilder) -> bool:
    return value.is_constant or (
        isinstance(builder, TemplateBuilder) and bool(builder.known(value.affine).all())
    )


def settled(value: Value, builder: ProblemBuilder, span: Span) -> Value:
    """Data that are the same at all operating points, as a constant."""
    if value.is_constant or not isinstance(builder, TemplateBuilder) or not is_known(value, builder):
        return value
    numbers = builder.observe(value.affine, real_shape(value.frame, builder))
    if (numbers != numbers[:1, :1]).any():
        raise needs_all_points(span)
    return evolve(value, affine=Value.of(numbers[0, 0]).affine)


def defined(value: Value, builder: TemplateBuilder) -> Value:
    """1 in the periods in which it has a value, and 0 before."""
    periods = builder.periods
    return lifted(Value.of(np.arange(periods) >= value.undefined, frame=Frame(periods=periods)), builder)


def link_of(function: str, axis: int, value: Value, parameter: Floats) -> tuple[Link, Frame]:
    """A link that has no columns yet, and the frame that they get."""
    frame = value.frame
    if function != "shift":
        frame = evolve(frame, scenarios=None) if axis == SCENARIO else evolve(frame, periods=None)
    return Link(function, axis, np.empty(0, np.int64), value.affine, parameter), frame


def needs_all_points(span: Span | None) -> GridError:
    return error(span, _CHANGES_FORM, "let only numbers vary, or use fewer periods or scenarios")


def unfit_data() -> GridError:
    return error(None, _UNFIT, "try the model on fewer periods or scenarios, to see which")


def is_template_error(err: GridError) -> bool:
    """Whether the model may be right, or its error better told, when it is written out."""
    return any(each.message.startswith((_CHANGES_FORM, _UNFIT)) for each in err.diagnostics)
