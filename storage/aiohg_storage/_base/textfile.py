"""Reading files that people type, as their editors save them."""

import codecs
import re

from .errors import ConfigError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is a prefix of it
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode_lines(raw: bytes, source: str) -> list[str]:
    """Honour a byte-order mark and any line ending. Bytes that are not UTF-8 are kept."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        raise ConfigError(f"{source} is not valid {encoding}: save it as UTF-8") from None
    if "\0" in text:
        raise ConfigError(f"{source} holds NUL bytes: save it as UTF-8")
    # Files joined with `cat` have a mark at the start of each part.
    return [line.lstrip("\ufeff") for line in re.split(r"\r\n|\r|\n", text.removesuffix("\x1a"))]


def is_utf8(text: str) -> bool:
    """Whether text from `decode_lines` was understood, and not merely kept."""
    return re.search("[\udc80-\udcff]", text) is None
