"""A point of a template's problem at all its operating points, read a window at a time."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from gridlang.arrays import Bools, Floats, Ints, join
from gridlang.ir import functions
from gridlang.ir.affine import Affine
from gridlang.ir.template import Given, Link, Template
from gridlang.ir.windows import Sheet


@frozen(eq=False)
class Trajectory:
    """`sheet` holds the `columns`, among which are all variables. A link is zero until `linked` has made it data."""

    template: Template
    columns: Ints
    sheet: Sheet

    def part(self, index: int) -> Template:
        return self.template.part(*self.sheet.windows[index][:2])

    def point(self, index: int, needed: Bools | None = None) -> Floats:
        """By column and operating point of a window. Only the `needed` columns are sure to be filled in."""
        return completed(self.part(index), self.columns, self.sheet[index], needed)

    def linked(self, *wanted: Affine) -> Trajectory:
        """With the links that these functions rest on. Each round reads all windows once."""
        template, found = self.template, self
        needed = template.needed_by(*wanted) & ~template.is_data
        waiting = [link for link in template.links if needed[link.columns].any()]
        while waiting:
            unknown = np.isin(np.arange(template.width), join([link.columns for link in waiting], np.int64))
            unknown = template.reached_from(unknown)
            ready = [link for link in waiting if not unknown[link.arguments.columns].any()]
            waiting = [link for link in waiting if link not in ready]
            given = (*found.template.given, *found._values(ready))
            found = evolve(found, template=evolve(template, given=given))
        return found

    def _values(self, links: list[Link]) -> list[Given]:
        template = self.template
        needed = template.needed_by(*(link.arguments for link in links), through_links=False)
        held = []
        for link in links:
            shape = [
                1 if axis == link.axis and _accumulates(link) else n for axis, n in enumerate(template.shape)
            ]
            held.append(np.full((*shape, len(link.columns)), 0.0 if link.function == "sum" else -np.inf))
        sizes = [
            np.zeros(numbers.shape if link.function == "sum" else (1, 1, 1))
            for link, numbers in zip(links, held, strict=True)
        ]
        for index, window in enumerate(self.sheet.windows):
            x = self.point(index, needed)
            for link, numbers, size in zip(links, held, sizes, strict=True):
                with np.errstate(invalid="ignore"):
                    u = link.arguments.at(x).T.reshape(*window.shape, -1)
                place, own = [window.scenarios, window.periods], window[link.axis]
                assert isinstance(own, slice)
                if not _accumulates(link):
                    numbers[tuple(place)] = u
                    continue
                place[link.axis], first = slice(None), int(link.parameter[-1]) * (link.function != "sum")
                total, stop = numbers[tuple(place)], link.stop or own.stop
                inside = evolve(link, parameter=np.maximum(np.array([stop, first]) - own.start, 0))
                if link.function == "sum":
                    used = link.arguments.columns
                    terms = evolve(link.arguments.absolute(), columns=np.arange(len(used)))
                    terms_at = terms.at(np.maximum(np.abs(x[used]), template.terms[used, None])).T.reshape(
                        u.shape
                    )
                    total += inside.value(u, template.probabilities[window.scenarios])
                    size[tuple(place)] += inside.value(terms_at, template.probabilities[window.scenarios])
                elif first < own.stop and own.start < (stop if link.function == "max" else first + 1):
                    np.maximum(total, inside.value(u, template.probabilities), out=total)
        return [
            Given(
                link.columns,
                numbers if _accumulates(link) else link.value(numbers, template.probabilities),
                terms=np.nan_to_num(size.min(axis=(0, 1)), posinf=0),
            )
            for link, numbers, size in zip(links, held, sizes, strict=True)
        ]


def _accumulates(link: Link) -> bool:
    return link.function in ("sum", "max", "at")


def completed(part: Template, columns: Ints, numbers: Floats, needed: Bools | None = None) -> Floats:
    """The data, these numbers in their columns, and the atoms that follow."""
    x, problem = part.data(None, needed), part.problem
    is_open = np.ones(len(x), bool) if needed is None else needed.copy()
    own = is_open[columns]
    x[columns[own]], is_open[columns] = numbers if own.all() else numbers[own], False
    with np.errstate(all="ignore"):
        for atom in problem.atoms:
            if (own := is_open[atom.columns]).any():
                values = functions.value(atom.function, atom.inputs(x, problem.columns.scale), atom.parameter)
                x[atom.columns[own]] = values if own.all() else values[own]
    return x
