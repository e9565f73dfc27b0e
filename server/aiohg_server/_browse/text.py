"""Bytes from history as text to show, and as parts of links."""

from urllib.parse import quote_from_bytes

from aiohg_storage._base import encode_name


def readable(raw: bytes | str) -> str:
    """What is not UTF-8 was most likely written in Latin-1, which is also hg's guess."""
    if isinstance(raw, str):
        if raw.isascii():
            return raw
        raw = encode_name(raw)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def link(raw: bytes | str) -> str:
    """The exact bytes, so that a link works whatever they are. Slashes are kept."""
    return quote_from_bytes(encode_name(raw) if isinstance(raw, str) else raw)
