"""From a model's `stage` statements to the solves that they call for."""

from collections.abc import Iterator, Sequence

from attrs import evolve, frozen

from gridlang.diagnostics import Span, error, listing, suggest
from gridlang.semantics import Context, Scope, expressions
from gridlang.syntax import tree as t

_IN_STAGE = (
    "decide",
    "minimize",
    "maximize",
    "solve",
    "pick",
    "constraint",
    "relax",
    "check",
    "report",
    "doc",
)
_AT_TOP = ("minimize", "maximize", "solve", "pick")


@frozen(eq=False)
class Part:
    """One stage, or the model's top level, with its `if` blocks settled."""

    name: str
    span: Span | None
    statements: tuple[t.Statement, ...]
    scenarios: t.Word | None = None
    leader: t.Word | None = None

    @property
    def objectives(self) -> int:
        return sum(len(s.objectives) for s in self.statements if isinstance(s, t.Goal))

    def directives(self, keyword: str) -> list[t.Expression]:
        return [
            v
            for s in self.statements
            if isinstance(s, t.Directive) and s.keyword == keyword
            for v in s.values
        ]


@frozen(eq=False)
class Step:
    """Parts that form one problem: stages solved jointly, then any followers."""

    parts: tuple[Part, ...]
    scenarios: t.Word | None
    common: tuple[t.Statement, ...]

    @property
    def owner(self) -> Part:
        """The part whose objectives the step pursues."""
        return next((part for part in self.parts if part.objectives), self.parts[-1])

    @property
    def statements(self) -> list[t.Statement]:
        return [*self.common, *(statement for part in self.parts for statement in part.statements)]


def plan_steps(model: Context) -> list[Step]:
    """A stage with no objective joins the next one that has one. The top-level objective comes last."""
    names, parts = model.names, []
    for stage in names.declared("stage").values():
        assert isinstance(stage, t.Stage)
        with model.errors.reporting(span=stage.span):
            body = tuple(_settled(stage.body, model))
            parts.append(Part(stage.name.text, stage.name.span, body, stage.scenarios, stage.leader))
    for stray in names.of_kind(t.Directive, "decide"):
        model.errors.report(
            error(stray.span, "'decide' belongs in a stage", "write 'stage plan { decide ... }'")
        )
    top = Part("main", None, tuple(names.of_kind(t.Statement, *_AT_TOP)))
    groups: list[list[Part]] = [[]]
    followers: list[Part] = []
    for previous, part in zip([None, *parts], parts, strict=False):
        if part.leader:
            with model.errors.reporting():
                _check_follower(part, previous, parts)
            followers.append(part)
        else:
            groups[-1] += followers
            followers = []
            if any(each.objectives and not each.leader for each in groups[-1]):
                groups.append([])
            groups[-1].append(part)
    if top.statements or not groups[-1]:
        if not any(each.objectives and not each.leader for each in groups[-1]):
            groups[-1].append(top)
        elif top.objectives:
            groups[-1], followers = groups[-1] + followers, []
            groups.append([top])
        else:
            stray_span = top.statements[0].span
            model.errors.report(
                error(stray_span, "there is no objective at this level", "move this into the stage")
            )
    groups[-1] += followers
    common, steps = tuple(names.of_kind(t.Constraint)), []
    for group in groups:
        step = Step(tuple(group), None, common)
        with model.errors.reporting():
            step = evolve(step, scenarios=_scenarios_of(group, model))
        steps.append(step)
    return steps


def check_conditions(step: Step, outline: Context, model: Context) -> None:
    """The steps are laid out for the forecast, so a scenario must not turn an `if` around their statements."""
    kinds = ("constraint", "relax", "check", "stage", *_AT_TOP)
    changed = set(outline.names.of_kind(t.Statement, *kinds)) ^ set(model.names.of_kind(t.Statement, *kinds))
    for part in step.parts:
        if isinstance(stage := model.names.declared("stage").get(part.name), t.Stage) and part.span:
            changed |= set(part.statements) ^ set(_settled(stage.body, model))
    for statement in sorted(changed, key=lambda each: each.span.line)[:1]:
        message = "this stands under an 'if' whose answer the scenarios change"
        raise error(statement.span, message, "put 'when' on a constraint, or use 'if ... then ... else'")


def decided_names(nodes: Sequence[t.Expression], model: Context) -> list[str]:
    """The decisions that `decide` names: variables, chosen parameters, or all the variables of a family."""
    names, found = model.names, []
    for node in nodes:
        if isinstance(node, t.Word) and node.text in names.families:
            device = names.device(names.families[node.text][0].device)
            found += [
                f"{node.text}.{name}"
                for name, parts in device.members.items()
                if any(isinstance(part.statement, t.Variable) for part in parts)
            ]
            found += [
                name
                for name, chosen in model.output.decisions.items()
                if chosen and name.startswith(f"{node.text}.")
            ]
        elif isinstance(node, t.Word):
            found.append(node.text)
        elif isinstance(node, t.Member) and isinstance(node.owner, t.Word):
            found.append(f"{node.owner.text}.{node.name.text}")
        else:
            mend = "write 'family.variable'; for some instances only, give them a family of their own"
            raise error(node.span, "this is not the name of a decision", mend)
    return found


def check_decided(nodes: Sequence[t.Expression], model: Context) -> None:
    """After compiling. A variable that an `if` left out of every instance is no error, nor is a fixed parameter."""
    for node in nodes:
        name = decided_names([node], model)[:1]
        if name and name[0] not in model.output.decisions:
            expressions.evaluate(node, Scope(model, "decide"))
            family, _, member = name[0].rpartition(".")
            if family:
                parts = model.family(family, node.span).device.members.get(member, [])
                keywords = {part.statement.keyword for part in parts} or {"param"}
            else:
                keywords = (
                    {model.names.definitions[member].keyword} if member in model.names.definitions else set()
                )
            if not keywords & {"var", "param"}:
                own = [
                    known
                    for known in model.output.decisions
                    if known.startswith(f"{family}.") and "._" not in known
                ]
                mend = (
                    f"decide what it depends on, such as {listing(own, 3)}"
                    if own
                    else "name a 'var' or a 'choose'"
                )
                raise error(node.span, f"'{name[0]}' is not a decision", mend)


def _settled(body: Sequence[t.Statement], model: Context) -> Iterator[t.Statement]:
    for statement in body:
        if isinstance(statement, t.Conditional):
            holds = expressions.holds(statement.condition, Scope(model, "if"))
            yield from _settled(statement.then if holds else statement.otherwise, model)
        elif statement.keyword in _IN_STAGE:
            yield statement
        else:
            what = "a family" if isinstance(statement, t.Family) else f"'{statement.keyword}'"
            model.errors.report(
                error(statement.span, f"{what} cannot stand in a stage", "move it out; every stage sees it")
            )


def _check_follower(part: Part, previous: Part | None, parts: list[Part]) -> None:
    assert part.leader is not None
    known = [other.name for other in parts if other is not part]
    if part.leader.text not in known:
        mend = suggest(part.leader.text, known, "name the stage before this one")
        raise error(part.leader.span, f"there is no stage '{part.leader.text}' to follow", mend)
    if previous is None or previous.name != part.leader.text:
        raise error(
            part.leader.span, "a follower stands right after its leader", "put the stages in that order"
        )
    if not part.objectives:
        raise error(
            part.span, "a follower needs an objective of its own", "add 'minimize ...', or remove 'follows'"
        )


def _scenarios_of(group: list[Part], model: Context) -> t.Word | None:
    """The set that a stage names, or else the one that no other set is made from."""
    named = {part.scenarios.text: part.scenarios for part in group if part.scenarios}
    if len(named) > 1:
        named.pop("forecast", None)
    if len(named) > 1:
        message = f"stages that are solved together name different scenarios: {listing(named)}"
        raise error(list(named.values())[-1].span, message, "name one set, or give each stage an objective")
    # A plan that is made "on forecast" for a later objective is still judged over the scenarios.
    if named and ("forecast" not in named or any(part.scenarios and part.objectives for part in group)):
        return next(iter(named.values()))
    # The days behind typical days are for judging a plan, so they neither count nor hide those.
    sets = {
        name: each
        for name, each in model.names.declared("scenarios").items()
        if not (
            isinstance(call := getattr(each, "value", None), t.Call) and call.function.text == "every_day"
        )
    }
    used = {
        word.text
        for name, each in sets.items()
        if isinstance(each, t.Scenarios)
        for word in t.walk(each.value)
        if isinstance(word, t.Word) and word.text != name
    }
    final = [each.name for name, each in sets.items() if name not in used]
    if len(final) > 1:
        product = " * ".join(word.text for word in final)
        mend = f"write 'stage NAME on {final[0].text} {{ ... }}', or join them: 'scenarios all = {product}'"
        raise error(
            final[-1].span, "the model has several sets of scenarios, and does not say which to use", mend
        )
    return final[0] if final else None
