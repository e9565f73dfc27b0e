"""The `--webhook` setting: one or more `[PATTERN=]URL`."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import urlsplit

_ITEM = re.compile(r"(?:([^=:]+)=)?(https?://[!-~]+)")


class Webhook(NamedTuple):
    url: str
    patterns: tuple[str, ...]

    @property
    def key(self) -> str:
        """Under which its progress is stored. A new password does not make a new hook."""
        parts = urlsplit(self.url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        return sha256(bare.encode()).hexdigest()[:16]

    @property
    def label(self) -> str:
        """For logs. The rest of a URL often holds a token."""
        return f"webhook {self.key} at {urlsplit(self.url).netloc.rpartition('@')[2]}"

    def covers(self, repository: str) -> bool:
        return any(fnmatchcase(repository, pattern) for pattern in self.patterns)


def parse(items: Iterable[str]) -> list[Webhook]:
    """One for each URL. Raises `ValueError`."""
    patterns: dict[str, list[str]] = {}
    for item in items:
        if (found := _ITEM.fullmatch(item)) is None:
            raise ValueError
        parts = urlsplit(found[2])
        if not parts.hostname or parts.port == 0:
            raise ValueError
        patterns.setdefault(found[2], []).append(found[1] or "*")
    return [Webhook(url, tuple(listed)) for url, listed in patterns.items()]
