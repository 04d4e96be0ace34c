"""A call that makes a scenario set, with what it needs from its statement and its run."""

import zlib
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridlang.semantics import Scope, expressions
from gridlang.semantics.calls import bind
from gridlang.syntax import tree as t


@frozen(eq=False)
class Recipe:
    """`scope` is named after the set, and `seed` is the run's."""

    call: t.Call
    block: t.Fields
    scope: Scope
    seed: int

    def arguments(self, required: Sequence[str], optional: Sequence[str]) -> dict[str, t.Expression]:
        return bind(self.call, required, optional)

    def generator(self, own: t.Expression | None) -> np.random.Generator:
        """A set with no seed takes one from its name, so that two such sets differ."""
        if own is None:
            number = zlib.crc32(self.scope.name.encode())
        else:
            number = expressions.whole_number(own, self.scope, "the seed", 0, 2**32 - 1)
        return np.random.default_rng([number, self.seed % 2**64])
