"""The standard library. A file is parsed only when a model uses a name that it defines.

A model by phase takes a name from the folder `phases` if it is there.
"""

import functools
import re
from pathlib import Path

import gridlang_stdlib

from gridlang.diagnostics import Source
from gridlang.syntax import tree as t
from gridlang.syntax.cache import remembered
from gridlang.syntax.parser import parse

_ROOT = Path(gridlang_stdlib.__file__).parent
_DECLARED = re.compile(r"^(?:approximate )?(device|function|formulation) (\w+)", re.MULTILINE)


@functools.cache
def _source(path: Path) -> Source:
    return Source(
        f"stdlib/{path.relative_to(_ROOT).as_posix()}", path.read_text(encoding="utf-8"), library=True
    )


@functools.cache
def _file(path: Path) -> t.File:
    return remembered(_source(path), parse)


@functools.cache
def _index(by_phase: bool) -> dict[tuple[str, str], Path]:
    folders = ("devices", "functions", "network", "phases" if by_phase else "formulations")
    paths = [path for folder in folders for path in sorted((_ROOT / folder).glob("*.grid"))]
    return {found: path for path in paths for found in _DECLARED.findall(_source(path).text)}


def names(keyword: str, by_phase: bool = False) -> list[str]:
    """The library's devices, functions, formulations or networks."""
    if keyword == "network":
        return sorted(path.stem for path in (_ROOT / "networks").glob("*.grid"))
    return [name for kind, name in _index(by_phase) if kind == keyword]


@functools.lru_cache(1024)
def find(keyword: str, name: str, by_phase: bool = False) -> t.Declaration | None:
    path = _index(by_phase).get((keyword, name))
    statements = _file(path).statements if path else ()
    return next((s for s in statements if isinstance(s, t.Declaration) and s.name.text == name), None)


def network(name: str) -> t.File:
    return _file(_ROOT / "networks" / f"{name}.grid")
