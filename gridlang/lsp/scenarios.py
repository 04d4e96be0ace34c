"""Scenario sets that are kept between keystrokes, since clustering a year takes longer than all else in a check."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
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
        """Its text, with that of the sets and params that it names, its files, and the axes of what it changes."""
        names, texts, files = self._model.names, list[t.Declaration]([statement]), []
        known = {
            name: each for name, each in names.definitions.items() if each.keyword in ("param", "series")
        }
        known |= names.declared("scenarios")
        for each in texts:
            for node in t.walk(each):
                if isinstance(node, t.String):
                    files.append(stamp(names.sources.path(node)))
                elif isinstance(node, t.Word) and known.get(node.text, statement) not in texts:
                    texts.append(known[node.text])
        sets = [each for each in texts if isinstance(each, t.Scenarios)]
        changed = {name for each in sets for name in self._changed(each)}
        axes = tuple(self._axis(name) for name in names.families if name in changed or None in changed)
        return tuple(excerpt(each.span) for each in texts), tuple(files), self._model.clock, axes

    def _changed(self, statement: t.Scenarios) -> Iterator[str | None]:
        """The families that it changes. None stands for any, as a table names them only when it is read."""
        calls = {node.function.text for node in t.walk(statement.value) if isinstance(node, t.Call)}
        if statement.fields.rows or calls & {"csv", "excel", "outages"}:
            yield None
        for target in (node.target for node in t.walk(statement.fields) if isinstance(node, t.Field)):
            if isinstance(target, t.Member):
                yield self._model.assignments.root(target.owner)
            elif isinstance(target, t.Word) and target.text in self._model.names.definitions:
                with contextlib.suppress(GridError):
                    if isinstance(found := self._model.named(target), Value) and found.frame.instances:
                        yield found.frame.instances.family

    def _axis(self, name: str) -> Hashable:
        with contextlib.suppress(GridError):
            family = self._model.family(name, self._model.names.families[name][0].use)
            return name, family.device.name, family.labels
        return None
