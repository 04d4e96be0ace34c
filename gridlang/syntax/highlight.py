"""A Pygments lexer for `.grid` files."""

# The stubs of Pygments leave `bygroups` untyped.
# mypy: allow-untyped-calls

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, default
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

STATEMENTS = (
    "approximate|bus|check|constraint|decide|device|draw|extend|formulation|function|import|inject|keep|lazy|"
    "let|maximize|minimize|network|objective|param|pick|relax|report|scenarios|series|set|solve|stage|time|"
    "total|var"
)
CLAUSES = (
    "at|between|by|choose|correlation|else|follows|from|if|in|is|of|on|over|per|period|periods|same|start|then|"
    "when"
)
LOGIC = "and|not|or"

_NAME = r"[^\W\d]\w*"
_FACTOR = r"(?:[^\W\d]|[%°$€¥£])\w*(?:\^-?\d+)?"
_UNIT = rf"(?!(?:{CLAUSES}|{LOGIC})\b)(?:1/)?{_FACTOR}(?:[*/]{_FACTOR})*"
_NUMBER = r"(?:[0-9][0-9_]*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# A keyword also serves as a name, as in `from = "2016-06-10"` or `bus.v2`.
_NOT_AS_NAME = r"\b(?![ \t]*[=~]|[.\[])"


class GridlangLexer(RegexLexer):
    name = "gridlang"
    aliases: ClassVar[Any] = ["gridlang", "grid"]
    filenames: ClassVar[Any] = ["*.grid"]

    tokens: ClassVar[Any] = {
        "root": [
            (r"\s+", Whitespace),
            (rf"(param|var|total)([ \t]+)({_NAME})(:)([ \t]*)({_UNIT})",
             bygroups(Keyword, Whitespace, Name, Punctuation, Whitespace, Keyword.Type), "statement"),
            (rf"(?:{STATEMENTS}){_NOT_AS_NAME}", Keyword, "statement"),
            (rf"[A-Z]\w*(?=[ \t]+{_NAME})", Name.Class, "statement"),
            (r"\|", Punctuation, "row"),
            default("statement"),
        ],
        "statement": [
            (r"\n", Whitespace, "#pop"),
            (r"[{;]", Punctuation, "#pop"),
            (r"[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"', String),
            (r"\.\.|->|[<>=!]=|[-+*/^<>=~]", Operator),
            (r"[0-9]{1,2}(?::[0-5][0-9]){1,2}", Number),
            (rf"({_NUMBER})(?:([ \t]*)({_UNIT}))?", bygroups(Number, Whitespace, Keyword.Type)),
            (rf"(\.)({_NAME})", bygroups(Punctuation, Name.Attribute)),
            (rf'(in)([ \t]+)({_UNIT})(?=[ \t]*(?:[,#"}};]|$))', bygroups(Keyword, Whitespace, Keyword.Type)),
            (rf"(?:{LOGIC})\b", Operator.Word),
            (rf"(?:{CLAUSES}|constraint|formulation){_NOT_AS_NAME}", Keyword),
            (r"(?:true|false|inf|pi)\b", Keyword.Constant),
            (rf"{_NAME}(?=\()", Name.Function),
            (_NAME, Name),
            (r"[()\[\]},:.|]", Punctuation),
            (_UNIT, Keyword.Type),
        ],
        "row": [
            (r"\n", Whitespace, "#pop"),
            (r"[^\S\n]+", Whitespace),
            (r"#.*", Comment.Single),
            (r"\||:?--+:?", Punctuation),
            (r'"[^"\n]*"', String),
            (r"\[[^\]|\n]*\]", Keyword.Type),
            (rf"-?{_NUMBER}\b", Number),
            (r"\w+|.", Text),
        ],
    }  # fmt: skip
