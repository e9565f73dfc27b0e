"""A repository as one request finds it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

from aiohg_storage import CorruptError
from aiohg_storage._base import Rev
from aiohg_storage._exchange import keys, stream
from aiohg_storage._history import State, View

from .._base.caller import Caller
from .._base.output import Say
from .hooks.runner import HookRunner
from .hosted import Hosted
from .policy import Policy


@dataclass(slots=True)
class Served:
    hosted: Hosted
    policy: Policy
    state: State
    narrowed: View | None = None

    @property
    def name(self) -> str:
        return self.hosted.name

    @property
    def view(self) -> View:
        """All that a caller may learn of."""
        if self.narrowed is not None:
            return self.narrowed
        view = self.state.public if self.policy.public_only else self.state.served
        return view if self.policy.topics is None else view.with_topics

    @property
    def gates_topics(self) -> bool:
        return self.policy.topics is not None and self.policy.topics.gated

    def offered(self, heads: Sequence[Rev] = ()) -> "Served":
        """What goes to a client that asks for everything, or that knows of just these heads.

        Only a client with the extension learns of gated topics' heads. Blocks if there are topics.
        """
        if self.policy.topics is None or not (heads or self.gates_topics):
            return self
        return replace(self, narrowed=self.view.with_topics_below(heads))

    @property
    def may_stream(self) -> bool:
        return self.policy.offer.stream and stream.needs(self.state.store) is not None

    @property
    def prefers_stream(self) -> bool:
        return self.policy.offer.stream_preferred and self.may_stream and bool(self.view.heads)

    def keys(self, namespace: bytes) -> dict[bytes, bytes]:
        policy = self.policy
        return keys.list_keys(self.view, namespace, policy.publishing, policy.acceptance.markers)

    def refresh(self) -> None:
        """Blocks."""
        self.state = self.hosted.load_state()

    @asynccontextmanager
    async def reading(self) -> AsyncIterator[None]:
        """What looks like damage may be a strip since the request began, and worth another try."""
        try:
            yield
        except (CorruptError, LookupError):
            await asyncio.to_thread(self.state.check_still_there)
            raise

    def hook_runner(self, caller: Caller, timeout: float, say: Say | None) -> HookRunner:
        say = say or (lambda lines: None)
        return HookRunner(self.policy.hooks, self.name, self.hosted.path, caller, timeout, say)
