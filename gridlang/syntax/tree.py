"""The syntax tree. Every node knows its place in its file."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import fields, frozen

from gridlang.diagnostics import Source, Span


@frozen(eq=False)
class Node:
    span: Span


@frozen(eq=False)
class Expression(Node):
    pass


@frozen(eq=False)
class Word(Expression):
    """A name, a unit or a keyword."""

    text: str


@frozen(eq=False)
class Number(Expression):
    value: float
    unit: Word | None


@frozen(eq=False)
class String(Expression):
    text: str


@frozen(eq=False)
class Items(Expression):
    """`[a, b]` or `(a, b)`."""

    items: tuple[Expression, ...]


@frozen(eq=False)
class Operation(Expression):
    operator: str
    operands: tuple[Expression, ...]


@frozen(eq=False)
class Comparison(Expression):
    """A chain such as `a <= b <= c`."""

    operators: tuple[str, ...]
    operands: tuple[Expression, ...]


@frozen(eq=False)
class Member(Expression):
    owner: Expression
    name: Word


@frozen(eq=False)
class Select(Expression):
    owner: Expression
    keys: tuple[Expression, ...]


@frozen(eq=False)
class Argument(Node):
    name: Word | None
    value: Expression
    over: Word | None
    by: Expression | None = None


@frozen(eq=False)
class Call(Expression):
    function: Word
    arguments: tuple[Argument, ...]


@frozen(eq=False)
class Range(Expression):
    low: Expression
    high: Expression
    step: Expression | None


@frozen(eq=False)
class Choose(Expression):
    range: Range
    per: Expression | None = None


@frozen(eq=False)
class IfElse(Expression):
    condition: Expression
    then: Expression
    otherwise: Expression


@frozen(eq=False)
class Measured(Node):
    """An expression with its `in UNIT`."""

    value: Expression
    unit: Word | None


@frozen(eq=False)
class Field(Node):
    """`target = value`, `target ~ value` or `let target = value`."""

    kind: str
    target: Expression
    value: Expression


@frozen(eq=False)
class Case(Node):
    """One listed scenario."""

    label: str
    probability: Expression | None
    fields: Fields


@frozen(eq=False)
class Fields(Node):
    fields: tuple[Field, ...] = ()
    cases: tuple[Case, ...] = ()
    rows: tuple[tuple[Word, ...], ...] = ()


@frozen(eq=False)
class Statement(Node):
    keyword: str


@frozen(eq=False)
class Directive(Statement):
    """`network`, `import`, `time`, `decide`, `solve`, `pick`, and a docstring as `doc`."""

    values: tuple[Expression, ...]


@frozen(eq=False)
class Declaration(Statement):
    name: Word
    doc: str


@frozen(eq=False)
class Definition(Declaration):
    """`param`, `series`, `let`, `objective`, `report` or `total`."""

    value: Measured | None
    unit: Word | None = None
    curve_unit: Word | None = None


@frozen(eq=False)
class Function(Declaration):
    formals: tuple[tuple[Word, Expression | None], ...]
    value: Expression


@frozen(eq=False)
class Variable(Declaration):
    unit: Word | None
    range: Range | None
    same_over: tuple[Word, ...]
    start: Expression | None


@frozen(eq=False)
class Family(Declaration):
    """Instances of a device. `placement` is `at`, `between`, `on`, `from`, `labels` or empty."""

    device: Word
    placement: str
    places: tuple[Expression, ...]
    fields: Fields


@frozen(eq=False)
class Device(Declaration):
    """`device`, or `extend`. `base` is the host after `on`, or the parent after `is`."""

    attachment: str
    ports: tuple[Word, ...]
    base: Word | None
    body: tuple[Statement, ...]


@frozen(eq=False)
class Formulation(Declaration):
    approximate: bool
    body: tuple[Statement, ...] | None


@frozen(eq=False)
class Scenarios(Declaration):
    value: Expression | None
    fields: Fields


@frozen(eq=False)
class Stage(Declaration):
    leader: Word | None
    scenarios: Word | None
    body: tuple[Statement, ...]


@frozen(eq=False)
class Set(Statement):
    target: Expression
    fields: Fields


@frozen(eq=False)
class Flow(Statement):
    """`draw` or `inject`."""

    total: Word
    value: Expression
    port: Word | None


@frozen(eq=False)
class Keep(Statement):
    names: tuple[Word, ...]
    condition: Expression


@frozen(eq=False)
class Constraint(Statement):
    """`constraint`, `relax` or `check`. A check's `doc` is its message."""

    name: Word | None
    value: Expression
    doc: str = ""
    when: Expression | None = None
    lazy: bool = False


@frozen(eq=False)
class Goal(Statement):
    """`minimize` or `maximize`."""

    objectives: tuple[Measured, ...]


@frozen(eq=False)
class Conditional(Statement):
    condition: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...]


@frozen(eq=False)
class File:
    source: Source
    statements: tuple[Statement, ...]
    comments: tuple[Word, ...] = ()


def walk(root: object) -> Iterator[Node]:
    """Every node at or under `root`, in the order of the text."""
    pending = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            yield item
            pending += [getattr(item, field.name) for field in reversed(fields(type(item))[1:])]
        elif isinstance(item, tuple):
            pending += reversed(item)
