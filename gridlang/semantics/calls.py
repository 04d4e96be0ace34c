"""Calls: binding arguments, and running a function that is written in the language."""

from collections.abc import Sequence

from attrs import evolve

from gridlang.diagnostics import GridError, at_user_line, error, listing, suggest
from gridlang.semantics import expressions
from gridlang.semantics.scope import Scope
from gridlang.syntax import tree as t

DEEPEST_CALL = 40


def runs_a_function(node: t.Expression, scope: Scope) -> bool:
    """Whether the text calls a function that is written in the language."""
    names = scope.model.names
    return any(isinstance(part, t.Call) and names.find("function", part.function) for part in t.walk(node))


def bind(
    node: t.Call, required: Sequence[str], optional: Sequence[str] = (), *, over: bool = False
) -> dict[str, t.Expression]:
    """Match arguments to names, by position or by keyword."""
    formals, function = [*required, *optional], node.function.text
    usage = f"write {function}({', '.join([*required, *(f'[{name}]' for name in optional)])})"
    bound: dict[str, t.Expression] = {}
    for position, argument in enumerate(node.arguments):
        for word, axis in (("over", argument.over), ("by", argument.by)):
            if axis and not over:
                raise error(
                    axis.span, f"'{function}' does not take '{word}'", "only sum, mean, count, max and min do"
                )
        if argument.name and argument.name.text not in formals:
            mend = suggest(argument.name.text, formals, f"it takes {listing(formals)}")
            raise error(argument.name.span, f"'{function}' has no argument '{argument.name.text}'", mend)
        if not argument.name and position >= len(formals):
            raise error(argument.span, f"too many arguments for '{function}'", usage)
        name = argument.name.text if argument.name else formals[position]
        if name in bound:
            raise error(argument.span, f"'{name}' is given twice", usage)
        bound[name] = argument.value
    for name in required:
        if name not in bound:
            raise error(node.span, f"'{function}' needs its argument '{name}'", usage)
    return bound


def run(function: t.Function, node: t.Call, scope: Scope) -> object:
    if scope.depth >= DEEPEST_CALL:
        raise error(
            node.span,
            f"functions call each other more than {DEEPEST_CALL} deep",
            "end the recursion with an 'if' on numbers that are known before solving",
        )
    scope.model.count_call(node.span)
    names = [name.text for name, _ in function.formals]
    needed = max((i + 1 for i, (_, default) in enumerate(function.formals) if default is None), default=0)
    arguments = {
        name: expressions.evaluate(value, scope)
        for name, value in bind(node, names[:needed], names[needed:]).items()
    }
    use = scope.use if node.span.source.library else node.span
    inner = evolve(
        scope,
        use=use,
        instances=None,
        arguments=arguments,
        depth=scope.depth + 1,
        callers=(*scope.callers, node.span),
    )
    try:
        for name, default in function.formals:
            if default and name.text not in arguments:
                arguments[name.text] = expressions.evaluate(default, inner)
        return expressions.evaluate(function.value, inner)
    except GridError as err:
        raise GridError(
            at_user_line(d, node.span, f"'{function.name.text}'") for d in err.diagnostics
        ) from None
