"""Commands given to OpenDSS's engine. Each is written anew with full names, so it reads only what was checked."""

import functools
import re
from typing import Any

from dss import DSS, DSSException

from gridlang.diagnostics import Span, error
from gridlang.readers.opendss.script import Command, bare

_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_WRITERS = ("debugtrace", "eventlog", "userdata", "shaftdata", "dynadata")
_METERS = ("monitor", "energymeter", "sensor")
_NOT_IN_A_SNAPSHOT = ("loadshape", "tshape", "priceshape", "growthshape", "spectrum", "tcc_curve", *_METERS)
_OPTIONS = ("defaultbasefrequency", "basefrequency", "voltagebases", "loadmult", "earthmodel", "controlmode")
_UNMODELLED = {"cktmodel": "m", "loadmodel": "p", "year": "0", "genmult": "1", "frequency": ""}
"""Options, and how the one value begins that gridlang follows."""


class Replay:
    """`spans` has the place at which each element was made."""

    def __init__(self) -> None:
        DSS.AllowForms = DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowChangeDir = False
        self.engine: Any = DSS.NewContext()
        self.spans: dict[str, Span] = {}
        self._scratch: Any = DSS.NewContext()
        self._scratch.Text.Command = "new circuit.scratch"
        self._kinds = [each.lower() for each in self._scratch.Classes]
        self._active = ""
        self._properties = functools.cache(self._properties_of)

    def run(self, command: Command) -> None:
        try:
            for text in self._texts(command):
                self.engine.Text.Command = text
        except DSSException as err:
            cause = " ".join(str(err.args[-1]).split())
            raise error(
                command.span, f"OpenDSS cannot read this: {cause}", "mend it so that OpenDSS does"
            ) from None

    def _texts(self, command: Command) -> list[str]:
        verb, fields = command.verb, command.fields
        if any(re.search(r"file\s*=|^@", bare(value), re.I) for _, value in fields) and not self._is_idle(
            command
        ):
            raise error(command.span, "a value comes from a file or a variable", "write it into the script")
        if verb == "set":
            return [text for field in fields if (text := self._option(*field, command.span))]
        if verb == "more":
            return (
                [] if self._active in _NOT_IN_A_SNAPSHOT else [f"more {self._written(fields, command.span)}"]
            )
        if verb not in ("new", "edit", "batchedit", "select", "enable", "disable", "open", "close"):
            return [" ".join([verb, *(f"{name}={value}" if name else value for name, value in fields)])]
        target = bare(fields[0][1]).lower() if fields else ""
        kind, _, name = target.partition(".")
        self._active = "vsource" if kind == "circuit" else kind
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
        is_idle = self._active in _NOT_IN_A_SNAPSHOT
        return [f'{verb} "{target}" {"" if is_idle else self._written(fields[1:], command.span)}']

    def _is_idle(self, command: Command) -> bool:
        named = bare(command.fields[0][1]).lower().partition(".")[0]
        return (self._active if command.verb == "more" else named) in _NOT_IN_A_SNAPSHOT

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

    def _written(self, fields: tuple[tuple[str, str], ...], span: Span) -> str:
        if not self._active:
            raise error(span, "this continues no element", "begin with 'New circuit.NAME'")
        known, position, texts = self._properties(self._active), -1, []
        for name, value in fields:
            full = _meant(name, known) if name else next(iter(known[position + 1 :]), None)
            if full is None:
                raise error(span, f"a {self._active} has no property '{name or value}'", "mend or remove it")
            position = known.index(full)
            if full in _LIBRARIES or full.endswith("file"):
                mend = (
                    "use one of OpenDSS's own models"
                    if full in _LIBRARIES
                    else "write its values into the script"
                )
                raise error(span, f"'{full}' would load a file, which gridlang does not do", mend)
            texts += [f"{full}={value}"] * (full not in _WRITERS)
        return " ".join(texts)


def _meant(name: str, known: list[str]) -> str | None:
    """OpenDSS takes the first name that begins so."""
    return name if name in known else next((each for each in known if each.startswith(name)), None)
