"""One request to one repository."""

from collections.abc import Sequence
from dataclasses import dataclass

from aiohttp import web

from aiohg_storage._history.view import State, View

from . import _access
from ._access import Right
from ._policy import Policy
from ._registry import Hosted
from ._services import Services


@dataclass(slots=True)
class Visit:
    request: web.Request
    services: Services
    hosted: Hosted
    policy: Policy
    state: State
    rest: Sequence[str]  # the path after the repository's name

    @classmethod
    async def begin(cls, request: web.Request, services: Services, segments: list[str]) -> "Visit":
        """Find the repository, check the right to read it, and bring its state up to date."""
        registry = services.registry
        hosted = registry.cached("/".join(segments))
        if hosted is not None and registry.is_direct(hosted) and (current := hosted.current()):
            return cls(request, services, hosted, *current, ())

        def load() -> "Visit":
            hosted, rest = registry.resolve(segments)
            return cls(request, services, hosted, hosted.load_policy(), hosted.load_state(), rest)

        return await services.light(load)

    @property
    def view(self) -> View:
        return self.state.served

    def require(self, right: Right) -> None:
        _access.require(self.services.settings, right)
