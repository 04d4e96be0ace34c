"""What a column's heading says that its numbers measure, held against what the model says."""

import math
import re

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import GridError, Span, error
from gridlang.readers.headings import folded, with_unit_word, words
from gridlang.readers.periods import duration
from gridlang.readers.sheet import Sheet
from gridlang.semantics.scope import Scope
from gridlang.syntax import tree as t
from gridlang.units import POWER, TIME, Unit, multiply, parse_unit, respell

_ENERGY = multiply(POWER, TIME)
_LEVEL = re.compile(
    r"\b(?:so[ce]|level|state|stored|content|capacity|min|max|limit|target|reading|register|counter|index|lifetime)\b"
    r"|cumul|kumul|stand\b|inhalt"
)
_UNITS_NAME = re.compile(r"units?|uom|unit of measure(?:ment)?|einheit|unité|unidad|单位")
_SAY_HOW = 'add resample = "sum" if each is the amount in its step, or resample = "mean" if it is a level'


@frozen
class Measure:
    """`said` is the table's unit, and `stated` the one after the model's `in`. The numbers are given `unit`."""

    heading: str
    said: Unit | None
    stated: Unit | None
    unit: Unit | None
    is_sure: bool
    span: Span
    scope: Scope

    def check_against_model(self, step: int) -> None:
        """A unit that is sure is checked as any value's is."""
        said, stated = self.said, self.stated
        if said is None or stated is None or self.is_sure:
            return
        is_alike = math.isclose(said.scale, stated.scale)
        message = f"the column '{self.heading}' is in {said.text}, but the model says 'in {stated.text}'"
        dimensions = {said.dimension, stated.dimension}
        # Over an hour, a kW is a kWh. And `(A)` or `/h` within a name may be no unit at all.
        agrees = is_alike and (len(dimensions) == 1 or (step == 3600 and dimensions == {POWER, _ENERGY}))
        if self.unit and not agrees:
            self._warn(
                f"{message}; its numbers are converted", f"to confirm that, end its heading in [{said.text}]"
            )
        elif not agrees and "W" in said.text:
            mend = f"write 'in {said.text}'" + "; an energy divided by 'dt' is a power" * (
                len(dimensions) > 1
            )
            self._warn(f"{message}; its numbers are not converted", mend)

    def adds_up(self, rule: str | None, numbers: Floats, step: int, period: int, *, is_marked: bool) -> bool:
        """Whether rows are summed into periods. Rows that are marked as intervals hold what flowed in them."""
        dimension = self.said.dimension if self.said else None
        if rule == "sum" and dimension == POWER:
            message = f"the column '{self.heading}' is a power, but resample = \"sum\" adds up its rows"
            self._warn(message, "leave out 'resample' for the mean power")
        if rule or dimension != _ENERGY or (self.stated and self.stated.dimension != _ENERGY):
            return rule == "sum"
        message = f"the rows hold energies for steps of {duration(step)}, but a period is {duration(period)}"
        keeps_rising = len(numbers) > 24 and (np.diff(numbers) >= 0).all() and numbers[-1] > numbers[0]
        if _LEVEL.search(" ".join(words(self.heading))) or (keeps_rising and not is_marked):
            if self.is_sure:
                raise error(self.span, message, _SAY_HOW)
            self._warn(f"{message}; they look like levels, and are averaged", _SAY_HOW)
            return False
        if not is_marked:
            self._warn(f"{message}; they are taken as amounts, which add up", _SAY_HOW)
        return True

    def _warn(self, message: str, mend: str) -> None:
        self.scope.model.errors.warn(self.span, message, mend)


def measure_of(sheet: Sheet, position: int, name: str, call: t.Call, scope: Scope) -> Measure:
    """`name` is what the model calls the column. A unit within that name leaves the numbers plain for the model's."""
    heading, (stated, is_direct) = with_unit_word(sheet.headings[position]), _stated_unit(call, scope)
    is_whole = folded(name) == folded(heading.text) != folded(heading.name)
    is_sure = bool(heading.unit) and (heading.is_bracketed or folded(heading.unit) not in folded(name))
    text = heading.unit or _unit_beside(sheet, position)
    try:
        said = parse_unit(respell(text), sheet.header) if text else None
    except GridError as err:
        # Asking for the whole heading says that its brackets are part of the name.
        if is_sure and not is_whole:
            mend = f'{err.diagnostics[0].mend}; to read plain numbers, ask for the column "{heading.text}"'
            raise GridError([evolve(err.diagnostics[0], mend=mend)]) from None
        said = None
    # A lone W may also stand for west or winter.
    is_clear = is_direct and not re.search(r"(?<!\bin)[ _-]w$", heading.text, re.IGNORECASE)
    is_used = is_sure or (is_clear and said and stated and said.dimension == stated.dimension)
    return Measure(heading.text, said, stated, said if is_used else None, is_sure, call.span, scope)


def _stated_unit(call: t.Call, scope: Scope) -> tuple[Unit | None, bool]:
    """The unit that a definition's `in` gives the column's numbers, and whether the column is all that it defines."""
    definition = scope.model.names.definitions.get(scope.name)
    own = definition.value if isinstance(definition, t.Definition) else None
    if own is None or own.unit is None:
        return None, False
    # Bare factors, as in `0.8 * csv(...)`, leave the unit to the `in`.
    node = own.value
    while isinstance(node, t.Operation):
        rest = [part for part in node.operands if not isinstance(part, t.Number) or part.unit]
        if len(rest) != 1:
            break
        node = rest[0]
    return parse_unit(own.unit.text, own.unit.span) if node is call else None, own.value is call


def _unit_beside(sheet: Sheet, position: int) -> str:
    """Meters give the unit in a column of its own, next to the numbers."""
    for at in (position + 1, position - 1):
        if 0 <= at < len(sheet.headings) and _UNITS_NAME.fullmatch(sheet.headings[at].text.lower()):
            units = {text.strip() for text in sheet.texts(at)}
            if len(units) == 1 and re.fullmatch(r"[kMG]?Wh?", unit := units.pop(), re.IGNORECASE):
                return unit
    return ""
