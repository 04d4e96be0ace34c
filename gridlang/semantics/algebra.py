"""Arithmetic on values: units are checked, axes are matched, and what is not affine becomes an atom."""

import numpy as np
from attrs import evolve, frozen

from gridlang import units
from gridlang.arrays import Bools, Floats
from gridlang.diagnostics import GridError, Span, error
from gridlang.ir import NO_PARAMETER, Affine, Origin, ProblemBuilder, TemplateBuilder
from gridlang.semantics.lifting import link_of, real_shape
from gridlang.semantics.values import Frame, Value, common_frame
from gridlang.units import PLAIN, Dimension

MOST_ELEMENTS = 200_000_000
_ROUNDING = 1e-12


@frozen(eq=False)
class Algebra:
    """The operations at one place in the text, on behalf of the member `name`."""

    builder: ProblemBuilder
    span: Span
    name: str
    use: Span | None
    physics: bool

    @property
    def in_template(self) -> bool:
        return isinstance(self.builder, TemplateBuilder)

    def origin(self, frame: Frame) -> Origin:
        return Origin(self.name, self.span, frame.axes, self.use, self.physics)

    def frame(self, *values: Value) -> Frame:
        return self.bounded(common_frame([value.frame for value in values], self.span))

    def bounded(self, frame: Frame) -> Frame:
        if frame.size > MOST_ELEMENTS:
            scenarios, periods, instances = frame.shape
            message = f"this has {instances} instances by {periods} periods by {scenarios} scenarios"
            raise error(
                self.span,
                f"{message}, over the limit of {MOST_ELEMENTS:,} elements",
                "use fewer periods or scenarios",
            )
        return frame

    def shared_dimension(self, verb: str, *values: Value) -> Dimension | None:
        known = [value for value in values if value.dimension is not None]
        for other in known[1:]:
            if other.dimension != known[0].dimension:
                raise self._mismatch(verb, known[0], other)
        return known[0].dimension if known else None

    def plain(self, value: Value, what: str) -> Value:
        if value.dimension:
            unit = value.shown_in.text
            raise error(
                self.span,
                f"{what} must be a plain number, not {units.describe(value.dimension)}",
                f"divide it by an amount in {unit}",
            )
        return value

    def add(self, a: Value, b: Value, verb: str = "add") -> Value:
        dimension, frame = self.shared_dimension(verb, a, b), self.frame(a, b)
        with np.errstate(invalid="ignore"):
            affine = self._defined(a.spread(frame) + b.spread(frame), "this takes infinity from infinity")
        unit = a.unit if a.dimension is not None and a.unit else b.unit
        return Value(affine, dimension, frame, unit, max(a.undefined, b.undefined))

    def subtract(self, a: Value, b: Value, verb: str = "subtract") -> Value:
        return self.add(a, self.negate(b), verb)

    def negate(self, a: Value) -> Value:
        return a.with_entries(-a.affine, a.frame)

    def multiply(self, a: Value, b: Value) -> Value:
        dimension = (
            None if a.dimension is None or b.dimension is None else units.multiply(a.dimension, b.dimension)
        )
        frame = self.frame(a, b)
        if (a.is_constant or b.is_constant) and not self._has_infinite_factor(a, b):
            factor, other = (a, b) if a.is_constant else (b, a)
            with np.errstate(over="ignore"):
                affine = _scaled(other, factor, frame)
        elif a.affine is b.affine or _same(a.spread(frame), b.spread(frame)):
            return self.power(a, 2)
        else:
            affine = self.apply("product", [a, b], dimension).affine
        if not np.isfinite(affine.weights).all():
            raise error(self.span, "this multiplies a decision by infinity", "give the factor a finite value")
        unit = next((v.unit for v in (a, b) if dimension and v.dimension == dimension), None)
        return Value(affine, dimension, frame, unit, max(a.undefined, b.undefined))

    def divide(self, a: Value, b: Value) -> Value:
        return self.multiply(a, self.power(b, -1))

    def power(self, a: Value, exponent: float) -> Value:
        if exponent == 1:
            return a
        if exponent == 0:
            return Value.of(np.ones(a.frame.size), PLAIN, a.frame)
        if exponent < 0:
            zero = (a.affine.constant == 0) & (a.affine.term_counts() == 0)
            if zero.reshape(a.frame.shape)[:, a.undefined :].any():
                raise error(self.span, "this divides by zero", "give the divisor another value")
        dimension = None if a.dimension is None else units.multiply(PLAIN, a.dimension, exponent)
        return self.apply("power", [a], dimension, np.array([float(exponent)]))

    def apply(
        self,
        function: str,
        values: list[Value],
        dimension: Dimension | None,
        parameter: Floats = NO_PARAMETER,
    ) -> Value:
        frame, undefined = self.frame(*values), max(value.undefined for value in values)
        arguments = Affine.stack([value.spread(frame) for value in values])
        if undefined and not self.in_template:
            defined = np.tile(defined_mask(frame, undefined), len(values))
            arguments = arguments * defined.astype(float) + (~defined).astype(np.float64)
        result = self.apply_over(function, arguments, len(values), frame, parameter)
        unit = values[0].unit if values[0].dimension == dimension and function in ("abs", "max") else None
        return Value(result, dimension, frame, unit, undefined)

    def apply_over(
        self, function: str, arguments: Affine, arity: int, frame: Frame, parameter: Floats = NO_PARAMETER
    ) -> Affine:
        result = self.builder.apply(
            function, arguments, arity, lambda: self.builder.tags(self.origin(frame)), parameter
        )
        name = "this root or power" if function == "power" else f"'{function}'"
        return self._defined(result, f"{name} has no real value for these numbers")

    def compare(self, operator: str, a: Value, b: Value) -> Value:
        """1 where the comparison holds and 0 elsewhere."""
        if operator in ("<", ">="):
            a, b = b, a
        excess = self.excess(a, b, _ROUNDING)
        if operator in ("==", "!="):
            excess = self.apply("abs", [excess], None)
        holds = self.apply("step", [excess], PLAIN)
        return holds if operator in (">", "<", "!=") else self.invert(holds)

    def excess(self, a: Value, b: Value, tolerance: float) -> Value:
        """`a - b`, but zero where both are constants that agree within the relative tolerance."""
        dimension, frame = self.shared_dimension("compare", a, b), self.frame(a, b)
        difference = self.builder.excess(a.spread(frame), b.spread(frame), tolerance)
        return Value(difference, dimension, frame, a.unit or b.unit, max(a.undefined, b.undefined))

    def link(self, function: str, axis: int, value: Value, parameter: Floats | float = 0) -> Value:
        """In a template, a function along the scenarios or the periods."""
        builder = self.builder
        assert isinstance(builder, TemplateBuilder)
        like, frame = link_of(function, axis, value, np.atleast_1d(parameter))
        shape = real_shape(value.frame, builder)
        return value.with_entries(builder.link(like, shape, lambda: builder.tags(self.origin(frame))), frame)

    def truth(self, value: Value) -> Value:
        """Check that a value is a condition: always 0 or 1."""
        affine = value.affine.merged()
        if value.dimension or not self._is_zero_or_one(affine):
            raise error(
                self.span, "this is not a condition", "use a comparison, true, false or a binary variable"
            )
        return Value(affine, PLAIN, value.frame, None, value.undefined)

    def invert(self, condition: Value) -> Value:
        return evolve(condition, affine=-condition.affine + 1)

    def connect(self, operator: str, a: Value, b: Value) -> Value:
        a, b = self.truth(a), self.truth(b)
        if a.is_constant or b.is_constant:
            return (
                self.multiply(a, b)
                if operator == "and"
                else self.invert(self.multiply(self.invert(a), self.invert(b)))
            )
        return self.apply("step", [self.add(self.add(a, b), Value.of(-1.0 * (operator == "and")))], PLAIN)

    def select(self, condition: Value, a: Value, b: Value) -> Value:
        chosen, other = self.multiply(condition, a), self.multiply(self.invert(condition), b)
        return self.add(chosen, other, "choose between")

    def _has_infinite_factor(self, a: Value, b: Value) -> bool:
        """On a template's data, which no weight can express."""
        factor, other = (a, b) if a.is_constant else (b, a)
        return self.in_template and not other.is_constant and bool(np.isinf(factor.affine.constant).any())

    def _is_zero_or_one(self, affine: Affine) -> bool:
        if affine.is_constant:
            return bool(((affine.constant == 0) | (affine.constant == 1)).all())
        low, high = self.builder.interval(affine)
        numbers = np.append(affine.weights, affine.constant)
        whole = self.builder.columns.integer[affine.columns].all() and (numbers == np.floor(numbers)).all()
        return bool(whole and not (low < 0).any() and not (high > 1).any())

    def _defined(self, affine: Affine, message: str) -> Affine:
        if np.isnan(affine.constant).any():
            raise error(self.span, message, "check the values that go in")
        return affine

    def _mismatch(self, verb: str, a: Value, b: Value) -> GridError:
        bare, measured = (a, b) if not a.dimension else (b, a)
        quotient = units.multiply(a.dimension or PLAIN, b.dimension or PLAIN, -1)
        if not bare.dimension:
            number = f"{bare.numbers.item():g}" if bare.is_constant and bare.frame.size == 1 else "5"
            mend = f"give the number a unit, as in '{abs(float(number)):g} {measured.shown_in.text}'"
        elif quotient in (units.TIME, units.multiply(PLAIN, units.TIME, -1)):
            mend = "multiply the one that is a rate by 'dt' or by a time such as '1 h'"
        else:
            mend = f"convert one with a factor in {units.default_unit(quotient).text}"
        return error(
            self.span, f"cannot {verb} {units.describe(a.dimension)} and {units.describe(b.dimension)}", mend
        )


def defined_mask(frame: Frame, undefined: int) -> Bools:
    mask = np.ones(frame.shape, bool)
    mask[:, :undefined] = False
    return mask.ravel()


def _scaled(value: Value, factor: Value, frame: Frame) -> Affine:
    """Most factors in a network are the same everywhere, and mostly 0 or 1, as an absent shunt or ratio is."""
    numbers = factor.affine.constant
    if not len(numbers) or (numbers != numbers[0]).any():
        return value.spread(frame) * factor.spread(frame).constant
    if numbers[0] == 0:
        return Affine.of_constant(np.zeros(frame.size))
    return value.spread(frame) if numbers[0] == 1 else value.spread(frame) * numbers[0]


def _same(a: Affine, b: Affine) -> bool:
    return all(
        np.array_equal(getattr(a, name), getattr(b, name))
        for name in ("columns", "rows", "weights", "constant")
    )
