"""The groups into which the values of an expression such as `month` or `year` sort periods and scenarios."""

import numpy as np
from attrs import frozen

from gridlang.arrays import Ints, Label
from gridlang.diagnostics import error
from gridlang.semantics import expressions
from gridlang.semantics.lifting import lifted, on_real_axes
from gridlang.semantics.scope import Scope
from gridlang.semantics.values import Frame, Value
from gridlang.syntax import tree as t

_MOST_GROUPS = 1000


@frozen(eq=False)
class Groups:
    """`owners` are positions in `labels`, by scenario and period. An axis that makes no difference has length 1."""

    labels: tuple[Label, ...]
    owners: Ints

    def mask(self, group: int, scope: Scope) -> Value:
        """1 in that group, and 0 elsewhere."""
        scenarios, (many, periods) = scope.model.setting.scenarios, self.owners.shape
        frame = Frame(scenarios.labels if scenarios and many > 1 else None, periods if periods > 1 else None)
        return lifted(Value.of(self.owners == group, frame=frame), scope.model.output.builder)


def group_key(node: t.Expression, scope: Scope) -> Value:
    key = expressions.known(node, scope)
    if key.frame.instances is not None or key.undefined:
        mend = "name one number for each period, such as 'month' or 'date'"
        raise error(node.span, "this does not sort periods or scenarios into groups", mend)
    return key


def groups_of(key: Value, node: t.Node, scope: Scope) -> Groups:
    numbers = np.round(on_real_axes(key, scope.model.output.builder)[:, :, 0] / key.shown_in.scale, 9)
    numbers = numbers[:1] if (numbers == numbers[:1]).all() else numbers
    numbers = numbers[:, :1] if (numbers == numbers[:, :1]).all() else numbers
    distinct, owners = np.unique(numbers, return_inverse=True)
    if len(distinct) > _MOST_GROUPS:
        message = f"this makes {len(distinct):,} groups, over the limit of {_MOST_GROUPS:,}"
        raise error(node.span, message, "group by something coarser, such as 'month'")
    labels = tuple(int(each) if each.is_integer() else f"{each:.10g}" for each in distinct.tolist())
    return Groups(labels, owners.reshape(numbers.shape))
