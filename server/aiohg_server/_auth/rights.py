"""Who may do what. The rules are hgweb's, and the server's settings are their defaults."""

from collections.abc import Collection
from enum import Enum
from urllib.parse import quote

from aiohttp import web

from aiohg_client._endpoint import split_credentials
from aiohg_storage._errors import quoted
from aiohg_storage._node import encode_name

from .._errors import HttpError
from .._policy import Policy
from .._settings import Settings
from .identity import CHALLENGE, Identity

ANYONE = "*"
ANY_USER = "@users"

# A browser adds one of these to every POST that a page can cause, and a page cannot remove them.
_BROWSER_HEADERS = ("Origin", "Sec-Fetch-Site", "Referer")


class Right(Enum):
    READ = "read"  # to know of the repository and browse it
    PULL = "pull"
    PUSH = "push"


def is_listed(user: str | None, names: Collection[str]) -> bool:
    return ANYONE in names or (user is not None and (user in names or ANY_USER in names))


def _admits(user: str | None, allowed: Collection[str], denied: Collection[str]) -> bool:
    """Any deny list shuts out the anonymous, or the denied would simply not log in."""
    return is_listed(user, allowed) and not (denied and (user is None or is_listed(user, denied)))


def may_read(policy: Policy, user: str | None) -> bool:
    return _admits(user, policy.allow_read, policy.deny_read)


def is_mirror(settings: Settings, user: str | None) -> bool:
    """A mirror's account reads everything, and learns each repository's rules."""
    return bool(settings.allow_mirror) and is_listed(user, settings.allow_mirror)


def refuse_on_mirror(settings: Settings, repository: str) -> None:
    if settings.mirror_of is not None:
        primary = f"{split_credentials(settings.mirror_of)[0]}/{quote(encode_name(repository))}"
        raise HttpError(403, f"this is a read-only mirror: write to {primary.rstrip('/')}")


def refusal(settings: Settings, who: Identity, action: str) -> HttpError:
    """hg sends no credentials until it is challenged."""
    if who.user is not None:
        return HttpError(403, f"user {quoted(who.user)} may not {action}")
    if settings.htpasswd is not None:
        return HttpError(401, f"log in to {action}", CHALLENGE)
    return HttpError(403, f"anonymous users may not {action}")


def require(settings: Settings, policy: Policy, who: Identity, right: Right) -> None:
    if right is not Right.PUSH and is_mirror(settings, who.user):
        return
    if not may_read(policy, who.user):
        raise refusal(settings, who, "read this repository")
    if right is Right.PULL and not policy.allow_pull:
        raise HttpError(403, "pulling from this repository is turned off")
    if right is not Right.PUSH:
        return
    if not policy.allow_push:
        raise HttpError(403, "pushing is not allowed (see the server's --allow-push)")
    if policy.push_needs_tls and not who.secure:
        raise HttpError(403, "ssl required: this repository takes pushes over HTTPS only")
    if not _admits(who.user, policy.allow_push, policy.deny_push):
        raise refusal(settings, who, "push to this repository")


def refuse_browsers(request: web.Request) -> None:
    """A page anywhere can make its visitor's browser post here, with the visitor's password."""
    headers = request.headers
    if any(name in headers for name in _BROWSER_HEADERS) or request.content_type == "text/plain":
        raise HttpError(403, "writes from a web browser are refused")
