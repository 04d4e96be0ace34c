"""Write the word lists of the highlighters, and the TextMate grammar, from the grammar and the compiler."""

import json
import re
from pathlib import Path

from gridlang import units
from gridlang.semantics import calendar
from gridlang.semantics.builtins import BUILTINS
from gridlang.semantics.expressions import CONSTANTS
from gridlang.semantics.parameters import PLAIN_TYPES
from gridlang.syntax.parser import fixed_tokens, parse_interactively
from gridlang.syntax.patterns import NAME, NOT_AS_NAME, NUMBER, OPERATOR, TIME_OF_DAY, Patterns

FOLDER = Path(__file__).parent.parent / "grammar"


def keywords_after(text):
    parser, fixed = parse_interactively(text), fixed_tokens()
    parser.exhaust_lexer()
    return {fixed[name] for name in parser.accepts() if fixed.get(name, "").isalpha()}


def words():
    """The parser tells what a keyword is for, by where it takes it."""
    every = {text for text in fixed_tokens().values() if text.isalpha()}
    starting_a_value = keywords_after("let x =")
    # An operator joins two conditions, or stands before one where no other keyword may.
    logic = keywords_after("if a") | keywords_after("if")
    statements = keywords_after("") - starting_a_value
    found = {
        "statements": statements,
        "clauses": every - statements - logic,
        "logic": logic,
        "constants": CONSTANTS,
        "clock": calendar.NAMES,
        "functions": [name for name in BUILTINS if not name.startswith("_")],
        "units": [*units.names(), *PLAIN_TYPES, "text"],
    }
    return {kind: sorted(each) for kind, each in found.items()}


def textmate(known):
    p = Patterns(known)

    def rule(pattern, *scopes):
        """With one scope for the whole match, or one for each group."""
        named = [{"patterns": [{"include": each}]} if each[0] == "#" else scope(each) for each in scopes]
        if not re.compile(pattern).groups:
            return {"match": pattern, **named[0]}
        return {"match": pattern, "captures": {str(at): each for at, each in enumerate(named, 1)}}

    def scope(name):
        return {"name": f"{name}.gridlang"}

    start, keyword, bar = r"(?:^|(?<=[{;]))\s*", "keyword.other", "punctuation.separator.table"
    rules = {
        "comment": rule("#.*", "comment.line.number-sign"),
        "string": rule('"[^"]*"', "string.quoted.double"),
        "row": {
            **scope("meta.table"),
            "begin": r"\|",
            "beginCaptures": {"0": scope(bar)},
            "end": "$",
            "patterns": [
                {"include": "#comment"},
                {"include": "#string"},
                rule(r"\||:?--+:?", bar),
                rule(rf"\[({p.unit})\]", "#unit"),
                *({"include": f"#{name}"} for name in ("time", "number", "call")),
                {"match": NAME},
            ],
        },
        "typed": rule(
            rf"{start}(param|var|total)\s+({NAME})\s*:\s*({p.unit})(?:\s*(->)\s*({p.unit}))?",
            *(keyword, "variable.other", "#unit", "keyword.operator", "#unit"),
        ),
        "type": rule(rf"{start}(device|extend)\s+({NAME})", keyword, "entity.name.type"),
        "statement": rule(rf"(?:{start}|(?<=lazy )|(?<=approximate ))({p.statements}){NOT_AS_NAME}", keyword),
        "family": rule(rf"{start}([A-Z]\w*)(?=\s+(?!(?:{p.clauses}|{p.logic})\b){NAME})", "entity.name.type"),
        "operator": rule(OPERATOR, "keyword.operator"),
        "time": rule(TIME_OF_DAY, "constant.numeric"),
        "number": rule(rf"({NUMBER})(?:\s*({p.unit}))?", "constant.numeric", "#unit"),
        "member": rule(rf"\.({NAME})", "variable.other.member"),
        "shown": rule(rf'\b(in)\s+({p.known_unit})(?=\s*(?:[,#"}};]|$))', "keyword.control", "#unit"),
        "logic": rule(rf"\b(?:{p.logic})\b", "keyword.operator.word"),
        "clause": rule(rf"\b(?:{p.clauses}){NOT_AS_NAME}", "keyword.control"),
        "constant": rule(rf"\b(?:{p.constants})\b", "constant.language"),
        "builtin": rule(rf"\b(?:{p.functions})(?=\()", "support.function"),
        "call": rule(rf"{NAME}(?=\()", "entity.name.function"),
        "clock": rule(rf"\b(?:{p.clock}){NOT_AS_NAME}", "support.variable"),
        "name": rule(NAME, "variable.other"),
    }
    return {
        "name": "gridlang",
        "scopeName": "source.gridlang",
        "comment": "Written by scripts/write_highlighting.py.",
        "fileTypes": ["grid"],
        "patterns": [{"include": f"#{name}"} for name in rules],
        "repository": {**rules, "unit": rule(p.known_unit, "support.type.unit")},
    }


def files():
    """The text of each, by its name."""
    known = words()
    contents = {"words.json": {kind: " ".join(each) for kind, each in known.items()}}
    contents["gridlang.tmLanguage.json"] = textmate(known)
    return {name: json.dumps(each, indent=2, ensure_ascii=False) + "\n" for name, each in contents.items()}


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
