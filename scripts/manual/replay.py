"""Following a page from top to bottom in an empty folder, as a reader would."""

import contextlib
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from manual.commands import run
from manual.pages import MODELS, Block, Picture, commands, parts


@dataclass
class Replay:
    blocks: list[tuple[Block, str]] = field(default_factory=list)
    """Each with the text that it should have."""
    pictures: list[tuple[Picture, Any]] = field(default_factory=list)
    """Each with the answer that it shows."""
    answers: list[Any] = field(default_factory=list)


def replay(page: Path) -> Replay:
    done = Replay()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in parts(page):
            if isinstance(part, Picture):
                done.pictures.append((part, done.answers[-1]))
            elif part.kind == "console":
                outcomes = [(command, run(command)) for command, _ in commands(part)]
                done.blocks.append((part, "".join(f"$ {line}\n{each.printed}" for line, each in outcomes)))
                done.answers += [each.answer for _, each in outcomes if each.answer is not None]
            elif part.file and (MODELS / part.file).exists():
                # The page must then copy it with `gridlang example`, as the reader has to.
                done.blocks.append((part, (MODELS / part.file).read_text("utf-8")))
            elif part.file:
                Path(part.file).write_text(part.text, "utf-8")
    return done
