"""A Pygments lexer for `.grid` files. `scripts/write_highlighting.py` writes the words that it knows."""

# The stubs of Pygments leave `bygroups` and `using` untyped.
# mypy: allow-untyped-calls

import json
from importlib import resources
from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, default, this, using
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from gridlang.syntax.patterns import NAME, NOT_AS_NAME, NUMBER, OPERATOR, TIME_OF_DAY, Patterns

_WORDS = json.loads((resources.files("gridlang_grammar") / "words.json").read_text(encoding="utf-8"))
_P = Patterns({kind: words.split() for kind, words in _WORDS.items()})
_UNIT = using(this, state="unit")


class GridlangLexer(RegexLexer):
    name = "gridlang"
    aliases: ClassVar[Any] = ["gridlang", "grid"]
    filenames: ClassVar[Any] = ["*.grid"]

    tokens: ClassVar[Any] = {
        "root": [
            (r"\s+", Whitespace),
            (rf"(param|var|total)([ \t]+)({NAME})(:)([ \t]*)({_P.unit})",
             bygroups(Keyword, Whitespace, Name, Punctuation, Whitespace, _UNIT), "statement"),
            (rf"(?:{_P.statements}){NOT_AS_NAME}", Keyword, "statement"),
            (rf"[A-Z]\w*(?=[ \t]+{NAME})", Name.Class, "statement"),
            (r"\|", Punctuation, "row"),
            default("statement"),
        ],
        "statement": [
            (r"\n", Whitespace, "#pop"),
            (r"[{;]", Punctuation, "#pop"),
            (r"[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"', String),
            (rf"(->)([ \t]*)({_P.unit})", bygroups(Operator, Whitespace, _UNIT)),
            (OPERATOR, Operator),
            (TIME_OF_DAY, Number),
            (rf"({NUMBER})(?:([ \t]*)({_P.unit}))?", bygroups(Number, Whitespace, _UNIT)),
            (rf"(\.)({NAME})", bygroups(Punctuation, Name.Attribute)),
            (rf'(in)([ \t]+)({_P.known_unit})(?=[ \t]*(?:[,#"}};]|$))', bygroups(Keyword, Whitespace, _UNIT)),
            (rf"(?:{_P.logic})\b", Operator.Word),
            (rf"(?:{_P.clauses}|constraint|formulation){NOT_AS_NAME}", Keyword),
            (rf"(?:{_P.constants})\b", Keyword.Constant),
            (rf"(?:{_P.functions})(?=\()", Name.Builtin),
            (rf"{NAME}(?=\()", Name.Function),
            (rf"(?:{_P.clock}){NOT_AS_NAME}", Name.Builtin),
            (NAME, Name),
            (r"[()\[\]},:.|]", Punctuation),
            (_P.unit, _UNIT),
        ],
        "row": [
            (r"\n", Whitespace, "#pop"),
            (r"[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r"\||:?--+:?", Punctuation),
            (r'"[^"\n]*"', String),
            (r"\[[^\]|\n]*\]", Keyword.Type),
            (rf"-?{NUMBER}\b", Number),
            (r"\w+|.", Text),
        ],
        "unit": [
            (_P.known_unit, Keyword.Type),
            (r"\w+|.", Text),
        ],
    }  # fmt: skip
