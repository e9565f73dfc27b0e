"""A repository as one request finds it."""

from dataclasses import dataclass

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

    @property
    def name(self) -> str:
        return self.hosted.name

    @property
    def view(self) -> View:
        """All that a caller may learn of."""
        return self.state.public if self.policy.public_only else self.state.served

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

    def hook_runner(
        self, caller: Caller, timeout: float, say: Say = lambda lines: None
    ) -> HookRunner:
        return HookRunner(self.policy.hooks, self.name, self.hosted.path, caller, timeout, say)
