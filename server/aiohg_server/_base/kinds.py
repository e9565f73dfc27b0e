"""The kinds of value that a setting can have, and reading each from text or TOML."""

import ipaddress
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aiohg_storage._config import parse_bool

from . import nats_address, webhook_address
from .cores import usable_cores


class Kind(NamedTuple):
    """How a value is read. `parse` takes text or a TOML value, and accepts its own results."""

    metavar: str
    expected: str
    parse: Callable[[Any], Any]


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError
    return value.strip()


def _url(value: object) -> str:
    if not re.fullmatch(r"https?://[^\s/]+\S*", text := _text(value)):
        raise ValueError
    return text


def _nats_url(value: object) -> str:
    nats_address.parse(text := _text(value))
    return text


def _prefix(value: object) -> str:
    path = "/" + str(value).strip().strip("/")
    if not re.fullmatch(r"/|(?:/\w[\w.~+-]*)+", path, re.ASCII):
        raise ValueError
    return path.rstrip("/")


def one_of(*words: str) -> Kind:
    def parse(value: object) -> str:
        return words[words.index(_text(value).lower())]

    return Kind("|".join(words), "one of " + ", ".join(words), parse)


def _path(value: object) -> Path:
    return Path(value if isinstance(value, os.PathLike) else _text(value)).expanduser()


def _paths(value: object) -> Path | tuple[Path, ...]:
    """One stays a plain path."""
    paths = tuple(map(_path, value if isinstance(value, list | tuple) else [value]))
    return paths[0] if len(paths) == 1 else paths


def _names(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return tuple(re.findall(r"[^\s,]+", value))
    if not isinstance(value, list | tuple | set | frozenset):
        raise ValueError
    return tuple(map(_text, value))


def _webhooks(value: object) -> tuple[str, ...]:
    webhook_address.parse(items := _names(value))
    return items


def _networks(value: object) -> tuple[str, ...]:
    return tuple(str(ipaddress.ip_network(name, strict=False)) for name in _names(value))


def _whole(lowest: int, highest: int = 2**63) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if not lowest <= (number := int(str(value))) <= highest:
            raise ValueError
        return number

    return parse


def _workers(value: object) -> int:
    return usable_cores() if str(value).strip().lower() == "auto" else _whole(1)(value)


def _scaled(value: object, units: Mapping[str, float]) -> float:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", str(value).lower())
    if match is None or match[2] not in units:
        raise ValueError
    return float(match[1]) * units[match[2]]


def _size(value: object) -> int:
    units = {"": 1, "b": 1}
    for power, letter in enumerate("kmgt", 1):  # as in hgrc, MB means MiB
        units |= dict.fromkeys((letter, letter + "b", letter + "ib"), 1024**power)
    return int(_scaled(value, units))


def _seconds(value: object) -> float:
    seconds = _scaled(value, {"": 1, "s": 1, "ms": 0.001, "m": 60, "min": 60, "h": 3600})
    if not seconds:
        raise ValueError
    return seconds


def _switch(value: object) -> bool:
    if (parsed := parse_bool(str(value))) is None:
        raise ValueError
    return parsed


TEXT = Kind("TEXT", "some text", _text)
URL = Kind("URL", "an http:// or https:// URL", _url)
PREFIX = Kind("PATH", "a plain path such as /hg", _prefix)
NATS = Kind("URL", "a URL such as nats://127.0.0.1:4222", _nats_url)
WEBHOOKS = Kind("[PATTERN=]URL", "a list of http:// or https:// URLs, or PATTERN=URL", _webhooks)
PATH = Kind("PATH", "a path", _path)
PATHS = Kind("PATH", "a path, or a list of them", _paths)
NAMES = Kind("USERS", "a list of names, or *", _names)
LIST = Kind("NAMES", "a list of names, or *", _names)
NETWORKS = Kind("ADDRESSES", "a list of IP addresses or networks", _networks)
PORT = Kind("PORT", "a port from 0 to 65535", _whole(0, 65535))
COUNT = Kind("N", "a whole number from 1 up", _whole(1))
WORKERS = Kind("N|auto", "a whole number from 1 up, or auto", _workers)
COUNT_OR_ZERO = Kind("N", "a whole number", _whole(0))
SIZE = Kind("SIZE", "a size such as 4096, 64MiB or 2G", _size)
SECONDS = Kind("SECONDS", "a time above zero, such as 30, 0.5 or 10m", _seconds)
SWITCH = Kind("", "true or false", _switch)
