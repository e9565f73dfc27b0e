"""Hooks written in Python, by a program that embeds the server."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from aiohg_storage import Node, Snapshot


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
