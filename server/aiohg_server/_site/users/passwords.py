"""Checking passwords against an htpasswd file: off the event loop, and once for each."""

import asyncio
import hmac
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiohg_storage import ConfigError
from aiohg_storage._store import disk

from ..._base.errors import BusyError
from . import hashes, htpasswd
from .throttle import Throttle

log = logging.getLogger("aiohg.server")

_THREADS = 2
_MAX_WAITING = 1000


class Passwords:
    def __init__(self, path: Path, max_failures: int, workers: int) -> None:
        self._path = path
        self._throttle = Throttle(max_failures, workers)
        self._secret = os.urandom(32)
        self._proven: dict[str, bytes] = {}  # for each user, a keyed digest of hash and password
        self._checking: dict[tuple[str, str], dict[bytes, asyncio.Task[bool]]] = {}
        self._pool = ThreadPoolExecutor(_THREADS, "aiohg-password")
        self._load()

    def close(self) -> None:
        self._pool.shutdown(wait=False)

    def _load(self) -> None:
        stamp = disk.stamp(str(self._path))
        users = htpasswd.read(self._path)
        for warning in users.warnings:
            log.warning("%s", warning)
        self._hashes, self._stamp = users.hashes, stamp

    async def check(self, address: str, user: str, password: bytes) -> bool:
        if disk.stamp(str(self._path)) != self._stamp:
            try:
                await asyncio.to_thread(self._load)
            except ConfigError as error:
                log.error("%s", error)
                raise BusyError("the server cannot read its list of users") from None
        stored = self._hashes.get(user)
        digest = hmac.digest(self._secret, f"{stored}\0".encode() + password, "sha256")
        checking = self._checking.get((address, user), {})
        # The throttle comes before the cache, or the cache would answer guesses at full speed.
        self._throttle.check(address, user, digest)
        if hmac.compare_digest(self._proven.get(user, b""), digest):
            return True
        if self._throttle.has_failed(address, user, digest):
            return False
        if digest not in checking:
            if len(self._checking) >= _MAX_WAITING:
                raise BusyError("the server is busy checking passwords")
            self._checking[address, user] = checking
            self._throttle.begin(address, user, digest)
            checking[digest] = asyncio.create_task(
                self._verify(address, user, password, digest, stored)
            )
        return await asyncio.shield(checking[digest])

    async def _verify(
        self, address: str, user: str, password: bytes, digest: bytes, stored: str | None
    ) -> bool:
        # An unknown name takes as long to refuse as a known one.
        against = stored or next(iter(self._hashes.values()), "")
        wrong = False
        try:
            loop = asyncio.get_running_loop()
            right = await loop.run_in_executor(self._pool, hashes.matches, password, against)
            if right and stored is not None:
                self._proven[user] = digest
                return True
            wrong = True
            return False
        finally:
            self._throttle.end(address, user, digest, wrong)
            del self._checking[address, user][digest]
            if not self._checking[address, user]:
                del self._checking[address, user]
