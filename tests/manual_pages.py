"""A page of the manual as the source of a test's answers, so that no model is solved twice."""

import re

from manual import pictures
from manual.comparison import agree
from manual.pages import ROOT
from manual.replay import replay


def followed(page):
    """The results of its commands, once they have printed what it shows."""
    done, advice = replay(page), f"run scripts/write_manual.py {page.relative_to(ROOT)}"
    for block, fresh in done.blocks:
        is_current = agree(block.text, fresh) if block.kind == "console" else block.text == fresh
        assert is_current, f"line {block.line} is stale; {advice}\n{block.text}\nis now\n{fresh}"
    for picture, answer in done.pictures:
        assert picture.path.exists(), advice
        pictures.figure(picture.call, answer)
    return done.answers


def answers_of(name):
    return followed(ROOT / "docs" / name)


def taken_by_other_tests():
    texts = (path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    return {ROOT / "docs" / name for text in texts for name in re.findall(r'answers_of\("(.*?)"\)', text)}
