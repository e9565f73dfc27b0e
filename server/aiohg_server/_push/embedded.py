"""Hooks written in Python, by a program that embeds the server."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from typing import TypeAlias

from aiohg_storage import Node, RefusedError, Snapshot
from aiohg_storage._base import AbandonedError, quoted

log = logging.getLogger("aiohg.server")


@dataclass(frozen=True, kw_only=True)
class PushEvent:
    """A push that changes something.

    `snapshot` shows the repository with the push in it. Before the push lands, it is valid only
    until the hook returns. Its methods read the disk, so do long work in a thread.
    """

    repository: str
    user: str | None
    changesets: tuple[Node, ...]  # the new ones, parents first
    bookmarks: Mapping[str, Node | None]  # those moved; None if deleted
    variables: Mapping[str, str]  # from `hg push --pushvars`
    snapshot: Snapshot
    say: Callable[[str], None]  # shows a line to the pusher


PushHook: TypeAlias = Callable[[PushEvent], Awaitable[None]]


@dataclass(frozen=True, kw_only=True)
class Hooks:
    """Coroutines to run, in order, for every push.

    A `before_push` hook runs under the repository's lock, and refuses the push by raising
    `RefusedError`, whose message the pusher sees. Any other failure refuses it too. An
    `after_push` hook runs once the push is durable, and its failure is only logged.
    """

    before_push: Sequence[PushHook] = ()
    after_push: Sequence[PushHook] = ()


def call(
    hook: PushHook,
    event: PushEvent,
    loop: asyncio.AbstractEventLoop,
    timeout: float,
    abandoned: threading.Event,
) -> str | None:
    """From another thread, run a hook on the event loop. Returns what went wrong."""
    name = f"the hook {quoted(getattr(hook, '__name__', type(hook).__name__))}"

    async def run() -> str | None:
        try:
            async with asyncio.timeout(timeout) as limit:
                await hook(event)
        except RefusedError as error:
            return str(error) or f"{name} refused the push"
        except Exception as error:
            if limit.expired():
                return f"{name} timed out after {timeout:g} seconds"
            log.exception("%s failed", name)
            return f"{name} failed ({type(error).__name__}); see the server's log"
        return None

    future = asyncio.run_coroutine_threadsafe(run(), loop)
    while not future.done():
        wait([future], 0.05)
        if abandoned.is_set():
            future.cancel()
            raise AbandonedError("the hook was abandoned")
    return f"{name} was cancelled" if future.cancelled() else future.result()
