"""After a push, in the background: index it, and tell NATS and the webhooks at least once.

The log itself is the queue. Each repository's database remembers how far it has been published,
so nothing is lost while NATS or the server is down.
"""

import asyncio
import logging
from contextlib import suppress
from typing import TYPE_CHECKING

from aiohg_storage import AiohgError, RepositoryNotFoundError

from .._site.hosted import Hosted
from .._site.served import Served
from . import broker, event
from .log import Entry, PushLog
from .webhooks import Webhooks

if TYPE_CHECKING:
    from nats.js import JetStreamContext

log = logging.getLogger("aiohg.server")

_GATHER_TIME = 0.2  # pushes that come in a burst share one commit of the database
_BATCH = 100
_TOO_LARGE = 10054  # JetStream's code for a message above the stream's limit
_RETRY_PAUSE = 5.0


class Outbox:
    def __init__(self, nats_url: str | None, webhooks: Webhooks | None = None) -> None:
        self._webhooks = webhooks
        self._nats_url = nats_url
        self._unindexed: dict[str, Hosted] = {}
        self._unpublished: dict[str, Hosted] = {}
        self._to_index, self._to_publish = asyncio.Event(), asyncio.Event()
        self._left_out: set[str] = set()

    def expect(self, hosted: Hosted) -> None:
        """A push may be about to land. Blocks."""
        if self._webhooks is not None:
            self._webhooks.enrol(hosted)

    def notify(self, hosted: Hosted) -> None:
        if self._webhooks is not None:
            self._webhooks.notify(hosted)
        self._unindexed[hosted.name] = hosted
        self._to_index.set()
        if self._nats_url is not None:
            self._unpublished[hosted.name] = hosted
            self._to_publish.set()

    @property
    def waiting(self) -> list[str]:
        """The repositories whose pushes nothing has been done about."""
        return list(self._unindexed)

    async def flush(self) -> None:
        """In place of the two jobs below: index what is waiting, and try once to publish it."""

        async def publish(stream: "JetStreamContext") -> None:
            while self._unpublished:
                name, hosted = self._unpublished.popitem()
                try:
                    while not await self._publish_some(stream, hosted):
                        pass
                except AiohgError as error:
                    log.error("%s: %s", name, error)

        await self._index()
        if self._nats_url is not None and self._unpublished:
            await broker.connect_once(self._nats_url, publish)

    async def keep_indexed(self) -> None:
        try:
            while True:
                await self._to_index.wait()
                await asyncio.sleep(_GATHER_TIME)
                self._to_index.clear()
                await self._index()
        finally:
            await self._index()

    async def _index(self) -> None:
        while self._unindexed:
            name, hosted = self._unindexed.popitem()
            try:
                await asyncio.to_thread(lambda one: PushLog(one.engine.store).catch_up(), hosted)
            except AiohgError as error:
                log.error("%s: %s", name, error)

    async def keep_published(self) -> None:
        if self._nats_url is not None:
            await broker.stay_connected(self._nats_url, self._publish_all)

    async def _publish_all(self, stream: "JetStreamContext") -> None:
        while True:
            self._to_publish.clear()
            for name in list(self._unpublished):
                hosted, done = self._unpublished.pop(name), False
                try:
                    done = await self._publish_some(stream, hosted)
                    if not done:
                        self._to_publish.set()
                except RepositoryNotFoundError:
                    done = True
                except AiohgError as error:
                    log.error("%s: %s", name, error)
                finally:
                    if not done:
                        self._unpublished.setdefault(name, hosted)
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_PAUSE):
                    await self._to_publish.wait()

    async def _publish_some(self, stream: "JetStreamContext", hosted: Hosted) -> bool:
        def read() -> tuple[PushLog, list[Entry]]:
            pushes = PushLog(hosted.engine.store)
            due = pushes.entries(pushes.last_published(), _BATCH) if pushes.exists() else []
            if not due:
                return pushes, []
            view = Served(hosted, hosted.load_policy(quietly=True), hosted.load_state()).view
            return pushes, [event.as_served(entry, view) for entry in due]

        pushes, entries = await asyncio.to_thread(read)
        for entry in entries:
            await self._publish(stream, hosted.name, entry)
        if entries:
            await asyncio.to_thread(pushes.mark_published, entries[-1]["id"])
        return len(entries) < _BATCH

    async def _publish(self, stream: "JetStreamContext", name: str, entry: Entry) -> None:
        from nats.js.errors import APIError

        headers = {"Nats-Msg-Id": entry["uid"]}  # by which JetStream drops a recent repeat
        room = broker.room(stream, headers)
        while body := event.encode(name, entry, room):
            try:
                await stream.publish(broker.subject(name), body, headers=headers)
                self._left_out.discard(name)
                return
            except APIError as error:
                if error.err_code != _TOO_LARGE:
                    raise
                limit = (await stream.stream_info(broker.STREAM)).config.max_msg_size
                room = min(broker.room(stream, headers, limit), len(body) - 1)
        if name not in self._left_out:
            self._left_out.add(name)
            log.error("%s: events are left out, as NATS's largest message is too small", name)
