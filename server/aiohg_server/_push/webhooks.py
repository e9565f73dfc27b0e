"""The outbox's other way out: each push is posted to the administrator's URLs, at least once.

As for NATS, the push log is the queue. A hook and a repository with something due have one task,
which delivers under a lock that all processes share. Hooks share no turns.
"""

import asyncio
import hmac
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import TypeAlias, TypeVar

from aiohg_client._base import run_to_end, settle
from aiohg_storage import AiohgError, ConfigError, LockError, RepositoryNotFoundError
from aiohg_storage._base import disk_errors

from .._base import webhook_address
from .._base.metrics import Metrics
from .._base.settings import Settings
from .._base.webhook_address import Webhook
from .._site.hosted import Hosted
from .._site.served import Served
from . import event
from .log import Entry
from .place import Place, PlaceFile

T = TypeVar("T")
# Takes a URL, headers and a body. Returns why it failed, or None.
Post: TypeAlias = Callable[[str, Mapping[str, str], bytes], Awaitable[str | None]]
log = logging.getLogger("aiohg.server")

_AT_ONCE = 8  # repositories, for each hook
_BATCH = 20
_MAX_BODY = 1 << 20
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 300.0
_LOCK_PAUSE = 0.5
_TROUBLE_PAUSE = 30.0


def read_secret(path: Path) -> bytes:
    try:
        secret = path.read_bytes().strip()
    except OSError as error:
        raise ConfigError(f"cannot read webhook_secret_file: {error.strerror}") from None
    if not secret:
        raise ConfigError("webhook_secret_file is empty")
    return secret


class Webhooks:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.hooks = webhook_address.parse(() if settings.mirror_of else settings.webhook)
        self._metrics = metrics
        self._started = time.time()
        self._turns = {hook: asyncio.Semaphore(_AT_ONCE) for hook in self.hooks}
        self._due: dict[tuple[Webhook, str], Hosted] = {}
        self._changed = asyncio.Event()

    def enrol(self, hosted: Hosted) -> None:
        """Before a push, so that a new hook gets it even if we die just after it. Blocks."""
        for hook in self.hooks:
            if hook.covers(hosted.name):
                with suppress(AiohgError, OSError):  # which delivery will report
                    PlaceFile(hosted.engine.store, hook.key).begin(self._started)

    def notify(self, hosted: Hosted) -> None:
        for hook in self.hooks:
            if hook.covers(hosted.name):
                self._due[hook, hosted.name] = hosted
                self._changed.set()

    async def keep_delivered(self, post: Post, secret: bytes) -> None:
        tasks: dict[tuple[Webhook, str], asyncio.Task[None]] = {}
        try:
            while True:
                self._changed.clear()
                tasks = {key: task for key, task in tasks.items() if not task.done()}
                for key in self._due.keys() - tasks.keys():
                    work = self._deliver_all(key[0], self._due.pop(key), post, secret)
                    tasks[key] = asyncio.create_task(work)
                    tasks[key].add_done_callback(lambda _: self._changed.set())
                await self._changed.wait()
        finally:
            for task in tasks.values():
                task.cancel()
            for task in tasks.values():
                await settle(task)

    async def _deliver_all(self, hook: Webhook, hosted: Hosted, post: Post, secret: bytes) -> None:
        while True:
            try:
                async with self._turns[hook]:
                    pause = await self._deliver_some(hook, hosted, post, secret)
            except RepositoryNotFoundError:
                return
            except LockError:
                pause = _LOCK_PAUSE
            except Exception as error:
                if not await asyncio.to_thread(Path(hosted.path, ".hg").exists):
                    return
                self._metrics.webhooks.labels("failed").inc()
                is_bug = not isinstance(error, AiohgError)
                log.error("%s: %s: %s", hosted.name, hook.label, error, exc_info=is_bug)
                pause = _TROUBLE_PAUSE
            if pause is None:
                return
            await asyncio.sleep(pause)

    async def _deliver_some(
        self, hook: Webhook, hosted: Hosted, post: Post, secret: bytes
    ) -> float | None:
        """Returns the time until there is more to do, or None if nothing is due."""
        held = ExitStack()

        def read() -> tuple[PlaceFile, Place, list[Entry]]:
            file = PlaceFile(hosted.engine.store, hook.key)
            file.begin(self._started)
            held.enter_context(file.locked())
            place = file.read()
            return file, place, file.due(place, _BATCH)

        def encode() -> bytes:
            """Just before it is sent, as a changeset may have been made secret meanwhile."""
            repository = Served(hosted, hosted.load_policy(), hosted.load_state())
            body = event.encode(hosted.name, event.as_served(entry, repository.view), _MAX_BODY)
            assert body is not None
            return body

        try:
            file, place, entries = await _in_thread(read)
            if entries and 0 < (left := place.retry_at - time.time()) <= _LONGEST_PAUSE:
                return left
            for entry in entries:
                body = await _in_thread(encode)
                failure = await post(hook.url, _headers(entry, body, secret), body)
                place = self._after(place, entry, failure, f"{hosted.name}: {hook.label}")
                await _in_thread(lambda: file.write(place))  # noqa: B023
                if failure is not None:
                    return max(place.retry_at - time.time(), 0)
            return 0 if len(entries) == _BATCH else None
        finally:
            await _in_thread(held.close)

    def _after(self, place: Place, entry: Entry, failure: str | None, who: str) -> Place:
        self._metrics.webhooks.labels("delivered" if failure is None else "failed").inc()
        if failure is None:
            if place.failures:
                log.info("%s works again", who)
            pushed = datetime.fromisoformat(entry["time"]).timestamp()
            return Place(pushed, entry["id"], entry["uid"])
        pause = min(_FIRST_PAUSE * 2 ** min(place.failures, 20), _LONGEST_PAUSE)
        log.warning("%s: push %d failed (%s); next try in %g s", who, entry["id"], failure, pause)
        return place._replace(failures=place.failures + 1, retry_at=time.time() + pause)


def _headers(entry: Entry, body: bytes, secret: bytes) -> dict[str, str]:
    """The delivery's id is in the body too, and so is signed."""
    return {
        "Content-Type": "application/json",
        "X-Aiohg-Event": "push",
        "X-Aiohg-Delivery": entry["uid"],
        "X-Aiohg-Signature": "sha256=" + hmac.new(secret, body, "sha256").hexdigest(),
    }


async def _in_thread(work: Callable[[], T]) -> T:
    with disk_errors("keep track of a webhook"):
        return await run_to_end(lambda _: work())
