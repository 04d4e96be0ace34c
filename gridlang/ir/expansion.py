"""A template written out for its operating points, as an ordinary problem."""

import numpy as np
from attrs import evolve

from gridlang.arrays import Bools, Floats, Ints
from gridlang.ir.affine import Affine
from gridlang.ir.builder import ProblemBuilder
from gridlang.ir.problem import Atom
from gridlang.ir.provenance import Axes
from gridlang.ir.template import LOWER, SCENARIO, START, UPPER, Link, Template

_Shape = tuple[int, int]


class Expansion:
    """Only `variables` get columns, and only the atoms that a row or the objective needs.

    `costs` has an entry for each scenario if the objective is `by_scenario`, and else one. The problem minimises
    their sum, with `weights`. `columns` are the problem's, by variable and operating point.
    """

    def __init__(
        self, template: Template, variables: Ints, *, by_scenario: bool, weights: Floats | float = 1
    ) -> None:
        self.template, self.variables, source = template, variables, template.problem
        self._builder, provenance = ProblemBuilder(), source.provenance
        scenarios = tuple(range(template.shape[0]))
        for origin in provenance.origins:
            has = origin.axes.scenarios is not None, origin.axes.periods is not None
            has = (any(has), False) if template.flat else has
            axes = Axes(
                scenarios if has[0] else None, template.shape[1] if has[1] else None, origin.axes.instances
            )
            self._builder.register(evolve(origin, axes=axes))
        self._provenance = self._builder.provenance
        self._blocks: list[tuple[_Shape, int, Affine]] = []
        self._block, self._place = np.full(template.width, -1), np.zeros(template.width, np.int64)
        origins = provenance.origin_index(source.columns.tags[variables])
        self.columns = np.empty((len(variables), template.count), np.int64)
        for origin in np.unique(origins):
            self.columns[origins == origin] = self._add_variables(variables[origins == origin])
        parts = (part for rows in source.constraints for part in rows.parts)
        needed = template.needed_by(source.objective, *parts)
        for step in template.steps:
            if (own := needed[step.columns]).any():
                self._add_atom(step.take(own)) if isinstance(step, Atom) else self._add_link(step, own)
        for rows in source.constraints:
            shape = self._shape(rows.tags)
            body, when = self._of(rows.body, shape), rows.when and self._of(rows.when, shape)
            self._builder.add_rows(evolve(rows, body=body, tags=self._tags(rows.tags), when=when))
        self.costs = self._of(source.objective, (template.shape[0] if by_scenario else 1, 1))
        tag = int(self._tags(np.array([source.objective_tag]))[0])
        self.problem = self._builder.build((self.costs * weights).total().merged(), tag)

    def in_template(self, tags: Ints) -> tuple[Ints, Ints]:
        """The template's tag for each of these, and its operating point, with 0 for an axis that it lacks."""
        own = self._provenance
        origin = own.origin_index(tags)
        instances = np.array([max(each.axes.shape[2], 1) for each in own.origins])[origin]
        scenario, period = (np.maximum(each, 0) for each in own.operating_points(tags))
        first = self.template.problem.provenance.starts[origin]
        return first + (tags - own.starts[origin]) % instances, scenario * self.template.shape[1] + period

    def _shape(self, tags: Ints) -> _Shape:
        origin = int(self.template.problem.provenance.origin_index(tags[:1])[0])
        return self._provenance.origins[origin].axes.shape[:2]

    def _tags(self, tags: Ints) -> Ints:
        """Those of one origin, at all its operating points."""
        source = self.template.problem.provenance
        origin = int(source.origin_index(tags[:1])[0])
        scenarios, periods, instances = self._provenance.origins[origin].axes.shape
        first = self._provenance.starts[origin] + instances * np.arange(scenarios * periods)
        return np.asarray((first[:, None] + (tags - source.starts[origin])).ravel())

    def _of(self, affine: Affine, shape: _Shape) -> Affine:
        """Entries by scenario, period and entry of the template."""
        count, block = len(affine), self._block[affine.columns]
        known = affine.with_terms(self.template.is_data[affine.columns])
        found = Affine.of_constant(self.template.numbers(known, shape))
        scenario, period = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
        for index in np.unique(block[block >= 0]).tolist():
            (scenarios, periods), width, entries = self._blocks[index]
            terms = affine.with_terms(block == index)
            first = (scenario % scenarios * periods + period % periods) * width
            taken = entries.take((first[:, None] + self._place[terms.columns]).ravel())
            rows = (count * np.arange(len(first))[:, None] + terms.rows).ravel()
            found += (taken * np.tile(terms.weights, len(first))).scatter(rows, len(found))
        return found

    def _keep(self, columns: Ints, shape: _Shape, entries: Affine) -> None:
        self._block[columns], self._place[columns] = len(self._blocks), np.arange(len(columns))
        self._blocks.append((shape, len(columns), entries))

    def _add_variables(self, columns: Ints) -> Ints:
        template, own = self.template, self.template.problem.columns
        shape = self._shape(own.tags[columns])
        lower, upper, start = (
            template.numbers(template.end_as_data(side, columns), shape).ravel()
            for side in (LOWER, UPPER, START)
        )
        added = self._builder.add_columns(
            self._tags(own.tags[columns]),
            lower,
            np.maximum(lower, upper),
            integer=bool(own.integer[columns[0]]),
            scale=np.tile(own.scale[columns], shape[0] * shape[1]),
            start=np.where(np.isfinite(start), start, 0),
        )
        self._keep(columns, shape, Affine.of_columns(added))
        every = np.broadcast_to(added.reshape(*shape, -1), (*template.shape, len(columns)))
        return every.reshape(template.count, -1).T

    def _add_atom(self, atom: Atom) -> None:
        tags = self.template.problem.columns.tags[atom.columns]
        shape = self._shape(tags)
        arguments = Affine.stack([self._of(atom.argument(position), shape) for position in range(atom.arity)])
        entries = self._builder.apply(
            atom.function, arguments, atom.arity, lambda: self._tags(tags), atom.parameter
        )
        self._keep(atom.columns, shape, entries)

    def _add_link(self, link: Link, needed: Bools) -> None:
        columns, first = link.columns[needed], int(link.parameter[-1])
        tags = self.template.problem.columns.tags[columns]
        shape, length = self._shape(tags), self.template.shape[link.axis]
        whole = (length, shape[1]) if link.axis == SCENARIO else (shape[0], length)
        arguments = self._of(link.arguments.take(needed), whole)
        positions = np.arange(len(arguments)).reshape(*whole, -1)
        along = np.moveaxis(positions, link.axis, 0)
        if link.function == "shift":
            entries = arguments.take(np.roll(positions, first, link.axis).ravel())
        elif link.function == "at" or (link.function == "max" and first == (link.stop or length) - 1):
            entries = arguments.take(along[first].ravel())
        elif link.function == "sum":
            if link.axis == SCENARIO:
                arguments *= np.repeat(self.template.probabilities, along[0].size)
            targets = np.arange(along[0].size).reshape(*shape, -1)
            entries = arguments.scatter(np.broadcast_to(targets, positions.shape).ravel(), targets.size)
        else:
            along, parameter = (
                (along[first : link.stop], link.parameter[:0])
                if link.function == "max"
                else (along, link.parameter)
            )
            arguments = arguments.take(along.ravel())
            entries = self._builder.apply(
                link.function, arguments, len(along), lambda: self._tags(tags), parameter
            )
        self._keep(columns, shape, entries)
