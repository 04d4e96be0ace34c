"""Commands given to OpenDSS's engine. Each is written anew with full names, so it reads only what was checked."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dss import DSS, DSSException

from gridlang.diagnostics import Diagnostic, Span, error
from gridlang.readers.opendss.script import Command, bare, fields_of, found_file

_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_WRITERS = ("debugtrace", "eventlog", "userdata", "shaftdata", "dynadata")
_METERS = ("monitor", "energymeter", "sensor")
_UNUSED = ("tshape", "priceshape", "growthshape", "spectrum", *_METERS)
_SHAPE_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
_OPTIONS = ("defaultbasefrequency", "basefrequency", "voltagebases", "loadmult", "earthmodel", "controlmode")
_UNMODELLED = {"cktmodel": "m", "loadmodel": "p", "year": "0", "genmult": "1", "frequency": ""}
"""Options, and how the one value begins that gridlang follows."""


class Replay:
    """`spans` has the place at which each element was made.

    The files of load shapes are read until they come to `budget` bytes. `unread` has the other shapes, with the error
    if there is one. Those `with_reactive` have factors of their own for reactive power.
    """

    def __init__(self, budget: float) -> None:
        DSS.AllowForms = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowChangeDir = False
        self.engine: Any = DSS.NewContext()
        self.spans: dict[str, Span] = {}
        self._scratch: Any = DSS.NewContext()
        self._scratch.Text.Command = "new circuit.scratch"
        self._kinds = [each.lower() for each in self._scratch.Classes]
        self.unread: dict[str, Diagnostic | None] = {}
        self.with_reactive: set[str] = set()
        self._active, self._name, self._budget = "", "", budget
        self._properties = functools.cache(self._properties_of)

    def run(self, command: Command) -> None:
        try:
            for text in self._texts(command):
                self.engine.Text.Command = text
            if command.verb == "solve" and self.engine.NumCircuits:
                self.solve()
        except DSSException as err:
            cause = " ".join(str(err.args[-1]).split())
            raise error(
                command.span, f"OpenDSS cannot read this: {cause}", "mend it so that OpenDSS does"
            ) from None

    def solve(self) -> bool:
        """A snapshot, in which the controls move. Returns whether it has converged."""
        for tolerance in (1e-7, 1e-4):
            self.engine.Text.Command = f"set tolerance={tolerance} maxiterations=100 maxcontroliter=100"
            with contextlib.suppress(DSSException):
                self.engine.ActiveCircuit.Solution.Solve()
                if self.engine.ActiveCircuit.Solution.Converged:
                    return True
        return False

    def _texts(self, command: Command) -> list[str]:
        verb, fields = command.verb, command.fields
        named = bare(fields[0][1]).lower().partition(".")[0] if fields else ""
        own = self._active if verb == "more" else named * (verb in ("new", "edit", "batchedit"))
        forbidden = r"^@" if own == "loadshape" else r"file\s*=|^@"
        if own not in _UNUSED and any(re.search(forbidden, bare(value), re.I) for _, value in fields):
            raise error(
                command.span, "a value comes from a file or an unknown variable", "write it into the script"
            )
        if verb in ("set", "solve"):
            fields = tuple(field for field in fields if field[0] or verb == "set")
            return [text for field in fields if (text := self._option(*field, command.span))]
        if verb == "more":
            return [] if self._active in _UNUSED else [f"more {self._written(fields, command)}"]
        if verb not in ("new", "edit", "batchedit", "select", "enable", "disable", "open", "close"):
            return [" ".join([verb, *(f"{name}={value}" if name else value for name, value in fields)])]
        target = bare(fields[0][1]).lower() if fields else ""
        kind, _, name = target.partition(".")
        self._active, self._name = "vsource" if kind == "circuit" else kind, name
        if self._active not in self._kinds or not name or '"' in name:
            raise error(
                command.span, f"'{target}' is not an element of OpenDSS", "write CLASS.NAME, as in 'Line.L1'"
            )
        if verb == "new":
            self.spans["vsource.source" if kind == "circuit" else target] = command.span
        if self._active in _METERS:
            return []
        if verb not in ("new", "edit", "batchedit"):
            return [
                " ".join(
                    [f'{verb} "{target}"', *(f"{key}={value}" if key else value for key, value in fields[1:])]
                )
            ]
        is_idle = self._active in _UNUSED
        return [f'{verb} "{target}" {"" if is_idle else self._written(fields[1:], command)}']

    def _option(self, name: str, value: str, span: Span) -> str:
        """Most say how to solve or what to write, and are left out."""
        known = self._option_names
        if not name or (full := _meant(name, known)) is None:
            raise error(span, f"OpenDSS has no option '{name or value}'", "write 'Set NAME=VALUE'")
        if full in _UNMODELLED and not (
            _UNMODELLED[full] and bare(value).lower().startswith(_UNMODELLED[full])
        ):
            raise error(span, f"gridlang does not model the option {full} = {value}", "remove it")
        return f"set {full}={value}" * (full in _OPTIONS)

    @functools.cached_property
    def _option_names(self) -> list[str]:
        executive = self._scratch.Executive
        return [executive.Option(at + 1).lower() for at in range(executive.NumOptions)]

    def _properties_of(self, kind: str) -> list[str]:
        try:
            self._scratch.Text.Command = f"new {kind}.scratch"
        except DSSException:
            # A control has nothing to act on, but is made all the same.
            self._scratch.SetActiveClass(kind)
            self._scratch.ActiveClass.Name = "scratch"
        return [each.lower() for each in self._scratch.ActiveCircuit.ActiveDSSElement.AllPropertyNames]

    def _written(self, fields: tuple[tuple[str, str], ...], command: Command) -> str:
        span = command.span
        if not self._active:
            raise error(span, "this continues no element", "begin with 'New circuit.NAME'")
        known, position, written = self._properties(self._active), -1, []
        for name, value in fields:
            full = _meant(name, known) if name else next(iter(known[position + 1 :]), None)
            if full is None:
                raise error(span, f"a {self._active} has no property '{name or value}'", "mend or remove it")
            position = known.index(full)
            if full in _LIBRARIES or (full.endswith("file") and self._active != "loadshape"):
                mend = (
                    "use one of OpenDSS's own models"
                    if full in _LIBRARIES
                    else "write its values into the script"
                )
                raise error(span, f"'{full}' would load a file, which gridlang does not do", mend)
            written += [(full, value)] * (full not in _WRITERS)
        if self._active == "loadshape":
            written = list(self._of_shape(written, command))
        return " ".join(f"{name}={value}" for name, value in written)

    def _of_shape(self, fields: list[tuple[str, str]], command: Command) -> Iterator[tuple[str, str]]:
        """Files are named by their whole paths. A shape of actual powers sets those of its loads, and cannot wait."""
        is_actual = any(name == "useactual" and bare(value).lower()[:1] in "yt" for name, value in fields)
        for name, value in fields:
            inner = fields_of(bare(value)) if re.search(r"file\s*=", value, re.I) else []
            like = bare(value).lower() if name == "like" else None
            if name in ("qmult", "pqcsvfile") or like in self.with_reactive:
                self.with_reactive.add(self._name)
            if like in self.unread:
                self.unread[self._name] = self.unread[like]
            if name in _SHAPE_FILES or inner:
                kind, file = (name, value) if name in _SHAPE_FILES else inner[0]
                if path := self._shape_file(bare(file), command, is_actual):
                    options = (f" {key}={bare(own)}" for key, own in inner[1:] if (key + bare(own)).isalnum())
                    kind = kind if kind in _SHAPE_FILES else "file"
                    yield (
                        name,
                        f'"{path}"' if name in _SHAPE_FILES else f'{{{kind}="{path}"{"".join(options)}}}',
                    )
            elif name == "action":
                yield from [(name, "normalize")] * (
                    bare(value).lower()[:1] == "n" and self._name not in self.unread
                )
            elif name != "memorymapping":
                yield name, value

    def _shape_file(self, name: str, command: Command, is_needed: bool) -> Path | None:
        path = found_file(command.folder, name)
        if not path.is_file() or re.search(r'["{}\n]', str(path)):
            message = f"cannot read '{name}' for the load shape '{self._name}'"
            self.unread[self._name] = Diagnostic(
                command.span, message, "put the file there, under a plain name"
            )
        elif is_needed or self._budget > 0:
            self._budget -= path.stat().st_size
            return path
        self.unread.setdefault(self._name, None)
        return None


def _meant(name: str, known: list[str]) -> str | None:
    """OpenDSS takes the first name that begins so."""
    return name if name in known else next((each for each in known if each.startswith(name)), None)
