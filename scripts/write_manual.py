"""Run the manual's examples, and rewrite their outputs, their pictures and the copies of bundled models.

python scripts/write_manual.py [PAGE.md ...]
"""

import sys
from pathlib import Path

from manual import pictures
from manual.comparison import agree
from manual.pages import ROOT, all_pages, blocks
from manual.replay import replay


def rewrite(page: Path) -> None:
    text, done = page.read_text("utf-8"), replay(page)
    for block, fresh in reversed(done.blocks):
        # An output that differs only in its timings stays, so that a diff shows what has changed.
        if block.kind != "console" or not agree(block.text, fresh):
            text = text[: block.start] + fresh + text[block.start + len(block.text) :]
    page.write_text(text, "utf-8")
    for picture, answer in done.pictures:
        pictures.write(picture.call, answer, picture.path)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or all_pages():
        if blocks(page, "console"):
            print(page.relative_to(ROOT), flush=True)
            rewrite(page)
