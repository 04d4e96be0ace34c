"""Scenario sets that are kept between keystrokes, since clustering a year takes longer than all else in a check."""

import contextlib
from collections.abc import Callable, Hashable
from typing import TypeVar

from gridlang.diagnostics import GridError
from gridlang.lsp.cache import stamp
from gridlang.lsp.documents import excerpt
from gridlang.lsp.reading import Reading
from gridlang.semantics import Family, Instantiation, Value
from gridlang.semantics.errors import Memo
from gridlang.syntax import tree as t

_T = TypeVar("_T")


class KeptSets(Memo):
    """A set is made again if its text or its axes have changed, or if the check `renews` every set.

    Other edits may leave its numbers out of date. It then still has the shape that the model is checked on.
    """

    def __init__(self, model: Instantiation, reading: Reading, *, renews: bool) -> None:
        self._known, self._open = model.memo._known, model.memo._open
        self._model, self._reading, self._renews = model, reading, renews

    def once(
        self,
        key: Hashable,
        name: str,
        asked_at: t.Node | None,
        family: Family | None,
        compute: Callable[[], _T],
    ) -> _T:
        def kept() -> _T:
            assert isinstance(key, t.Scenarios)
            self._reading.go_on()
            cache, shape = self._reading.workspace.sets, (self._reading.root.name, self._shape(key))
            # Nothing is computed under the cache's lock, as sets may name each other in a circle.
            slot = cache.get(shape, None, list[_T])
            if self._renews or not slot:
                slot[:] = [compute()]
            return slot[0]

        return super().once(key, name, asked_at, family, kept if isinstance(key, t.Scenarios) else compute)

    def _shape(self, statement: t.Scenarios) -> Hashable:
        names, texts = self._model.names, list[t.Declaration]([statement])
        known = {
            name: each for name, each in names.definitions.items() if each.keyword in ("param", "series")
        }
        known |= names.declared("scenarios")
        axes: list[Hashable] = [self._model.clock]
        files = []
        for each in texts:
            for node in t.walk(each):
                if isinstance(node, t.String):
                    files.append(stamp(names.sources.path(node)))
                elif isinstance(node, t.Word) and known.get(node.text, statement) not in texts:
                    texts.append(known[node.text])
        # Only a set that changes params and series alone, as typical days do, is sure to have no instances.
        sets = [each for each in texts if isinstance(each, t.Scenarios)]
        targets = [each.target for each in statement.fields.fields]
        if len(sets) > 1 or not statement.fields.fields or not all(map(self._is_single, targets)):
            for name, sources in names.families.items():
                with contextlib.suppress(GridError):
                    family = self._model.family(name, sources[0].use)
                    axes.append((name, family.device.name, family.labels))
        return tuple(excerpt(each.span) for each in texts), tuple(axes), tuple(files)

    def _is_single(self, target: t.Expression) -> bool:
        if not isinstance(target, t.Word) or target.text not in self._model.names.definitions:
            return False
        found = self._model.named(target)
        return isinstance(found, Value) and found.frame.instances is None
