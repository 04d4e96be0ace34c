"""Users' names, numbers and texts as LaTeX, and long formulas as lines."""

import math
import re
import unicodedata

BREAK = "\0"
"""Marks a place where a formula may go on to a new line."""
_LINE_WIDTH = 76
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_GREEK = {*_SMALL.split(), "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}


def text(words: str) -> str:
    """For text mode."""

    def escaped(c: str) -> str:
        if letter := _greek(c):
            return f"$\\{letter}$"
        return _ESCAPES.get(c, c) if c.isprintable() else " "

    return "".join(map(escaped, words))


def words(content: str) -> str:
    """For text within a formula."""
    return rf"\text{{{text(content)}}}"


def unit(name: str) -> str:
    pieces = re.split(r"\^(-?\d+)", name)
    return "".join(f"^{{{p}}}" if index % 2 else words(p) for index, p in enumerate(pieces) if p)


def symbol(name: str) -> str:
    """A private name wears a tilde in place of its underscore."""
    if name.startswith("_") and name[1:2].isalpha():
        return rf"\widetilde{{{symbol(name[1:])}}}"
    if (letter := name if name in _GREEK else _greek(name) if len(name) == 1 else "") != "":
        return rf"{{\{letter}}}"
    if not name.isascii():
        return words(name)
    return name if len(name) == 1 and name.isalpha() else rf"\mathit{{{text(name)}}}"


def number(value: float, in_unit: str = "") -> str:
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    digits, _, exponent = f"{value:.10g}".partition("e")
    if exponent:
        digits = ("" if digits == "1" else digits + r" \cdot ") + f"10^{{{int(exponent)}}}"
    return digits + (rf"\,{unit(in_unit)}" if in_unit else "")


def whole(formula: str) -> str:
    """For a place in braces, where no line can end."""
    return formula.replace(BREAK, "")


def fenced(formula: str, left: str = "(", right: str = ")") -> str:
    """Fences of a fixed size, since a line cannot end between `\\left` and `\\right`."""
    size = r"\bigg" if re.search(r"\\(frac|sum|begin|sqrt|bigg)", formula) else r"\big"
    return rf"{size}l{left} {formula} {size}r{right} "


def lines(formula: str) -> list[str]:
    found = [""]
    for piece in formula.split(BREAK):
        if found[-1] and _width(found[-1] + piece) > _LINE_WIDTH:
            found.append("")
        found[-1] += piece
    return found


def _width(formula: str) -> float:
    """Roughly, in letters."""
    bare = re.sub(
        r"\\(mathit|widetilde|text|operatorname|bigg?[lr]|frac|left|right|substack|begin\{array\}\S*|end\{array\})",
        "",
        formula,
    )
    bare = re.sub(r"\\[A-Za-z]+", "xx", bare)
    bare = re.sub(
        r"\^\{\{([^{}]*)\}\}_\{([^{}]*)\}",
        lambda found: "x" * int(0.75 * max(map(len, found.groups()))),
        bare,
    )
    return len(re.sub(r"[\\{}^_ ]", "", bare)) + len(re.findall(r"[-+=]", bare))


def _greek(c: str) -> str:
    found = re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(unicodedata.normalize("NFKC", c)[0], "")
    )
    if found is None:
        return ""
    name = found[2].lower().replace("lamda", "lambda")
    name = name.capitalize() if found[1] == "CAPITAL" else name
    return name if name in _GREEK else ""
