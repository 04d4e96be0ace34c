"""The `solve` and `pick` statements of a stage, checked and evaluated."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Floats
from gridlang.diagnostics import Source, Span, error, listing, suggest
from gridlang.metaheuristics.ranking import ahp_weights
from gridlang.methods.multiobjective.goals import Method
from gridlang.semantics import Context, Objective, Scope, Value, expressions
from gridlang.semantics.calls import bind
from gridlang.studies.stages import Part, Step
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse_expression
from gridlang.units import TIME

MOST_POINTS = 1000
_TRADEOFFS = {
    "weighted": ["weights"],
    "sweep": ["weight"],
    "lexicographic": ["tolerance"],
    "epsilon_constraint": ["points"],
    "ideal_point": ["weights", "normalize"],
}
_SEARCHES = {
    "swarm": ["particles", "iterations", "weights"],
    "ldbas": ["beetles", "iterations", "weights"],
    "enumerate": ["weights"],
}
_REFORMULATIONS = {"kkt": ["complementarity", "big_m", "relax_integers"]}
_SOLVES = {**_TRADEOFFS, **_SEARCHES, **_REFORMULATIONS, "auto": [], "rolling": ["window", "step"]}
_PICKS = {"topsis": ["weights"], "grey_target": ["weights"]}
_COUNTS = {"points": MOST_POINTS, "particles": 10_000, "beetles": 10_000, "iterations": 1_000_000}
_COMPLEMENTARITY = ("sos1", "duality", "big_m")


@frozen(eq=False)
class Strategy:
    """`searched` names the decisions of a search, where they are not those of `decide`."""

    tradeoff: Method | None = None
    search: Method | None = None
    searched: tuple[t.Expression, ...] = ()
    reformulation: Method | None = None
    pick: Method | None = None


@frozen
class Rolling:
    """In periods."""

    window: int
    step: int


def read_rolling(steps: Sequence[Step], given: Mapping[str, object], model: Context) -> Rolling | None:
    scope, arguments, span = Scope(model, "solve"), dict[str, t.Expression](), None
    for node in (node for step in steps for part in step.parts for node in part.directives("solve")):
        if (call := _as_call(node, scope, "solve", _SOLVES)).function.text == "rolling":
            arguments, span = bind(call, [], _SOLVES["rolling"]), call.span
    for name, text in given.items():
        if text is not None:
            span = Span(Source(f"--{name}", str(text)), 1)
            arguments[name] = parse_expression(str(text), span)
    if span and len(steps) > 1:
        raise error(
            span, "a rolling horizon cannot run through several stages", "give the model one objective"
        )
    return span and _rolling(arguments, span, scope)


def _rolling(arguments: Mapping[str, t.Expression], span: Span, scope: Scope) -> Rolling:
    calendar, counts = scope.model.calendar, {"step": 1}
    if not calendar.periods or "window" not in arguments:
        mend = "give the model a 'time' statement, and write 'solve rolling(window = 24 h, step = 1 h)'"
        raise error(span, "a rolling horizon needs periods and a window", mend)
    for name, node in arguments.items():
        length = expressions.scalar(node, scope)
        count = round(length.numbers.item() / (calendar.hours if length.dimension else 1), 9)
        if (length.dimension or TIME) != TIME or not 1 <= count < np.inf or count % 1:
            mend = f"give a number of periods, or a multiple of {calendar.hours:g} h"
            raise error(node.span, f"the {name} is not one or more whole periods", mend)
        counts[name] = int(count)
    if counts["step"] > counts["window"]:
        raise error(
            arguments["step"].span, "the step is longer than the window", "shorten it, or widen the window"
        )
    return Rolling(counts["window"], counts["step"])


def read_strategy(part: Part, objectives: Sequence[Objective], model: Context, ranked: bool) -> Strategy:
    """`ranked` tells that an earlier stage's search ranks the objectives."""
    scope, strategy = Scope(model, "solve"), Strategy()
    for keyword, known in (("solve", _SOLVES), ("pick", _PICKS)):
        for node in part.directives(keyword):
            call = _as_call(node, scope, keyword, known)
            name = call.function.text
            slot = {
                **dict.fromkeys(_TRADEOFFS, "tradeoff"),
                **dict.fromkeys(_SEARCHES, "search"),
                "kkt": "reformulation",
            }
            field = slot.get(name, "pick")
            if name == "rolling":
                _rolling(bind(call, [], known[name]), call.span, scope)
            if name in ("auto", "rolling"):
                continue
            if getattr(strategy, field):
                raise error(
                    node.span,
                    f"this stage already has '{getattr(strategy, field).name}'",
                    "keep one of the two",
                )
            if name in _SEARCHES:
                strategy = evolve(strategy, searched=tuple(a.value for a in call.arguments if not a.name))
                call = evolve(call, arguments=tuple(a for a in call.arguments if a.name))
            strategy = evolve(strategy, **{field: _method(call, known[name], objectives, scope)})  # type: ignore[arg-type]
    _check_fit(part, strategy, len(objectives), ranked)
    return strategy


def _check_fit(part: Part, strategy: Strategy, count: int, ranked: bool) -> None:
    for method in (strategy.tradeoff, strategy.pick):
        if method and (count < 2 or (method.name == "sweep" and count != 2)):
            wanted = "two objectives" if method.name == "sweep" else "two or more objectives"
            raise error(method.span, f"'{method.name}' needs {wanted}", "write 'minimize first, second'")
    goal = next((statement for statement in part.statements if isinstance(statement, t.Goal)), None)
    if goal and part.objectives > 1 and part.leader:
        raise error(goal.span, "a follower has one objective", "add its objectives up, with weights")
    if goal and count > 1 and not (strategy.tradeoff or strategy.search or ranked):
        mend = "add 'solve epsilon_constraint(points = 5)', 'solve lexicographic' or 'solve weighted([0.5, 0.5])'"
        raise error(goal.span, "there are several objectives, and no word on how to trade them off", mend)
    if strategy.reformulation and not part.leader:
        raise error(
            strategy.reformulation.span, "'kkt' is for a follower", "move it into 'stage NAME follows LEADER'"
        )


def _as_call(node: t.Expression, scope: Scope, keyword: str, known: dict[str, list[str]]) -> t.Call:
    while isinstance(node, t.IfElse):
        node = node.then if expressions.holds(node.condition, scope) else node.otherwise
    call = t.Call(node.span, node, ()) if isinstance(node, t.Word) else node
    if not isinstance(call, t.Call) or call.function.text not in known:
        name = call.function.text if isinstance(call, t.Call) else node.span.text
        raise error(
            node.span,
            f"cannot {keyword} by '{name}'",
            suggest(name, known, f"use one of {listing(known, 20)}"),
        )
    return call


def _method(call: t.Call, formals: list[str], objectives: Sequence[Objective], scope: Scope) -> Method:
    name, numbers, words = call.function.text, {}, {}
    limited = {
        each.name: each for each in objectives if name == "epsilon_constraint" and each.name != "objective"
    }
    for argument, node in bind(call, [], [*formals, *limited]).items():
        if argument in limited:
            data = expressions.as_data(expressions.evaluate(node, scope), node)
            scope.at(node).shared_dimension(
                "compare", limited[argument].value, Value.of(data.numbers[0], data.dimension)
            )
            numbers[argument] = data.numbers
        elif argument == "weights" and isinstance(node, t.Word) and node.text == "entropy" and name in _PICKS:
            words[argument] = node.text
        elif argument == "weights":
            numbers[argument] = _weights(node, len(objectives), scope)
        elif argument == "complementarity":
            words[argument] = (
                node.text
                if isinstance(node, t.Word) and node.text in _COMPLEMENTARITY
                else expressions.text(node, scope)
            )
            if words[argument] not in _COMPLEMENTARITY:
                raise error(
                    node.span, f"unknown form '{words[argument]}'", f"use one of {listing(_COMPLEMENTARITY)}"
                )
        elif argument in _COUNTS:
            numbers[argument] = np.array(
                [expressions.whole_number(node, scope, f"'{argument}'", 1, _COUNTS[argument])], float
            )
        else:
            numbers[argument] = _plain(node, scope, argument, np.inf if argument == "big_m" else 1)
    given = [len(numbers[each]) for each in (*limited, "weight") if each in numbers]
    if np.prod(given, dtype=float) > MOST_POINTS:
        raise error(call.span, f"this asks for more than {MOST_POINTS} points", "use a coarser range")
    if limited and set(numbers) & set(limited) and len(set(numbers) & set(limited)) != len(objectives) - 1:
        raise error(call.span, "limit every objective but the one to optimise", "or give 'points = 5' alone")
    defaults = {
        "weights": np.ones(max(len(objectives), 1)) / max(len(objectives), 1),
        "weight": np.linspace(0, 1, 5),
    }
    return Method(name, call.span, {**{k: v for k, v in defaults.items() if k in formals}, **numbers}, words)


def _plain(node: t.Expression, scope: Scope, name: str, most: float) -> Floats:
    data = expressions.as_data(expressions.evaluate(node, scope), node)
    if (
        data.dimension
        or not (np.isfinite(data.numbers) & (data.numbers >= 0) & (data.numbers <= most + 1e-9)).all()
    ):
        raise error(
            node.span,
            f"'{name}' is out of range",
            "give plain numbers " + ("from 0 to 1" if most == 1 else "of 0 or more"),
        )
    return np.minimum(np.round(data.numbers, 12), most)


def _weights(node: t.Expression, count: int, scope: Scope) -> Floats:
    if isinstance(node, t.Call) and node.function.text == "ahp":
        matrix = bind(node, ["comparisons"])["comparisons"]
        found = expressions.evaluate(matrix, scope)
        rows = [expressions.as_data(row, matrix).numbers for row in getattr(found, "items", ())]
        if {len(row) for row in rows} != {len(rows)}:
            raise error(
                matrix.span,
                "the comparisons are not a square matrix",
                "write for example ahp([[1, 5], [1 / 5, 1]])",
            )
        try:
            weights = ahp_weights(np.array(rows))
        except ValueError as err:
            raise error(matrix.span, *str(err).split("; ", 1)) from None
    else:
        weights = _plain(node, scope, "weights", np.inf)
    if len(weights) != count or not weights.any():
        raise error(
            node.span, f"there are {count} objectives to weigh", "give a weight for each, and one above 0"
        )
    return weights
