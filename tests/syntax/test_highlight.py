import json
import re
import runpy
import tomllib
from importlib.metadata import EntryPoint

import pytest
from grid_texts import EVERY_CONSTRUCT, FILES, ROOT
from pygments.token import Comment, Error, Keyword, Name

from gridlang.syntax import highlight

LARK = re.sub(r"^//.*", "", (ROOT / "grammar" / "gridlang.lark").read_text(encoding="utf-8"), flags=re.M)
KEYWORDS = set(re.findall(r'"([a-z]+)"', LARK))
WORDS = json.loads((ROOT / "grammar" / "words.json").read_text(encoding="utf-8"))


def tokens(text):
    return list(highlight.GridlangLexer().get_tokens(text))


def test_the_committed_files_are_what_the_script_writes():
    for name, text in runpy.run_path(str(ROOT / "scripts" / "write_highlighting.py"))["files"]().items():
        committed = (ROOT / "grammar" / name).read_text(encoding="utf-8")
        assert committed == text, "run: python scripts/write_highlighting.py"


def test_the_word_lists_have_each_keyword_of_the_grammar_once():
    listed = " ".join(WORDS[kind] for kind in ("statements", "clauses", "logic"))
    assert sorted(listed.split()) == sorted(KEYWORDS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_no_file_has_an_error_token(path):
    assert Error not in dict(tokens(path.read_text(encoding="utf-8")))


def test_no_construct_has_an_error_token():
    assert Error not in dict(tokens(EVERY_CONSTRUCT))


def test_units_keywords_and_names_are_told_apart():
    kinds = {text: kind for kind, text in tokens("let x = f(bus.v2, from = 5 CNY/kWh) in kW # if")}
    assert [kinds[text] for text in ("let", "in", "bus", "from")] == [Keyword, Keyword, Name, Name]
    assert [kinds[text] for text in ("CNY/kWh", "kW", "# if")] == [Keyword.Type, Keyword.Type, Comment.Single]


def test_the_lexer_knows_the_built_in_names_and_the_units():
    kinds = {text: kind for kind, text in tokens("let x = sum(y) * dt + own(2 kWh, 3 kwh)")}
    assert [kinds[text] for text in ("sum", "dt", "own")] == [Name.Builtin, Name.Builtin, Name.Function]
    assert kinds["kWh"] == Keyword.Type != kinds["kwh"]


def test_the_entry_point_names_the_lexer():
    points = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["entry-points"]
    assert EntryPoint("", points["pygments.lexers"]["gridlang"], "").load() is highlight.GridlangLexer
