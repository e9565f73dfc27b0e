"""Carrying on with a download from where it broke."""

from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack

from aiohg_storage import AiohgError

from ..._base.errors import NetworkError
from .client import HttpClient, Reply

_HEADWAY = 1 << 16  # a try that gets this much further does not count against the retries


async def resuming(
    client: HttpClient,
    reply: Reply,
    ask_again: Callable[[Mapping[str, str]], AbstractAsyncContextManager[Reply]],
) -> AsyncGenerator[bytes, None]:
    """The reply's body. If the rest of the same bytes cannot be had, the break is raised."""
    etag = reply.headers.get("ETag", "")
    resumable = etag.startswith('"') and reply.headers.get("Accept-Ranges") == "bytes"
    done = last_break = failures = 0
    broken: NetworkError | None = None
    while True:
        try:
            async with AsyncExitStack() as stack:
                if broken is not None:
                    headers = {"Range": f"bytes={done}-", "If-Range": etag}
                    reply = await stack.enter_async_context(ask_again(headers))
                    if not reply.headers.get("Content-Range", "").startswith(f"bytes {done}-"):
                        break
                async for block in reply.blocks():
                    done += len(block)
                    yield block
            return
        except AiohgError as error:
            if isinstance(error, NetworkError):
                broken = error
            if not resumable or broken is None:
                raise
            failures, last_break = 1 if done - last_break >= _HEADWAY else failures + 1, done
            await client.back_off(error, failures)
    raise broken
