"""From URL paths to the repositories that an hgweb config names, wherever they lie."""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from aiohg_storage import AiohgError, ConfigError, RepositoryNotFoundError
from aiohg_storage._base import printable, quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._store import disk

from .._base.errors import AccessError
from .._base.settings import Settings, hgrc_paths
from .hosted import Hosted
from .registry import Registry
from .web import Web
from .web_paths import WebPaths

log = logging.getLogger("aiohg.server")

_MAX_DEPTH = 256
_REFRESH_INTERVAL = 20  # hgweb's default, in seconds
_REST = 10  # times as long as a search of the disk took, before a request can cause the next


class _Reading:
    """The config, and the repositories that it led to, at one moment."""

    def __init__(self, settings: Settings, config: Path) -> None:
        started = time.monotonic()
        if not config.is_file():
            raise ConfigError(f"there is no hgweb config named {quoted(config.name)}")
        self.hgrc = Hgrc(hgrc_paths(settings), trust_all=True)
        self.web = Web.read(self.hgrc)
        found = WebPaths(self.hgrc, Hgrc([config], trust_all=True))
        self.places, self.faults = found.places, found.faults
        self.ranks = {name: rank for rank, name in enumerate(self.places)}
        text = self.hgrc.get("web", "refreshinterval") or ""
        interval = int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else _REFRESH_INTERVAL
        now = time.monotonic()
        self.rested = now + _REST * (now - started)
        self.expires = max(now + interval, self.rested)

    def is_of_the_files(self) -> bool:
        try:
            return list(map(disk.stamp, self.hgrc.sources)) == self.hgrc.stamps
        except OSError:
            return False


class WebRegistry(Registry):
    """An edit to the config counts at once. While it cannot be read, nothing is served."""

    keeps_order = True

    def __init__(self, settings: Settings, config: Path) -> None:
        super().__init__(settings, "/")
        self._config = config
        self._refreshing = threading.Lock()
        self._reading = _Reading(settings, config)

    def web(self) -> Web:
        return self._current().web

    def base_url(self) -> str:
        return self._reading.web.base_url

    def faults(self) -> list[str]:
        return self._reading.faults

    def resolve(self, segments: Sequence[str]) -> tuple[Hosted, Sequence[str]]:
        reading = self._current()
        found = _match(reading, segments)
        if found is None or (found[1] and os.path.isdir(f"{found[0]}/{found[1][0]}")):
            reading = self._current(eagerly=True)  # it may be a new one
            found = _match(reading, segments)
        if found is None:
            raise RepositoryNotFoundError(f"there is no repository at {quoted('/'.join(segments))}")
        path, rest = found
        name = "/".join(segments[: len(segments) - len(rest)])
        return self._host(name, os.path.realpath(path)), rest

    def scan(self, after: str | None = None, under: str = "") -> Iterator[Hosted]:
        reading = self._current(eagerly=True)
        for name, path in sorted(reading.places.items()):
            wanted = (after is None or name > after) and (not under or name.startswith(f"{under}/"))
            if wanted and os.path.isdir(f"{path}/.hg"):
                hosted = self._peek(name, os.path.realpath(path))
                hosted.rank = reading.ranks[name]
                yield hosted

    def name_at(self, path: str) -> str | None:
        places = self._current().places
        return next((name for name in places if os.path.realpath(places[name]) == path), None)

    def is_direct(self, hosted: Hosted) -> bool:
        reading = self._reading
        return reading.places.get(hosted.name) == hosted.path and time.monotonic() < reading.expires

    def folder_at(self, path: str) -> str:
        return "" if path == "index" else path.removesuffix("/index")

    def _current(self, eagerly: bool = False) -> _Reading:
        reading = self._reading
        due = reading.rested if eagerly else reading.expires
        unchanged = reading.is_of_the_files()
        if unchanged and time.monotonic() < due:
            return reading
        # Requests need not wait for a search that is merely due.
        if not self._refreshing.acquire(blocking=not unchanged):
            return reading
        try:
            if self._reading is reading or not self._reading.is_of_the_files():
                self._refresh()
            return self._reading
        finally:
            self._refreshing.release()

    def _refresh(self) -> None:
        old = self._reading
        try:
            new = _Reading(self._settings, self._config)
        except AiohgError as error:
            log.error("the site is closed: %s", printable(str(error)))
            raise AccessError(f"the site is closed: {error}") from None
        for fault in new.faults:
            if fault not in old.faults:
                log.warning("%s", fault)
        if new.hgrc.paths != old.hgrc.paths:  # a file has come to hgrc.d, which no policy watches
            with self._lock:
                self._open.clear()
        self._reading = new


def _match(reading: _Reading, segments: Sequence[str]) -> tuple[str, Sequence[str]] | None:
    """The folder of the innermost repository on a path, and the rest of the path."""
    places = reading.places
    if segments and segments[-1] == "index" and "/".join(segments) not in places:
        folder = "".join(f"{segment}/" for segment in segments[:-1])
        if any(name.startswith(folder) for name in places):
            return None
    for depth in range(min(len(segments), _MAX_DEPTH), -1, -1):
        if (path := places.get("/".join(segments[:depth]))) is not None:
            return (path, segments[depth:]) if os.path.isdir(f"{path}/.hg") else None
    return None
