"""A column's name and unit, as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_LONGEST = 300
_WITH_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_FACTOR = (
    r"(?:[kMG]?(?:Wh?|VAh?|varh?|V|A|ohm|Ω)|[mµu]?S|k?m|min|h|pu|p\.u\.|%|deg|°|EUR|USD|GBP|CNY|CHF|[$€£元])"
)
_UNIT = rf"{_FACTOR}(?: ?[*/·] ?{_FACTOR})*"
_AFTER_SLASH = re.compile(rf"([^/]*[^/ ]) ?/ ?({_UNIT})", re.IGNORECASE)
_WITHIN = re.compile(rf"(.*?) ?[\[(]((?:\w+/)?{_UNIT})[\])] ?(.+)", re.IGNORECASE)
_AS_WORD = re.compile(
    r"(?<![^\W_])(?<!\d[ _])(?:in )?([kMG](?:Wh?|VAh?|varh?)|Wh|W(?=\W*$))(?![^\W_])", re.IGNORECASE
)
_AFTER_NAME = re.compile(r"(?<=[a-z]{2})([kMG]Wh?)$")
_RATIO = re.compile(
    r"pri[cxs]e?|pre[ic][cisz]|cost|kost|tarif|rate|lmp|价|[$€£¥/]"
    r"|(?<![a-z])(?:per|pro|eur|usd|gbp|cny|chf|[dns][keo]k|ct|cents?|pence|m2|kwp)(?![a-z])",
    re.IGNORECASE,
)
_UNIT_SPELLINGS = {"p.u.": "pu", "p.u": "pu", "元": "CNY", "·": "*", "\u22c5": "*"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = {
    **_FULL_WIDTH,
    **str.maketrans("\u2212\u2013\u2019\u3010\u3011", "--'[]", "\u200b\u200e\u200f\u2060\ufeff"),
}


class Heading(NamedTuple):
    text: str
    name: str
    unit: str
    is_bracketed: bool = True
    """A unit is sure if it closes the heading, in brackets. Elsewhere it may be meant as part of the name."""


def plain(text: str) -> str:
    """With ASCII for full-width signs, no invisible characters, and single ordinary spaces."""
    return " ".join((text if text.isascii() else text.translate(_PLAIN)).split())


def split_heading(text: str) -> Heading:
    text = plain(text)
    if len(text) >= _LONGEST:
        return Heading(text, text, "")
    last, within = _WITH_UNIT.fullmatch(text), _WITHIN.fullmatch(text)
    # In `load (MW) (north)`, the last brackets hold a remark.
    is_remark = last and re.fullmatch(rf"(?!{_UNIT}$)[^/]{{3,}}", last[2] or last[3] or "", re.IGNORECASE)
    if last and not (is_remark and within and "w" in within[2].lower()):
        return Heading(text, last[1].rstrip(" /"), _unit(last[2] or last[3] or ""))
    if within:
        return Heading(text, f"{within[1]} {within[3]}".strip(), _unit(within[2]), False)
    if (slashed := _AFTER_SLASH.fullmatch(text)) and not _is_ratio(slashed[1], slashed[2]):
        return Heading(text, slashed[1], _unit(slashed[2]), False)
    return Heading(text, text, "")


def _is_ratio(above: str, below: str) -> bool:
    """Whether the slash divides, as in `price/kWh`, `load kW/kVA` or `p/kWh`, which is in pence."""
    last = re.split("[ _]", above)[-1]
    is_unit = len(last) > 1 and re.fullmatch(_FACTOR, last, re.IGNORECASE)
    is_price = _RATIO.search(above) or (last in ("p", "c") and below.lower().endswith("wh"))
    return bool(is_unit or (is_price and "/" not in below))


def with_unit_word(heading: Heading) -> Heading:
    """With a unit of power or energy that stands as a word, as in `load_kw` or `Energy in kWh`."""
    text = heading.text
    if heading.unit or len(text) >= _LONGEST or _RATIO.search(text):
        return heading
    if word := _AS_WORD.search(text):
        return Heading(text, f"{text[: word.start()]} {text[word.end() :]}".strip(" _,-"), word[1], False)
    if word := _AFTER_NAME.search(text):
        return Heading(text, text[: word.start()], word[1], False)
    return heading


def _unit(text: str) -> str:
    unit = text.replace(" ", "")
    if re.fullmatch(rf"in {_UNIT}", text):
        unit = unit[2:]
    for written, meant in _UNIT_SPELLINGS.items():
        unit = unit.replace(written, meant)
    return "" if unit == "-" else unit


def words(text: str) -> list[str]:
    """In lower case, from `HourEnding`, `hour_ending` or `Hour Ending`."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def folded(name: str) -> str:
    """What two names share if they differ only in letter case, accents' encoding or word separators."""
    return re.sub(r"[ _-]+", "_", unicodedata.normalize("NFKC", plain(name)).casefold())


def spelled_as(name: str, known: Iterable[str]) -> str:
    """The one of `known` that `name` stands for, else `name` itself."""
    alike = {candidate for candidate in known if folded(candidate) == folded(name)}
    return alike.pop() if len(alike) == 1 else name
