"""Reading a request's parameters."""

from aiohg_client._protocol import Arguments
from aiohg_storage._base import decode_name, quoted

from .errors import HttpError


def text(query: Arguments, name: str, default: str = "") -> str:
    return decode_name(query.get(name, b"")) or default


def number(query: Arguments, name: str, default: int, lowest: int = 0, highest: int = 2**62) -> int:
    value = query.get(name) or b"%d" % default
    if not (value.isdigit() and len(value) < 20 and lowest <= int(value) <= highest):
        message = f"{name} must be a number from {lowest} to {highest}, not {quoted(value, 40)}"
        raise HttpError(400, message)
    return int(value)


def limit(query: Arguments) -> int:
    return number(query, "limit", 100, 1, 1000)
