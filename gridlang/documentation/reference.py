"""The reference entries of the standard library, as terminal text or as Markdown."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from attrs import frozen

from gridlang.diagnostics import Source, error, suggest
from gridlang.results import table
from gridlang.semantics import library, sources
from gridlang.semantics.devices import DeviceType, Part, build_device, extensions_of
from gridlang.semantics.namespace import Namespace
from gridlang.syntax import tree as t
from gridlang.syntax.parser import parse

_KINDS = ("device", "function", "formulation", "network")
_SECTIONS = (
    *((kind, False, f"{kind.capitalize()}s") for kind in _KINDS),
    *((kind, True, f"{kind.capitalize()}s by phase") for kind in ("device", "formulation")),
)
_INTRODUCTION = """# The standard library

Every model can use these names without an import, and a model's own name hides one of them.
`gridlang doc NAME` prints one entry. `scripts/write_library_reference.py` writes this page from `stdlib/`.

`money` stands for any one currency. A parameter without a default must be given. A result marked as a decision is
chosen by the solver. A device that `is` another has all of that one as well. Lines and buses are shown with the
results that the default formulation, `socp`, adds.
"""


@frozen
class _Block:
    """A table, or without headings lines of source text."""

    title: str
    headings: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


@frozen
class _Entry:
    name: str
    signature: str
    doc: str
    blocks: Sequence[_Block] = ()


def catalogue() -> str:
    lines = []
    for kind, by_phase, title in _SECTIONS:
        rows = [
            (entry.name, re.split(r"""(?<=[\w)]{2}\.) (?=[A-Z'])|, (?=")""", entry.doc)[0])
            for entry in _entries(kind, by_phase)
        ]
        lines += [title, *table(rows, "  "), ""]
    return "\n".join(
        [*lines, "'gridlang doc NAME' describes one, and 'gridlang doc MODEL' typesets a model."]
    )


def describe(name: str, by_phase: bool = False) -> str:
    """Its form `by_phase`, if it has one. A name that has no other is always told so."""
    found = [(kind, own) for kind, own, _ in _SECTIONS if name in _names(kind, own)]
    if not found:
        from gridlang.semantics.builtins import BUILTINS

        if name in BUILTINS:
            raise error(
                None,
                f"'{name}' is part of the language, not of the library",
                "see docs/reference/language.md",
            )
        mend = suggest(
            name,
            (known for kind, own, _ in _SECTIONS for known in _names(kind, own)),
            "'gridlang doc' lists the names",
        )
        raise error(None, f"the library has no '{name}'", mend)
    kind, own = found[-by_phase]
    entry = _entry(kind, name, by_phase or own, inherited=True)
    lines = [entry.signature, f"  {entry.doc}"]
    for block in entry.blocks:
        lines += ["", block.title, *table([block.headings] * bool(block.headings) + [*block.rows], "  ")]
    if found[1:] and not by_phase:
        lines += ["", f"'gridlang doc {name} --by-phase' describes it in a model by phase."]
    return "\n".join(lines)


def markdown() -> str:
    def row(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    parts = [_INTRODUCTION.rstrip()]
    for kind, by_phase, title in _SECTIONS:
        entries, tail = _entries(kind, by_phase), " by phase" * by_phase
        links = (f"[{each.name}](#{(each.name + tail).lower().replace(' ', '-')})" for each in entries)
        parts += [f"## {title}", ", ".join(links)]
        for entry in entries:
            parts += [f"### {entry.name}{tail}", f"`{entry.signature}`", entry.doc]
            for block in entry.blocks:
                if block.headings:
                    code = [[f"`{c}`" if c else "" for c in cells[:-1]] + [cells[-1]] for cells in block.rows]
                    parts.append("\n".join(map(row, [block.headings, ["---"] * len(block.headings), *code])))
                else:
                    lines = "\n".join(cells[0] for cells in block.rows)
                    parts.append(f"{block.title}:\n\n```text\n{lines}\n```")
    return "\n\n".join(parts) + "\n"


def _names(kind: str, by_phase: bool) -> list[str]:
    """By phase, only those that are new or differ."""
    names = sorted(
        (name for name in library.names(kind, by_phase) if not name.startswith("_")), key=str.lower
    )
    return [
        name
        for name in names
        if not by_phase or library.find(kind, name, True) is not library.find(kind, name, False)
    ]


def _entries(kind: str, by_phase: bool) -> list[_Entry]:
    return [_entry(kind, name, by_phase, inherited=False) for name in _names(kind, by_phase)]


def _entry(kind: str, name: str, by_phase: bool, *, inherited: bool) -> _Entry:
    found = library.find(kind, name, by_phase)
    if isinstance(found, t.Device):
        device = Namespace(sources.from_source(Source("", ""), Path(), {}, by_phase), []).device(found.name)
        entry = _device(device if inherited or len(device.lineage) == 1 else build_device((found,), []))
    elif isinstance(found, t.Function):
        formals = ", ".join(
            word.text + (f" = {_text(value)}" if value else "") for word, value in found.formals
        )
        body = _Block("Definition", (), [(_text(found.value),)])
        entry = _Entry(name, f"function {name}({formals})", found.doc or _doc_below(found), [body])
    elif isinstance(found, t.Formulation):
        blocks = [
            _Block(f"Added to {added.name.text}", (), list(_statements(build_device((added,), []).parts)))
            for added in extensions_of(found)
        ]
        entry = _Entry(name, f"{'approximate ' * found.approximate}formulation {name}", found.doc, blocks)
    else:
        entry = _network(name)
    return _Entry(name, entry.signature, entry.doc, [block for block in entry.blocks if block.rows])


def _device(device: DeviceType) -> _Entry:
    declared = device.lineage[0]
    signature = declared.span.text.removesuffix("{").strip()
    if len(device.lineage) > 1:
        signature += f"  # {device.attachment} {', '.join(device.ports)}"
    params = [
        (
            name,
            " -> ".join(unit.text for unit in (param.unit, param.curve_unit) if unit),
            _text(param.value) if param.value else "",
            param.doc,
        )
        for name, param in device.params.items()
        if not name.startswith("_")
    ]
    results = []
    for name, parts in device.members.items():
        forms = [part.statement for part in parts if isinstance(part.statement, t.Declaration)]
        if not name.startswith("_") and forms[0].keyword != "param":
            decided = [part for part in parts if isinstance(part.statement, t.Variable)]
            doc = next((form.doc for form in forms if form.doc), "")
            mark = (
                "" if not decided else "A decision." if len(decided) == len(parts) else "May be a decision."
            )
            results.append((name, next(filter(None, map(_unit, forms)), ""), f"{doc} {mark}".strip()))
    reports = [
        (name, each.doc) for name, each in device.after_solving.items() if isinstance(each, t.Definition)
    ]
    return _Entry(
        device.name,
        signature,
        declared.doc,
        [
            _Block("Parameters", ("parameter", "unit", "default", "meaning"), params),
            _Block("Results", ("result", "unit", "meaning"), results),
            _Block("Known after solving, for reports", ("report", "meaning"), reports),
            _Block(
                "Constraints and equations", (), list(_statements([p for p in device.parts if not p.physics]))
            ),
        ],
    )


def _doc_below(function: t.Function) -> str:
    """A docstring on the next line is a statement of its own."""
    statements = parse(function.span.source).statements
    below = next((s for s in statements if s.span.line > function.span.line), None)
    text = below.values[0] if isinstance(below, t.Directive) and below.keyword == "doc" else None
    return text.text if isinstance(text, t.String) else ""


def _network(name: str) -> _Entry:
    file = library.network(name)
    header = re.match(r"(#.*\n)*", file.source.text)
    counts: Counter[tuple[str, str]] = Counter()
    for family in (statement for statement in file.statements if isinstance(statement, t.Family)):
        counts[family.name.text, family.device.text] += max(len(family.fields.rows) - 1, 0) or sum(
            int(place.high.value - place.low.value) + 1
            if isinstance(place, t.Range)
            and isinstance(place.low, t.Number)
            and isinstance(place.high, t.Number)
            else 1
            for place in family.places
        )
    rows = [(*family, str(count)) for family, count in counts.items()]
    doc = " ".join(header[0].replace("#", " ").split()) if header else ""
    return _Entry(name, f"network {name}", doc, [_Block("Families", ("family", "device", "instances"), rows)])


def _statements(parts: Sequence[Part]) -> Iterator[tuple[str]]:
    """What is stated under public names, and the private definitions that it needs, under their `if`s."""

    def name_of(statement: t.Statement) -> str:
        word = statement.total if isinstance(statement, t.Flow) else getattr(statement, "name", None)
        return word.text if word else ""

    stating = [
        part
        for part in parts
        if part.statement.keyword not in ("param", "check", "doc", "total", "report", "family")
    ]
    needed: set[str] = set()
    shown: list[Part] = []
    while more := [
        part
        for part in stating
        if part not in shown
        and (
            not name_of(part.statement).startswith("_")
            or (isinstance(part.statement, t.Declaration) and name_of(part.statement) in needed)
        )
    ]:
        shown += more
        nodes = t.walk(tuple((part.statement, part.guards) for part in more))
        needed |= {node.text for node in nodes if isinstance(node, t.Word)}
    before = ""
    for part in (part for part in stating if part in shown):
        tests = [
            _text(test)
            if answer and (len(part.guards) == 1 or " or " not in _text(test))
            else f"{'not ' * (not answer)}{test.text if isinstance(test, t.Word) else f'({_text(test)})'}"
            for test, answer in part.guards
        ]
        guard = " and ".join(tests)
        if guard and guard != before:
            yield (f"if {guard}:",)
        before = guard
        yield ("  " * bool(guard) + re.sub(r' "[^"]*"$', "", _text(part.statement)),)


def _unit(declaration: t.Declaration) -> str:
    assert isinstance(declaration, t.Variable | t.Definition)
    measured = declaration.value if isinstance(declaration, t.Definition) else None
    unit = declaration.unit or (measured and measured.unit)
    return unit.text if unit else ""


def _text(node: t.Node) -> str:
    """A node's source text, on one line and without comments."""
    span = node.span
    lines = span.source.text.split("\n")[span.line - 1 : span.end_line]
    lines[-1] = lines[-1][: span.end_column - 1]
    lines[0] = lines[0][span.column - 1 :]
    return " ".join(" ".join(line.partition("#")[0] for line in lines).split())
