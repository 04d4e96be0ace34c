"""The one place where a file's bytes become text."""

import codecs
import contextlib
import re
import stat
from pathlib import Path

from gridlang.diagnostics import GridError, Source, Span, error, suggest

MEGABYTE = 1_000_000
LARGEST_MODEL = 10 * MEGABYTE
LARGEST_DATA = 128 * MEGABYTE

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "gbk", "cp1251", "cp1250", "cp932", "cp950", "cp949", "cp1253", "cp1254", "cp1256")
_UNDECODED = re.compile("[\udc80-\udcff]")
_GARBLED = re.compile(r"[^\w\s!-~€°]|[\xa1-\u024f]{4}")
"""Signs of the wrong code page: stray symbols, or a run of accented letters."""
_BEFORE_COMMENT = re.compile(r'(?>(?:"[^"]*+"|[^#"]++|")*)')


def read_bytes(path: Path, named_at: Span | None, largest: int = LARGEST_DATA) -> bytes:
    """`named_at` is the line to blame when the file cannot be opened."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise error(named_at, f"'{path}' is a folder", "name a file in it")
        raw = b""
        if status.st_size <= largest:
            with path.open("rb") as file:
                # A pipe tells no size, so the read has its own bound.
                raw = file.read((status.st_size or largest) + 1)
    except FileNotFoundError:
        siblings = [sibling.name for sibling in path.parent.glob("*")]
        hint = "paths are relative to the file that names them" if named_at else "check the path"
        raise error(named_at, f"there is no file '{path}'", suggest(path.name, siblings, hint)) from None
    except (OSError, ValueError) as err:
        reason = getattr(err, "strerror", None) or err
        raise error(named_at, f"cannot read '{path}': {reason}", "name a readable file") from None
    if max(status.st_size, len(raw)) > largest:
        mend = "move its data to CSV files" if largest == LARGEST_MODEL else "keep only the part that is used"
        raise error(named_at, f"'{path}' is larger than the limit of {largest // MEGABYTE} MB", mend)
    return raw


def read_source(path: Path, named_at: Span | None = None) -> Source:
    """Read a model or a network. A code page is accepted where it cannot change the meaning."""
    suffix = path.suffix.lower()
    raw = read_bytes(path, named_at, LARGEST_DATA if suffix in (".m", ".json") else LARGEST_MODEL)
    source = decode(str(path), raw)
    if not has_undecoded(source.text):
        return source
    if suffix == ".m":
        # Old case files have Latin-1 names in comments and name cells; numbers read the same either way.
        return source_from_text(source.name, raw.removeprefix(codecs.BOM_UTF8).decode("latin-1"))
    legible = Source(source.name, _UNDECODED.sub("\ufffd", source.text))
    for number, line in enumerate(source.text.split("\n"), 1):
        code = _BEFORE_COMMENT.match(line)
        if code and (found := _UNDECODED.search(code[0])):
            span = Span(legible, number, found.end(), number, found.end() + 1)
            raise error(span, "this file is not UTF-8 text", "save it with the encoding UTF-8")
    return legible


def decode(name: str, raw: bytes, encoding: str | None = None, expected: str = "") -> Source:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8.

    A code page is taken unasked only if the text `expected` appears in it. Failing that, bytes that are not
    UTF-8 stay in the text as surrogates, for `has_undecoded` to find if they turn out to matter.
    """
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        message = "this is a workbook or an archive, not a text file"
        raise error(Span(Source(name, "")), message, "read a workbook with 'excel', or save it as text")
    encoding = _evident_encoding(raw) or (None if raw.startswith(codecs.BOM_UTF8) else encoding)
    try:
        text = raw.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError as err:
        source = source_from_text(name, raw.decode(encoding or "utf-8", "replace"))
        span = Span(source, source.text.count("\n", 0, source.text.find("\ufffd")) + 1)
        mend = "save it with the encoding UTF-8"
        raise error(span, f"this is not {encoding} text: {err.reason}", mend) from None
    if not expected.isascii() and has_undecoded(text):
        readings = (_decoded(raw, page) for page in _CODE_PAGES)
        text = next((found for found in readings if expected.lower() in found.lower()), text)
    source = source_from_text(name, text)
    if "\0" in source.text:
        span = Span(source, source.text.count("\n", 0, source.text.index("\0")) + 1)
        raise error(span, "this is not text: it holds a zero byte", "save it with the encoding UTF-8")
    return source


def source_from_text(name: str, text: str) -> Source:
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    # Windows doubles the carriage return when a program writes "\r\n" to a file in text mode.
    for line_end in ("\r\r\n", "\r\n", "\r", "\u2028", "\u2029"):
        text = text.replace(line_end, "\n")
    return Source(name, text)


def is_encoding(name: str) -> bool:
    """Whether `name` is an encoding for files, unlike Python's `idna` or `unicode_escape`."""
    with contextlib.suppress(LookupError, ValueError):
        special = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
        return codecs.lookup(name).name not in special and bool("a".encode(name))
    return False


def has_undecoded(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def unknown_encoding(span: Span, text: str) -> GridError:
    """Show what a table's undecoded `text` would say in the likely code pages."""
    raw = text.encode("utf-8", "surrogateescape")
    readings: dict[str, str] = {}
    for page in _CODE_PAGES:
        readings.setdefault(_decoded(raw, page)[:30], page)
    likely = sorted(filter(None, readings), key=lambda said: bool(_GARBLED.search(said)))
    options = [f"encoding = \"{readings[said]}\" if it says '{said}'" for said in likely]
    mend = "; or ".join(["save it as UTF-8", *(f"add {option}" for option in options[:3])])
    return error(span, "this text is not UTF-8, and the file does not say which encoding it has", mend)


def _decoded(raw: bytes, encoding: str) -> str:
    with contextlib.suppress(UnicodeDecodeError):
        return raw.decode(encoding)
    return ""


def _evident_encoding(raw: bytes) -> str | None:
    """The one that a mark names. Unmarked UTF-16 shows in the zero byte beside each ASCII character."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:4096].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
