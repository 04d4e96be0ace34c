"""The regular expressions that the Pygments lexer and the TextMate grammar share."""

import re
from collections.abc import Mapping, Sequence

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9][0-9_]*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
TIME_OF_DAY = r"[0-9]{1,2}(?::[0-5][0-9]){1,2}"
OPERATOR = r"\.\.|->|[<>=!]=|[-+*/^<>=~]"
NOT_AS_NAME = r"\b(?![ \t]*[=~]|[.\[])"
"""A keyword also serves as a name, as in `from = "2016-06-10"` or `bus.v2`."""
_POWER = r"(?:\^-?\d+)?"


class Patterns:
    """Made from the lists of `grammar/words.json`. A `unit` has the form of one, and a `known_unit` is one."""

    def __init__(self, words: Mapping[str, Sequence[str]]) -> None:
        def any_of(kind: str) -> str:
            return "|".join(map(re.escape, words[kind]))

        def unit(word: str) -> str:
            return rf"(?:1/)?{word}{_POWER}(?:[*/]{word}{_POWER})*"

        self.statements, self.clauses, self.logic = map(any_of, ("statements", "clauses", "logic"))
        self.constants, self.clock, self.functions = map(any_of, ("constants", "clock", "functions"))
        self.unit = rf"(?!(?:{self.clauses}|{self.logic})\b)" + unit(r"(?:[^\W\d]|[%°$€¥£])\w*")
        self.known_unit = r"(?<!\w)" + unit(rf"(?:{any_of('units')})(?!\w)")
