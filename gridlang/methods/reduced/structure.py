"""Cutting a template into the network and the master problem. It goes by the IR's structure, and knows no device.

In each operating point, a square set of equations fixes the states once the controls are given. Limits are the
inequalities on those. Whatever else the rest of the problem needs of the states is an output.
"""

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, add_at, join, sparse
from gridlang.ir import (
    LOWER,
    UPPER,
    Affine,
    Atom,
    Axes,
    Constraint,
    Origin,
    ProblemBuilder,
    Template,
    functions,
)
from gridlang.methods.reduced.curvature import cone_rows, safe_signs
from gridlang.methods.reduced.jacobian import Jacobian, jacobian_of

_MOST_CONTROLS, _MOST_SENSITIVITIES = 1000, 30_000_000
_WIDEST, _NARROWEST = 100.0, 1e-3
"""Of a variable's range, in typical sizes."""


@frozen(eq=False)
class Reduction:
    """`limits` stay at or under zero where the data `when` are 1. Those that are ranges have the tag -1.

    `signs` tells for each atom of the network which weights make its tangent a bound. See `safe_signs`.
    """

    states: Ints
    controls: Ints
    jacobian: Jacobian
    equation_tags: Ints
    limits: Constraint
    outputs: Affine
    signs: Ints
    in_cones: Bools
    """Which of those atoms are part of a relaxed equation that is a cone."""
    has_angles: bool
    """Whether it has relaxed equations that are no cones, as the loops of a meshed network give."""
    decisions: Ints
    """The master's variables, but for the outputs, which follow the template's columns."""
    _master: Template

    @property
    def density(self) -> float:
        """Roughly, how many numbers the master holds for each state that it is spared."""
        return len(self.controls) * (len(self.outputs) + len(self.controls) / 2) / max(len(self.states), 1)

    def master(self, part: Template) -> Template:
        return evolve(part, problem=self._master.problem, links=self._master.links, ends=self._master.ends)


def reduction_of(template: Template, *, without_angles: bool = False) -> Reduction | None:
    """None if the network is not of that form, as with switches."""
    problem, columns = template.problem, template.problem.columns
    plain, smooth = (_made_of(template, functions.SMOOTH | more) for more in ({"norm"}, set()))
    if (parts := _equations(template, smooth)) is None:
        return None
    equations, others = parts
    is_angle = [rows.relaxed & ~cone_rows(template, rows.body)[0] for rows in equations]
    cones = [
        rows.take(~angle).body.columns
        for rows, angle in zip(equations, is_angle, strict=True)
        if rows.relaxed
    ]
    if without_angles:
        equations = [rows.take(~angle) for rows, angle in zip(equations, is_angle, strict=True)]
    body = Affine.stack([rows.body for rows in equations])
    start = problem.complete(template.part(slice(1), slice(1)).start()[:, 0])
    if (states := _states(template, body, start, _room(template, others))) is None:
        return None
    is_state = np.isin(np.arange(template.width), states)
    stateful = template.reached_from(is_state) & plain

    limits, rest = [_ranges(template, states, [rows.body for rows in equations if rows.relaxed])], []
    for rows in others:
        is_limit = rows.body.all_terms(plain[rows.body.columns]) & ~rows.body.all_terms(
            ~stateful[rows.body.columns]
        )
        is_limit &= not rows.equality and (
            rows.when is None or rows.when.all_terms(template.is_data[rows.when.columns])
        )
        limits.append(rows.take(is_limit))
        rest += [rows.take(~is_limit)] * (not is_limit.all())
    whens = Affine.stack([rows.when or Affine.of_constant(np.ones(len(rows.tags))) for rows in limits])
    tags = join([rows.tags for rows in limits], np.int64)
    limit = Constraint(
        Affine.stack([rows.body for rows in limits]).merged(),
        False,
        tags,
        None if whens.is_constant else whens,
    )
    master, outputs = _with_outputs(template, rest, stateful)

    needed = template.needed_by(body, limit.body, outputs)
    controls = np.flatnonzero(needed & template.variables & ~is_state)
    atoms = tuple(atom.take(needed[atom.columns]) for atom in problem.atoms if needed[atom.columns].any())
    if len(controls) > _MOST_CONTROLS or len(controls) * needed.sum() > _MOST_SENSITIVITIES:
        return None
    if (jacobian := jacobian_of(body, atoms, states, controls, start, columns.scale)) is None:
        return None
    return Reduction(
        states,
        controls,
        jacobian,
        join([rows.tags for rows in equations], np.int64),
        limit,
        outputs,
        safe_signs(template, atoms, body, Affine.stack([body, limit.body, outputs])),
        np.isin(join([atom.columns for atom in atoms], np.int64), join(cones, np.int64)),
        not without_angles and any(each.any() for each in is_angle),
        np.flatnonzero(template.variables & ~is_state),
        evolve(master, given=()),
    )


def _made_of(template: Template, allowed: frozenset[str]) -> Bools:
    """The columns that come from variables and data through these functions alone."""
    other = np.zeros(template.width, bool)
    for step in template.steps:
        other[step.columns] = not isinstance(step, Atom) or step.function not in allowed
    return ~template.reached_from(other)


def _equations(template: Template, smooth: Bools) -> tuple[list[Constraint], list[Constraint]] | None:
    """The formulation's equations, the library's that bear on its variables, and any that are curved; and the rest."""
    problem, columns = template.problem, template.problem.columns
    electrical = _electrical(template)
    if not electrical.any() or (electrical & columns.integer & (columns.upper - columns.lower == 1)).any():
        return None
    if _may_open(template):
        return None
    is_curved = np.zeros(template.width, bool)
    for atom in problem.atoms:
        moving = ~atom.arguments.all_terms(template.is_data[atom.arguments.columns])
        is_curved[atom.columns] = atom.by_argument(moving).all(axis=0)
    is_curved, equations, others = template.reached_from(is_curved), [], []
    continuous = template.variables & ~columns.integer & _is_by_point(template, columns.tags)
    of_network = template.reached_from(electrical & continuous)
    for rows in problem.constraints:
        body, origin = rows.body, _origin(template, rows)
        chosen = np.zeros(len(body), bool)
        if rows.equality and rows.when is None and not rows.lazy:
            is_networks = origin.physics | (_is_library(origin) & ~body.all_terms(~of_network[body.columns]))
            is_fit = body.all_terms(smooth[body.columns]) & _is_by_point(template, rows.tags)
            is_fit &= ~body.all_terms(template.is_data[body.columns])
            if (is_networks & ~body.all_terms(smooth[body.columns])).any():
                return None
            is_own = ~body.all_terms(~is_curved[body.columns]) & ~body.all_terms(~continuous[body.columns])
            chosen = is_fit & (is_networks | is_own)
        equations += [rows.take(chosen)] * bool(chosen.any())
        others += [rows.take(~chosen)] * (not chosen.all())
    return (equations, others) if equations else None


def _may_open(template: Template) -> bool:
    """Whether a relaxed equation has a variable that is free at some operating points and held at others."""
    columns, relaxed = (
        template.problem.columns,
        [rows.body for rows in template.problem.constraints if rows.relaxed],
    )
    varies = (
        (template.ends[UPPER] >= 0) & (columns.lower[template.ends[UPPER]] == 0) & np.isinf(columns.upper)
    )
    return bool((template.needed_by(*relaxed) & varies).any())


def _origin(template: Template, rows: Constraint) -> Origin:
    return template.problem.provenance.element(int(rows.tags[0])).origin


def _is_library(origin: Origin) -> bool:
    return bool(origin.span and origin.span.source.library)


def _electrical(template: Template) -> Bools:
    """The variables of the formulation's own rows."""
    physics = [rows.body for rows in template.problem.constraints if _origin(template, rows).physics]
    return template.needed_by(*physics) & template.variables


def _room(template: Template, others: list[Constraint]) -> Floats:
    """How freely each variable can follow the others, in its typical sizes."""
    columns = template.problem.columns
    room = np.clip((columns.upper - columns.lower) / columns.scale, _NARROWEST, _WIDEST)
    # A range that varies, or a device's own rows, may leave far less than the widest range.
    ruled = template.needed_by(*(rows.body for rows in others if _is_library(_origin(template, rows))))
    own = room * np.where(ruled | (template.ends[:2] >= 0).any(axis=0), 0.01, 1)
    return np.where(_electrical(template) & (room > _NARROWEST), _WIDEST, own)


def _is_by_point(template: Template, tags: Ints) -> Bools:
    return np.asarray((template.axes(tags) | (np.array(template.shape) == 1)).all(axis=1))


def _states(template: Template, equations: Affine, start: Floats, room: Floats) -> Ints | None:
    """The variables that the equations are solved for. Those with the least room are left as controls.

    Counted in their own ranges, the controls are the rows that best span the equations' null space.
    """
    columns = template.problem.columns
    is_free = template.variables & ~columns.integer & _is_by_point(template, columns.tags)
    candidates = np.flatnonzero(template.needed_by(equations) & is_free)
    spare = len(candidates) - len(equations)
    if spare <= 0 or spare > _MOST_CONTROLS or spare * len(candidates) > _MOST_SENSITIVITIES:
        return None if spare else candidates
    room = (columns.scale * room)[candidates]
    matrix = template.problem.linearise(equations, start).matrix(len(start))[
        :, candidates
    ] @ sparse.diags_array(room)
    matrix = sparse.diags_array(1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)) @ matrix
    system = sparse.block_array(
        [[1e-6 * sparse.eye_array(len(candidates)), matrix.T], [matrix, None]], format="csc"
    )
    right = np.zeros((system.shape[0], spare))
    right[: len(candidates)] = np.random.default_rng(0).normal(size=(len(candidates), spare))
    try:
        null = np.linalg.qr(sparse.linalg.splu(system).solve(right)[: len(candidates)])[0]
    except RuntimeError:
        return None
    from scipy.linalg import qr

    return (
        np.sort(candidates[qr(null.T, mode="r", pivoting=True)[1][spare:]])
        if np.isfinite(null).all()
        else None
    )


def _ranges(template: Template, states: Ints, relaxed: list[Affine]) -> Constraint:
    """The states' ranges as limits. That a sum of squares is not negative goes without saying."""
    columns, atoms = template.problem.columns, template.problem.atoms
    squared = template.needed_by(
        *(atom.arguments for atom in atoms if atom.function == "power" and atom.parameter[0] == 2)
    )
    implied = template.needed_by(*relaxed) & ~squared & (columns.lower == 0) & (template.ends[LOWER] < 0)
    sides = []
    for side, sign, limits in (
        (LOWER, -1.0, np.where(implied, -np.inf, columns.lower)),
        (UPPER, 1.0, columns.upper),
    ):
        own = states[np.isfinite(limits[states]) | (template.ends[side, states] >= 0)]
        sides.append((Affine.of_columns(own) - template.end_as_data(side, own)) * sign)
    body = Affine.stack(sides)
    return Constraint(body, False, np.full(len(body), -1))


def _with_outputs(template: Template, rows: list[Constraint], stateful: Bools) -> tuple[Template, Affine]:
    """The rest of the problem, with a new variable for each function of the states that it holds."""
    problem = template.problem
    needed = template.needed_by(problem.objective, *(part for each in rows for part in each.parts))
    needed &= ~stateful
    atoms = [atom.take(needed[atom.columns]) for atom in problem.atoms if needed[atom.columns].any()]
    links = [
        evolve(link, columns=link.columns[own], arguments=link.arguments.take(own))
        for link in template.links
        if (own := needed[link.columns]).any()
    ]
    users = [problem.objective, *(each.body for each in rows)]
    users += [atom.arguments for atom in atoms] + [link.arguments for link in links]
    whole = Affine.stack(users).merged()
    holds = add_at(whole.rows, stateful[whole.columns], len(whole)) > 0
    outputs = whole.with_terms(stateful[whole.columns]).with_constant(np.zeros(len(whole))).take(holds)
    # With a leading weight of 1, a function and its multiples are one output.
    gains = outputs.weights[np.searchsorted(outputs.rows, np.arange(len(outputs)))]
    first, which = (outputs * (1 / gains)).distinct()
    outputs = (outputs * (1 / gains)).take(first)

    builder = ProblemBuilder(problem)
    axes = Axes((0,), 1, tuple(range(len(outputs))))
    added = builder.add_columns(
        builder.tags(Origin("output", None, axes)), scale=outputs.magnitude(problem.columns.scale)
    )
    whole = whole.with_terms(~stateful[whole.columns]) + Affine(
        np.flatnonzero(holds), added[which], gains, np.zeros(len(whole))
    )
    ends = np.cumsum([len(each) for each in users])
    parts = (whole.take(np.arange(end - len(each), end)) for each, end in zip(users, ends, strict=True))
    problem = evolve(
        problem,
        objective=next(parts),
        constraints=tuple(evolve(each, body=next(parts)) for each in rows),
        atoms=tuple(evolve(each, arguments=next(parts)) for each in atoms),
        columns=builder.columns,
        provenance=builder.provenance,
    )
    return evolve(
        template,
        problem=problem,
        links=tuple(evolve(each, arguments=next(parts)) for each in links),
        ends=np.hstack([template.ends, np.full((3, len(added)), -1)]),
    ), outputs
