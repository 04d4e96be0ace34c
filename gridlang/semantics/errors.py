"""The errors and warnings of one compilation, and results that are remembered with their errors."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar, cast

from gridlang.diagnostics import Diagnostic, GridError, Span, at_user_line, error
from gridlang.semantics.scope import Family
from gridlang.syntax import tree as t

_LONG_CHAIN = "this depends on too long a chain of definitions"
_T = TypeVar("_T")


class ErrorLog:
    """`blame` moves errors to the lines that caused them."""

    def __init__(self, blame: Callable[[list[Diagnostic]], list[Diagnostic]]) -> None:
        self.diagnostics: list[Diagnostic] = []
        self.failed, self._blame = False, blame
        self.refused: list[Family] = []
        """Families that fail a check. What their values then break in the library is not reported."""

    def warn(self, span: Span | None, message: str, mend: str) -> None:
        self.diagnostics.append(Diagnostic(span, message, mend, severity="warning"))

    def report(self, err: GridError, family: Family | None = None) -> None:
        self.failed = True
        self.diagnostics += _tied_to(family, err).diagnostics

    @contextlib.contextmanager
    def reporting(self, family: Family | None = None, span: Span | None = None) -> Iterator[None]:
        """Note an error and carry on."""
        try:
            yield
        except GridError as err:
            self.report(err, family)
        except RecursionError:
            # Every later link of the chain would say the same.
            if not any(found.message == _LONG_CHAIN for found in self.diagnostics):
                place = span or (family.use if family else None)
                self.report(error(place, _LONG_CHAIN, "define each name before it is used"))

    def raise_any(self) -> None:
        following = {f"in the library, for {_title(family)}" for family in self.refused}
        errors = [
            found
            for found in dict.fromkeys(self.diagnostics)
            if found.severity == "error" and not any(note in following for note, _ in found.notes)
        ]
        if errors or self.failed:
            errors = self._blame(errors)
            files = list(dict.fromkeys(found.file for found in errors))
            raise GridError(
                sorted(
                    errors, key=lambda found: (files.index(found.file), found.line or 0, found.column or 0)
                )
            )


class Memo:
    def __init__(self) -> None:
        self._known: dict[Hashable, object] = {}
        self._open: dict[Hashable, str] = {}

    def once(
        self,
        key: Hashable,
        name: str,
        asked_at: t.Node | None,
        family: Family | None,
        compute: Callable[[], _T],
    ) -> _T:
        """Remember a result, or its failure, so that an error is found once however often its name is used."""
        if key in self._open:
            circle = " -> ".join([*list(self._open.values())[list(self._open).index(key) :], name])
            raise error(
                asked_at.span if asked_at else None,
                f"'{name}' depends on itself: {circle}",
                "break the circle, perhaps with a 'var' and a constraint",
            )
        if key not in self._known:
            self._open[key] = name
            try:
                self._known[key] = compute()
            except GridError as err:
                self._known[key] = _tied_to(family, err)
            finally:
                del self._open[key]
        found = self._known[key]
        if isinstance(found, GridError):
            raise GridError(found.diagnostics)
        return cast(_T, found)


def _tied_to(family: Family | None, err: GridError) -> GridError:
    if family is None:
        return err
    return GridError(at_user_line(found, family.use, _title(family)) for found in err.diagnostics)


def _title(family: Family) -> str:
    return f"{family.device.name} '{family.name}'"
