"""A model's limits, in the groups that a user would change as one."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
from attrs import frozen

from gridlang import units
from gridlang.arrays import Bools, Floats, Ints, join
from gridlang.infeasibility.parameters import Reading, read
from gridlang.ir import Problem
from gridlang.semantics import Limit
from gridlang.syntax import tree as t


@frozen(eq=False)
class Grouped:
    """`groups` has an entry for each element of the limit. One parameter with one value makes one group."""

    limit: Limit
    reading: Reading
    groups: Ints
    tags: Ints

    def excess(self, x: Floats) -> Floats:
        """The subject less the bound, in the direction that breaks the limit."""
        limit = self.limit
        return limit.side * (limit.subject.spread(limit.frame).at(x) - limit.bound.spread(limit.frame).at(x))


@frozen(eq=False)
class Catalogue:
    """`chosen` groups are limits that a user sets. The `others` are the devices' own equations and bounds.

    `implied` limits bound their columns only by what follows from other limits. `balances` are the tags of the
    equations that add up power. With `caps`, each element gives way by itself, up to its group's cap.
    """

    limits: tuple[Grouped, ...]
    chosen: frozenset[int]
    others: frozenset[int]
    implied: tuple[Limit, ...]
    balances: Ints
    caps: Mapping[int, float] | None = None


def catalogue(limits: Iterable[Limit], problem: Problem) -> Catalogue:
    numbers: dict[Hashable, int] = {}
    grouped, implied, balances = [], [], []
    chosen, others = set[int](), set[int]()
    for limit in limits:
        if not limit.frame.size:
            continue
        if _is_balance(limit) and limit.rows is not None:
            balances.append(limit.rows)
            continue
        reading, is_library = read(limit), limit.statement.span.source.library
        if isinstance(limit.statement, t.Variable) and (limit.rows is not None or reading.chosen):
            implied.append(limit)
        is_own = not is_library and not limit.scope.physics
        if not is_own and (reading.derived or (not reading.parameters and not limit.equality)):
            continue
        if limit.scope.physics and limit.equality:
            continue
        groups = _groups(limit, reading, numbers)
        (chosen if is_own or not limit.equality else others).update(groups[_is_finite(limit)].tolist())
        grouped.append(Grouped(limit, reading, groups, _tags(limit, problem)))
    return Catalogue(
        tuple(grouped), frozenset(chosen), frozenset(others), tuple(implied), join(balances, np.int64)
    )


def _is_balance(limit: Limit) -> bool:
    instances = limit.scope.instances
    if not (instances and limit.equality and limit.subject.dimension == units.POWER):
        return False
    words = (node.text for node in t.walk(limit.statement) if isinstance(node, t.Word))
    return any(instances.family.device.keyword_of(word) == "total" for word in words)


def _is_finite(limit: Limit) -> Bools:
    return np.asarray(np.isfinite(limit.bound.spread(limit.frame).constant))


def _tags(limit: Limit, problem: Problem) -> Ints:
    if limit.rows is not None:
        return limit.rows
    return np.asarray(problem.columns.tags[limit.subject.spread(limit.frame).columns])


def _groups(limit: Limit, reading: Reading, numbers: dict[Hashable, int]) -> Ints:
    width = limit.frame.shape[2]
    keys: list[Hashable] = [limit] * width
    if reading.parameters:
        # An equation shares its group with no other limit, since it may have to give either way.
        first, own = reading.parameters[0], limit if limit.equality else None
        values = first.value.spread(limit.frame).constant[:width]
        keys = [(own, first.family, first.name, value) for value in values]
    by_instance = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return np.broadcast_to(by_instance, limit.frame.shape).ravel()
