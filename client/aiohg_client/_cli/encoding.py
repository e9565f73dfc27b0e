"""Messages, users and names are stored as UTF-8, and typed and shown in the local encoding."""

import codecs
import locale
import os

from aiohg_storage import ConfigError
from aiohg_storage._base import encode_name, quoted


def _encoding() -> str:
    name = os.environ.get("HGENCODING") or locale.getpreferredencoding()
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ConfigError(f"HGENCODING names an unknown encoding: {quoted(name)}") from None
    return codecs.lookup(name).name


def from_local(text: str | bytes) -> str:
    """What an argument, a variable or a file's content means."""
    raw, encoding = os.fsencode(text), _encoding()
    try:
        return raw.decode(encoding)
    except UnicodeError:
        mode = os.environ.get("HGENCODINGMODE", "strict")
        if mode in ("replace", "ignore"):
            return raw.decode(encoding, mode)
        raise ConfigError(
            f"{quoted(raw, 40)} is not valid {encoding}: set HGENCODING to what it is written in"
        ) from None


def to_local(text: str) -> bytes:
    return text.encode(_encoding(), "replace")


def from_stored(stored: str | bytes) -> str:
    """Early versions of hg stored whatever was typed, and hg takes that for Latin-1."""
    raw = encode_name(stored) if isinstance(stored, str) else stored
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
