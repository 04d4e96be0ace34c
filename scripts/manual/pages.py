"""What a page of the manual asks to have run. CONTRIBUTING.md describes the markup."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "models"
_SUFFIXES = {"grid": ".grid", "python": ".py"}
_PART = re.compile(
    r"^```(?P<kind>\w*)\n(?P<text>.*?)^```|^<!-- picture: (?P<call>[^\n]*) -->\n+!\[[^\]]*\]\((?P<file>[^)]*)\)",
    re.MULTILINE | re.DOTALL,
)


@dataclass
class Block:
    kind: str
    text: str
    start: int
    line: int
    file: str = ""
    """The name under which a command below runs it."""


@dataclass(frozen=True)
class Picture:
    call: str
    path: Path


def all_pages() -> list[Path]:
    return [*sorted(ROOT.glob("*.md")), MODELS / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def commands(block: Block) -> list[tuple[str, str]]:
    """Each command of a `console` block, with the output that stands under it."""
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.text, re.MULTILINE)


def parts(page: Path) -> list[Block | Picture]:
    text = page.read_text("utf-8")
    found: list[Block | Picture] = []
    source: Block | None = None
    for match in _PART.finditer(text):
        if match["call"]:
            found.append(Picture(match["call"], page.parent / match["file"]))
            continue
        block = Block(
            match["kind"], match["text"], match.start("text"), text.count("\n", 0, match.start()) + 1
        )
        if block.kind == "console" and source:
            words = (word for command, _ in commands(block) for word in shlex.split(command, comments=True))
            source.file = next((word for word in words if word.endswith(_SUFFIXES[source.kind])), "")
        source = block if block.kind in _SUFFIXES else None
        found.append(block)
    return found


def blocks(page: Path, kind: str) -> list[Block]:
    return [part for part in parts(page) if isinstance(part, Block) and part.kind == kind]
