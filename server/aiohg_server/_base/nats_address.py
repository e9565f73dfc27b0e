"""The `--nats` setting: one or more `nats://[USER:PASSWORD@|TOKEN@]HOST[:PORT]`, with commas."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

_BETWEEN = re.compile(r",(?=(?:nats|tls)://)")
_ADDRESS = re.compile(r"(nats|tls)://(?:(.*)@)?([^\s,/@]+)/?")


@dataclass(frozen=True)
class Address:
    url: str  # without the login
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)


def parse(text: str) -> list[Address]:
    """Each way to connect. Raises `ValueError`, whose text is not for showing.

    A login with `%XX` in it may be encoded or meant as it stands, so it gives two.
    """
    matches = [_ADDRESS.fullmatch(part) for part in _BETWEEN.split(text.removesuffix(","))]
    parts = [match.groups() for match in matches if match]
    if len(parts) != len(matches):
        raise ValueError
    scheme = "tls" if any(part[0] == "tls" for part in parts) else "nats"
    found = []
    for _, login, host in parts:
        split = urlsplit(url := f"{scheme}://{host}")
        if not split.hostname or split.port == 0:  # reading the port checks it
            raise ValueError
        words = login.split(":", 1) if login else []
        with suppress(UnicodeError):
            found.append(_address(url, [unquote(word, errors="strict") for word in words]))
        found.append(_address(url, words))
    return list(dict.fromkeys(found))


def _address(url: str, words: list[str]) -> Address:
    return Address(url, token=words[0]) if len(words) == 1 else Address(url, *words)
