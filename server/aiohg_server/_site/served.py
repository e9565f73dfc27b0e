"""A repository as one request finds it."""

from dataclasses import dataclass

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

    def refresh(self) -> None:
        """Blocks."""
        self.state = self.hosted.load_state()

    def hook_runner(
        self, caller: Caller, timeout: float, say: Say = lambda lines: None
    ) -> HookRunner:
        return HookRunner(self.policy.hooks, self.name, self.hosted.path, caller, timeout, say)
