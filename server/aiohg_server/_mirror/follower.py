"""When a mirror looks at its primary: at every interval, and on every event from NATS."""

import asyncio
import json
import logging
import os
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import aiohttp

from aiohg_client import HttpStatusError
from aiohg_storage import AiohgError, RefusedError
from aiohg_storage._base import printable

from .._base.metrics import Metrics
from .._base.settings import Settings
from .._push import broker
from .._site.registry import Registry, is_servable_name
from . import copy, rules
from .folder import MirrorFolder
from .source import Listed, Source

if TYPE_CHECKING:
    from nats.js import JetStreamContext

log = logging.getLogger("aiohg.server")

_AT_ONCE = 4
_ELECTION_PAUSE = 1.0
_RETRY_PAUSE = 2.0


async def follow(
    settings: Settings, registry: Registry, metrics: Metrics, folder: MirrorFolder
) -> None:
    """Run until cancelled. Only one worker does; the others wait to take over."""
    while (leading := await asyncio.to_thread(folder.try_to_lead)) is None:
        await asyncio.sleep(_ELECTION_PAUSE)
    try:
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            source = Source(settings, session)
            follower = _Follower(source, registry, folder, metrics)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(follower.poll_for_ever(settings.mirror_interval))
                if settings.nats is not None:
                    tasks.create_task(broker.stay_connected(settings.nats, follower.listen))
    finally:
        os.close(leading)


class _Follower:
    def __init__(
        self, source: Source, registry: Registry, folder: MirrorFolder, metrics: Metrics
    ) -> None:
        self._registry = registry
        self._metrics = metrics
        self._folder = folder
        self._source = source
        self._tokens: dict[str, str | None] = {}  # as of each repository's last update
        self._written: dict[str, bytes | None] = {}  # its rules, as we left them
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._queued: set[str] = set()
        # Apart, so that an event does not wait behind the first copy of a thousand repositories.
        self._polling, self._prompted = asyncio.Semaphore(_AT_ONCE), asyncio.Semaphore(_AT_ONCE)
        self._poll_now = asyncio.Event()
        self._complaints: dict[str | None, str] = {}

    async def poll_for_ever(self, interval: float) -> None:
        while True:
            started = time.time()
            self._poll_now.clear()
            try:
                reached = await self._poll()
                self._complaints.pop(None, None)
                if reached:
                    await asyncio.to_thread(self._folder.mark_synced, started)
                with suppress(TimeoutError):
                    async with asyncio.timeout(interval):
                        await self._poll_now.wait()
            except (AiohgError, OSError) as error:
                self._complain(None, error)
                await asyncio.sleep(min(interval, _RETRY_PAUSE))

    async def _poll(self) -> bool:
        listed = {item.name: item.token for item in await self._source.repositories()}
        registry = self._registry
        here = await asyncio.to_thread(
            lambda: {hosted.name for hosted in registry.scan() if rules.is_copy(hosted.path)}
        )
        in_force = await asyncio.to_thread(
            lambda: {name: rules.in_force(Path(registry.root, name)) for name in here}
        )
        due = [
            name
            for name in sorted(here | listed.keys())
            if name not in here
            or in_force[name] != self._written.get(name)
            or (token := listed.get(name, "withdrawn")) is None
            or token != self._tokens.get(name)
        ]
        return all(await asyncio.gather(*(self._update(name, self._polling) for name in due)))

    async def listen(self, stream: "JetStreamContext") -> None:
        """An event is only a hint to look. If the look fails, the next poll repeats it."""
        from nats.js.api import ConsumerConfig, DeliverPolicy

        name = "mirror-" + await asyncio.to_thread(self._folder.identity)
        config = ConsumerConfig(
            deliver_policy=DeliverPolicy.NEW, inactive_threshold=broker.RETENTION
        )
        subscription = await stream.pull_subscribe(broker.SUBJECTS, name, broker.STREAM, config)
        self._poll_now.set()  # a consumer that is new hears nothing of earlier pushes
        async with asyncio.TaskGroup() as tasks:
            failure = await self._read_events(subscription, tasks)
        raise failure

    async def _read_events(
        self, subscription: "JetStreamContext.PullSubscription", tasks: asyncio.TaskGroup
    ) -> Exception:
        from nats.errors import Error

        while True:
            try:
                try:
                    (message,) = await subscription.fetch(1, timeout=2)
                except TimeoutError:
                    await subscription.consumer_info()  # which fails if the connection has gone
                    continue
                name = self._named_by(message.data)
                if name is not None and name not in self._queued:
                    self._queued.add(name)
                    tasks.create_task(self._update(name, self._prompted))
                await message.ack()
            except (Error, OSError) as error:
                return error

    def _named_by(self, event: bytes) -> str | None:
        try:
            name = json.loads(event)["repository"]
            os.fsencode(name)  # which fails unless it is text that a folder could be named by
        except (ValueError, KeyError, TypeError):
            return None
        if not is_servable_name(name):
            return None
        ours = self._source.concerns(name)
        return None if ours and self._is_unlisted(ours) else ours

    def _is_unlisted(self, name: str) -> bool:
        """The primary does not list such a repository, and so it is not copied."""
        root, parts = self._registry.root, name.split("/")
        if rules.is_copy(Path(root, name)):
            return False
        nested = any(Path(root, *parts[:depth], ".hg").is_dir() for depth in range(len(parts)))
        return nested or any(part.startswith(".") for part in parts)

    async def _update(self, name: str, room: asyncio.Semaphore) -> bool:
        registry = self._registry
        path = Path(registry.root, name)
        try:
            async with room, self._turns[name]:
                self._queued.discard(name)
                self._tokens.pop(name, None)
                if not registry.contains(str(path)):
                    raise RefusedError("its folder on the mirror leads outside ROOT")
                listed = await self._source.describe(name)
                if listed is None or not await self._copy(path, listed):
                    await asyncio.to_thread(rules.withdraw, path)
                    self._written[name] = await asyncio.to_thread(rules.in_force, path)
                self._tokens[name] = "withdrawn" if listed is None else listed.token
        except (AiohgError, OSError) as error:
            self._complain(name, error)
            return False
        self._complaints.pop(name, None)
        return True

    async def _copy(self, path: Path, listed: Listed) -> bool:
        """False if we may know of the repository, but not pull from it."""
        try:
            peer = self._source.peer(listed.name)
            written = await copy.update(path, peer, listed.rules, self._folder)
            self._written[listed.name] = written.text()
        except HttpStatusError as error:
            if error.status != 403:
                raise
            log.warning("'%s' is not mirrored: %s", printable(listed.name), error)
            return False
        return True

    def _complain(self, name: str | None, error: Exception) -> None:
        self._metrics.mirror_failures.inc()
        if self._complaints.get(name) != str(error):
            what = (
                "cannot follow the primary"
                if name is None
                else f"cannot mirror '{printable(name)}'"
            )
            log.warning("%s: %s", what, error)
        self._complaints[name] = str(error)
