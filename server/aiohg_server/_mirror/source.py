"""What a mirror learns of its primary: an aiohg server's repositories, or one on any server."""

from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import aiohttp

from aiohg_client import (
    AuthenticationError,
    HttpStatusError,
    ProtocolError,
)
from aiohg_client._transport import Api, Connector, Peer, split_credentials

from .._base.settings import Settings
from .._site.registry import is_servable_name
from .rules import Rules

_TIMEOUT = 60


@dataclass(frozen=True)
class Listed:
    name: str
    token: str | None  # None if the primary gives none, so that we must always look
    rules: Rules


class Source:
    def __init__(self, settings: Settings, session: aiohttp.ClientSession) -> None:
        assert settings.mirror_of is not None
        self._url = settings.mirror_of
        self._plain_url, user, _ = split_credentials(self._url)
        connector = Connector(session=session, timeout=_TIMEOUT, retries=0)
        endpoint = connector.endpoint(self._url)
        self._api = Api(connector.client(endpoint))
        self._connector = replace(connector, auth=endpoint.credentials)
        self._is_single = False
        self._is_anonymous = not user
        # For a private repository whose readers the primary does not tell us. Our own list of
        # readers speaks for one repository, but among many it would open each to all the others'.
        self._only_us = Rules(allow_read=[user] if user else [])
        restricted = "*" not in settings.allow_read
        self._single_rules = Rules(allow_read=settings.allow_read) if restricted else self._only_us

    def peer(self, name: str) -> Peer:
        """It uses our session, and so needs no closing."""
        return self._connector.peer(self._connector.endpoint(self._api.repository_url(name)))

    def _as_stranger(self) -> Peer:
        endpoint = self._connector.endpoint(self._api.url)
        endpoint.forget_logins()
        return self._connector.peer(endpoint)

    async def repositories(self) -> list[Listed]:
        if not self._is_single:
            try:
                return [
                    found async for item in self._api.listing() if (found := self._listed(item))
                ]
            except (HttpStatusError, ProtocolError) as error:
                if isinstance(error, HttpStatusError) and error.status not in (400, 401, 403, 404):
                    raise
                try:
                    await self.peer("").capabilities()
                except (HttpStatusError, ProtocolError):
                    if isinstance(error, HttpStatusError) and error.status in (401, 403):
                        raise error from None
                    raise ProtocolError(
                        f"{self._plain_url} is neither a repository nor the top address of an "
                        f"aiohg server ({error})"
                    ) from None
                self._is_single = True
        return list(filter(None, [await self._single()]))

    async def describe(self, name: str) -> Listed | None:
        """With the digest of what is censored. None if it is gone, or closed to us."""
        if self._is_single:
            return await self._single()
        try:
            return self._listed(await self._api.get(name))
        except HttpStatusError as error:
            if error.status in (403, 404) or (error.status == 401 and self._is_anonymous):
                return None
            raise

    def concerns(self, name: str) -> str | None:
        """Our name for the repository that an event names."""
        return (
            ("" if unquote(self._plain_url).endswith(name) else None) if self._is_single else name
        )

    def _listed(self, item: dict[str, Any]) -> Listed | None:
        try:
            name, about = item["name"], item.get("mirror")
            if not is_servable_name(name) or (item["hidden"] and about is None):
                return None
            rules = Rules() if item["public"] else self._only_us
            if about is not None:
                rules = Rules(
                    allow_read=list(map(str, about["allow_read"])),
                    deny_read=list(map(str, about["deny_read"])),
                    allow_pull=bool(about["allow_pull"]),
                    hidden=bool(item["hidden"]),
                )
            rules = replace(
                rules, description=str(item["description"]), censored=item.get("censored", "")
            )
            return Listed(name, f"{item['token']} {item['activity']}", rules)
        except (KeyError, TypeError, AttributeError):
            raise ProtocolError("the primary's list of repositories is malformed") from None

    async def _single(self) -> Listed | None:
        try:
            await self.peer("").capabilities()
        except HttpStatusError as error:
            if error.status in (401, 403, 404):
                return None
            raise
        try:
            await self._as_stranger().capabilities()
        except (AuthenticationError, ProtocolError):
            return Listed("", None, self._single_rules)
        return Listed("", None, Rules())
