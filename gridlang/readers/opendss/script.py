"""A script and the files that it redirects to, as the commands that build a circuit. All others are left out."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gridlang.diagnostics import Diagnostic, Source, Span, error, listing
from gridlang.readers.text import read_bytes

_MOST_DEPTH, _MOST_FILES, _LONGEST_VARIABLE = 32, 10_000, 10_000
_BUILDING = "new edit more m select enable disable open close set clear clearall calcvoltagebases setkvbase"
_BUILDING += " batchedit makebuslist reprocessbuses solve"
_INCLUDING, _DEFINING = "redirect compile", "var"
_IDLE = "buscoords latlongcoords setbusxy interpolate giscoords"
"""We draw the circuit without coordinates."""
_OUTPUT = (
    "show export plot save summary visualize dump help about totals voltages currents powers losses sample"
)
_OUTPUT += " doscmd fileedit formedit closedi addbusmarker clearbusmarkers relcalc uuids guids reset get"
_COMMANDS = {
    word: kind for kind in (_BUILDING, _INCLUDING, _IDLE, _OUTPUT, _DEFINING) for word in kind.split()
}
_TOKEN = re.compile(
    r"""[\s,]*(?:(?P<comment>!|//).*|(?P<equals>=)"""
    r"""|(?P<value>"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+))"""
)


class Command(NamedTuple):
    """A field has an empty name if it goes by its position. Its value keeps its quotes."""

    verb: str
    fields: tuple[tuple[str, str], ...]
    span: Span
    folder: Path = Path()
    """That of its file."""


def bare(value: str) -> str:
    return value[1:].rstrip("\"')]}").strip() if value[:1] in tuple("\"'([{") else value


def read_script(path: Path, named_at: Span | None) -> tuple[list[Command], list[Diagnostic]]:
    commands, skipped = [], list[Command]()
    for command in _commands(path, named_at, (), [], {}):
        if _COMMANDS[command.verb] is _BUILDING:
            commands.append(command)
        elif _COMMANDS[command.verb] is _OUTPUT:
            skipped.append(command)
    verbs = listing(list(dict.fromkeys(each.verb for each in skipped)))
    message = f"these commands do not build the circuit, and are not run: {verbs}"
    return commands, [Diagnostic(each.span, message, "", severity="warning") for each in skipped[:1]]


def _commands(
    path: Path, named_at: Span | None, chain: tuple[Path, ...], read: list[Path], variables: dict[str, str]
) -> Iterator[Command]:
    read.append(path)
    if path.resolve() in chain or len(chain) >= _MOST_DEPTH or len(read) > _MOST_FILES:
        message = f"the redirects go in a circle, over {_MOST_DEPTH} deep, or to over {_MOST_FILES:,} files"
        raise error(named_at, message, "remove this one")
    raw = read_bytes(path, named_at)
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    source, in_comment = Source(str(path), re.sub(r"\r\n?", "\n", text).replace("\x1a", "")), False
    for number, line in enumerate(source.text.split("\n"), 1):
        if in_comment := in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        elif fields := fields_of(_filled_in(re.sub(r"^\s*~", "more ", line), variables)):
            command = _command(fields, Span(source, number, 1, number, len(line) + 1))
            if _COMMANDS[command.verb] is _DEFINING:
                if any(len(value) > _LONGEST_VARIABLE for _, value in command.fields):
                    raise error(
                        command.span, "this variable's value is too long", "write it where it is used"
                    )
                variables |= dict(command.fields)
            elif _COMMANDS[command.verb] is not _INCLUDING:
                yield command._replace(folder=path.parent.absolute())
            elif command.fields:
                other = found_file(path.parent, bare(command.fields[0][1]))
                yield from _commands(other, command.span, (*chain, path.resolve()), read, variables)


def _filled_in(line: str, variables: dict[str, str]) -> str:
    """The engine never sees a variable, so what it stands for is checked like any other text."""
    return re.sub(r"@\w+\b(?!\s*=)", lambda name: variables.get(name[0].lower(), name[0]), line)


def fields_of(line: str) -> list[tuple[str, str]]:
    fields, name = list[tuple[str, str]](), None
    for token in _TOKEN.finditer(line):
        if token["equals"] and fields and name is None:
            name = bare(fields.pop()[1]).lower()
        elif token["value"]:
            fields.append((name or "", token["value"]))
            name = None
    return fields


def _command(fields: list[tuple[str, str]], span: Span) -> Command:
    (name, value), *rest = fields
    if name.count(".") > 1:
        element, _, own = name.rpartition(".")
        return Command("edit", (("", element), (own, value), *rest), span)
    if name and "." not in name:
        return Command("more", tuple(fields), span)
    word = "" if name else value.lower()
    verb = word if word in _COMMANDS else next((each for each in _COMMANDS if each.startswith(word)), None)
    if not word or verb is None:
        mend = "remove it, or run the script in OpenDSS and read what 'Save circuit' writes"
        raise error(span, f"gridlang does not run the command '{name or value}'", mend)
    return Command("more" if verb == "m" else verb, tuple(rest), span)


def found_file(folder: Path, name: str) -> Path:
    """Most scripts were written on Windows, where letter case does not matter."""
    for part in Path(name.replace("\\", "/").replace("\0", "")).parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = (
                each.name
                for each in folder.iterdir()
                if each.name.lower() in (part.lower(), f"{part}.dss".lower())
            )
            part = min(alike, default=part)
        folder = folder / part
    return folder
