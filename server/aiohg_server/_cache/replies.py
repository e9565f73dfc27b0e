"""Answering with a changegroup: from memory if it is small, else from a file in the cache."""

import re
import zlib
from collections.abc import Callable, Iterator, Mapping

from aiohttp import web

from aiohg_storage import AiohgError
from aiohg_storage._errors import disk_errors
from aiohg_storage._exchange import splice

from .._errors import RETRY_SOON, BuildError, HttpError
from .._sendfile import FileSender
from .._streaming import cutting_on_failure, stream
from .._visit import Visit
from .cache import Choice, at_most
from .entry import Progress, Status
from .order import Order

_FEW_CHANGESETS = 200
_SMALL_REPLY = 1 << 18
_RANGE = re.compile(r"bytes=(\d{1,18})?-(\d{1,18})?")


class _BuildLostError(HttpError):
    """The builder died, or could not write to the cache."""


async def reply(
    visit: Visit,
    make_order: Callable[[], Order | bytes | Iterator[bytes]],
    headers: Mapping[str, str],
) -> web.StreamResponse:
    """`make_order` runs in a thread. It may give the whole reply instead, if that has no bulk."""
    cache = visit.services.cache
    resuming = visit.request.headers.get("If-Range", "").strip('"').partition(".")[0]

    @disk_errors("read the repository")
    def prepare() -> bytes | Iterator[bytes] | tuple[Order, Choice]:
        order = make_order()
        if not isinstance(order, Order):
            return order
        usable = cache.usable_for(order)
        choice = cache.find(order, resuming) if usable else None
        few = choice is None and not order.is_clone and len(order.outgoing.revs) <= _FEW_CHANGESETS
        if few and (small := at_most(order.whole(), _SMALL_REPLY)) is not None:
            return small
        choice = choice or (cache.have_built(order) if usable else None)
        return order.whole() if choice is None else (order, choice)

    prepared = await visit.services.prepare(prepare)
    if isinstance(prepared, bytes):
        return web.Response(body=prepared, headers=headers)
    if not isinstance(prepared, tuple):
        return await stream(visit, prepared, headers)
    try:
        return await send_entry(visit, *prepared, headers)
    except _BuildLostError:  # before anything was sent
        return await stream(visit, prepared[0].whole(), headers)


async def send_entry(
    visit: Visit, order: Order, choice: Choice, headers: Mapping[str, str]
) -> web.StreamResponse:
    visit.services.metrics.cache.labels(choice.outcome).inc()
    extra = {"X-Cache": choice.outcome}
    if location := choice.entry.location:
        extra["Link"] = f'<{visit.url_path}/{location}>; rel="alternate"'
    try:
        return await _Reply(visit, order, choice).send({**headers, **extra})
    finally:
        choice.entry.close()


class _Reply:
    """Fresh bytes, the entry's body, and fresh bytes again."""

    def __init__(self, visit: Visit, order: Order, choice: Choice) -> None:
        self._visit = visit
        self._order = order
        self._entry = choice.entry
        self._head, self._tail = (
            order.head(self._entry.description.changesets),
            order.tail(choice.more),
        )
        self._opening = order.lead + splice.opening(order.compression, self._head)
        self._stem = f'"{self._entry.description.id}.{zlib.crc32(self._opening):x}.'
        self._etag = f'{self._stem}{zlib.crc32(self._tail):x}"'

    def _closing(self, progress: Progress) -> bytes:
        return splice.closing(self._order.compression, self._head, progress.checksum, self._tail)

    async def _until(self, size: float) -> Progress:
        """Wait until the body is longer than this, or its build has ended."""
        while not (progress := self._entry.progress()).status and progress.size <= size:
            await self._visit.services.cache.wait(self._entry)
        return progress

    async def send(self, headers: dict[str, str]) -> web.StreamResponse:
        request = self._visit.request
        headers |= {"ETag": self._etag, "Accept-Ranges": "bytes"}
        known = request.headers.get("If-None-Match", "")
        if request.method != "POST" and (self._etag in known or known == "*"):
            return web.Response(status=304, headers=headers)
        # A range needs the total size. An early failure deserves a proper error.
        progress = await self._until(float("inf") if "Range" in request.headers else 0)
        if progress.status is Status.FAILED:
            raise _failure(progress)
        response = web.StreamResponse(headers=headers)
        start, end = 0, None
        if progress.status is Status.COMPLETE:
            total = len(self._opening) + progress.size + len(self._closing(progress))
            start, end = self._range(progress, total) or (0, total)
            response.content_length = end - start
            if "Range" in request.headers and self._range(progress, total):
                response.set_status(206)
                response.headers["Content-Range"] = f"bytes {start}-{end - 1}/{total}"
        with cutting_on_failure(self._visit):
            await response.prepare(request)
            if request.method != "HEAD":
                sender = FileSender(self._visit, response, self._entry.descriptor)
                await self._write(sender, progress, start, end)
            await response.write_eof()
        return response

    def _range(self, progress: Progress, total: int) -> tuple[int, int] | None:
        headers = self._visit.request.headers
        asked = _RANGE.fullmatch(headers.get("Range", "").strip())
        if asked is None or asked.lastindex is None:
            return None
        if asked[1] is None:
            start, end = max(total - int(asked[2]), 0), total
        else:
            start, end = int(asked[1]), min(int(asked[2] or total) + 1, total)
        # Bookmarks may have moved since, but what precedes them is still the same.
        known = headers.get("If-Range", self._etag)
        in_bulk = known.startswith(self._stem) and start <= len(self._opening) + progress.size
        if known != self._etag and not (in_bulk and end == total):
            return None
        if start >= end:
            raise HttpError(
                416, "the range lies outside the bundle", {"Content-Range": f"bytes */{total}"}
            )
        return start, end

    async def _write(
        self, sender: FileSender, progress: Progress, start: int, end: int | None
    ) -> None:
        await sender.write(self._opening[start:end])
        skip = len(self._opening)
        at = max(start - skip, 0)
        while True:
            stop = progress.size if end is None else min(progress.size, end - skip)
            await sender.send_region(self._entry.start + at, stop - at)
            at = max(at, stop)
            if progress.status:
                break
            progress = await self._until(at)
        # A part that failed says why, and hg shows that only if the stream around it is whole.
        if progress.status is Status.FAILED and not (progress.failure[0] and self._order.before):
            raise _failure(progress)
        skip += progress.size
        await sender.write(
            self._closing(progress)[max(start - skip, 0) : end and max(end - skip, 0)]
        )


def _failure(progress: Progress) -> AiohgError:
    status, message = progress.failure
    if not status:
        return _BuildLostError(503, "the bundle could not be finished: try again", RETRY_SOON)
    if status == 503:
        return HttpError(503, message, RETRY_SOON)
    return BuildError(status, message)
