"""One request to one repository."""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import quote

from aiohttp import web

from aiohg_client._threads import run_to_end
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._exchange.outgoing import Outgoing
from aiohg_storage._history.view import State, View
from aiohg_storage._node import encode_name

from ._auth import rights
from ._auth.identity import Identity
from ._auth.rights import Right
from ._errors import HttpError
from ._hooks.push import HookRunner, log_skipped, refuse_if_unguarded
from ._hosted import Hosted
from ._ops import record
from ._policy import Policy
from ._services import Services

_PREFIX = re.compile(r"(?:/[\w.~%+-]+)+", re.ASCII)
_PLACEHOLDER = re.compile(r"\{\w+\}")
_OPENING_PATIENCE = 0.25  # the first request may be recovering it, and reads must go on


def mount_path(request: web.Request) -> str:
    """Where the application is mounted, with no final slash."""
    resource = request.match_info.route.resource
    return _PLACEHOLDER.sub("", resource.canonical).rstrip("/") if resource else ""


def base_path(request: web.Request, services: Services) -> str:
    """The same as clients see it, with the prefix that a trusted proxy has taken off."""
    prefix = request.headers.get("X-Forwarded-Prefix", "").rstrip("/")
    trusted = _PREFIX.fullmatch(prefix) and services.authenticator.is_proxy(request.remote)
    return (prefix if trusted else "") + mount_path(request)


def origin(request: web.Request, who: Identity) -> str:
    """As the client named us. A proxy must pass on the `Host` header."""
    return f"{'https' if who.secure else 'http'}://{request.host}"


@dataclass(slots=True)
class Visit:
    request: web.Request
    services: Services
    who: Identity
    hosted: Hosted
    policy: Policy
    state: State
    rest: Sequence[str]  # the path after the repository's name

    @classmethod
    async def begin(
        cls, request: web.Request, services: Services, who: Identity, segments: list[str]
    ) -> "Visit":
        """Find the repository, check the right to read it, and bring its state up to date."""
        settings, registry, noted = services.settings, services.registry, record.current()
        name = "/".join(segments)
        if (opening := services.opening.get(name)) is not None:
            # Or a storm's requests would all open it, and fill the threads.
            with suppress(TimeoutError):
                async with asyncio.timeout(_OPENING_PATIENCE):
                    await opening.wait()
        hosted = registry.cached(name)
        if hosted is not None and registry.is_direct(hosted) and (current := hosted.current()):
            noted.repository = hosted.name
            rights.require(settings, current[0], who, Right.READ)
            return cls(request, services, who, hosted, *current, ())

        def load() -> "Visit":
            try:
                hosted, rest = registry.resolve(segments)
            except RepositoryNotFoundError:
                # On a private server, names cannot be probed. Any user may have the front page.
                readers = (*settings.allow_read, *settings.allow_mirror)
                if (segments or who.user is None) and not rights.is_listed(who.user, readers):
                    raise rights.refusal(settings, who, "read this repository") from None
                raise
            noted.repository = hosted.name
            policy = hosted.load_policy()
            rights.require(settings, policy, who, Right.READ)
            hosted.recover()
            return cls(request, services, who, hosted, policy, hosted.load_state(), rest)

        if name in services.opening:
            return await services.light(load)
        opened = services.opening[name] = asyncio.Event()
        try:
            return await services.light(load)
        finally:
            del services.opening[name]
            opened.set()

    @property
    def view(self) -> View:
        return self.state.public if self.policy.public_only else self.state.served

    @property
    def url_path(self) -> str:
        """The repository's address on this host, with no final slash."""
        base = base_path(self.request, self.services)
        return f"{base}/{quote(encode_name(self.hosted.name))}".rstrip("/")

    @property
    def url(self) -> str:
        return origin(self.request, self.who) + self.url_path

    def require(self, right: Right) -> None:
        try:
            if right is Right.PUSH:
                rights.refuse_browsers(self.request)
                rights.refuse_on_mirror(self.services.settings, self.hosted.name)
            rights.require(self.services.settings, self.policy, self.who, right)
        except HttpError as error:
            if right is Right.PUSH and error.status != 401:  # which is only how hg logs in
                self.services.metrics.refused_pushes.labels("access").inc()
            raise

    def check_not_full(self, outgoing: Outgoing) -> None:
        if not rights.is_mirror(self.services.settings, self.who.user):
            self.policy.offer.check_not_full(outgoing)

    async def allow_outgoing(self) -> None:
        """Call before any changesets are sent."""
        config = self.policy.hooks
        refuse_if_unguarded(config.pull_blockers, "pulls")
        log_skipped(self.hosted.name, config.skipped_on_pull)
        if "preoutgoing" in config.by_type:
            await run_to_end(HookRunner(self).before_pull, self.services.hook_pool)
