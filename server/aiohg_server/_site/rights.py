"""Who may do what. The rules are hgweb's, and the server's settings are their defaults."""

from collections.abc import Collection
from enum import Enum
from urllib.parse import quote

from aiohg_storage._base import encode_name, quoted

from .._base.caller import Caller
from .._base.errors import AccessError, LoginError, RequestError
from .._base.settings import Settings
from .policy import Policy

ANYONE = "*"
ANY_USER = "@users"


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


class Rights:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def is_mirror(self, caller: Caller) -> bool:
        """A mirror's account reads everything, and learns each repository's rules."""
        names = self._settings.allow_mirror
        return bool(names) and is_listed(caller.user, names)

    def can_log_in(self, caller: Caller) -> bool:
        return caller.user is None and self._settings.htpasswd is not None

    def refusal(self, caller: Caller, action: str) -> RequestError:
        """hg sends no credentials until it is challenged."""
        if caller.user is not None:
            return AccessError(f"user {quoted(caller.user)} may not {action}")
        if self.can_log_in(caller):
            return LoginError(f"log in to {action}")
        return AccessError(f"anonymous users may not {action}")

    def require(self, caller: Caller, policy: Policy, right: Right) -> None:
        if right is not Right.PUSH and self.is_mirror(caller):
            return
        if not may_read(policy, caller.user):
            raise self.refusal(caller, "read this repository")
        if right is Right.PULL and not policy.allow_pull:
            raise AccessError("pulling from this repository is turned off")
        if right is not Right.PUSH:
            return
        if not policy.allow_push:
            where = "web.allow-push" if self._settings.web_conf else "the server's --allow-push"
            raise AccessError(f"pushing is not allowed (see {where})")
        if policy.push_needs_tls and not caller.secure:
            raise AccessError("ssl required: this repository takes pushes over HTTPS only")
        if not _admits(caller.user, policy.allow_push, policy.deny_push):
            raise self.refusal(caller, "push to this repository")

    def require_knowing_names(self, caller: Caller) -> None:
        """On a private server, names cannot be probed."""
        if not is_listed(caller.user, (*self._settings.allow_read, *self._settings.allow_mirror)):
            raise self.refusal(caller, "read this repository") from None

    def require_creating(self, caller: Caller) -> None:
        self.require_writable(caller, "")
        if self._settings.web_conf is not None:
            raise AccessError(
                "a site served with --web-conf has no ROOT to create repositories in: "
                "make one on the server's disk, where its [paths] lead"
            )
        if not self._settings.allow_create:
            raise AccessError("creating repositories is not allowed (see --allow-create)")
        if not is_listed(caller.user, self._settings.allow_create):
            raise self.refusal(caller, "create repositories")

    def require_writable(self, caller: Caller, repository: str) -> None:
        """What stops every write, whoever the user is."""
        if caller.is_browser:  # a page anywhere can make it post here, with its user's password
            raise AccessError("writes from a web browser are refused")
        if self._settings.mirror_of is not None:
            from aiohg_client._transport import split_credentials

            primary = split_credentials(self._settings.mirror_of)[0]
            where = f"{primary}/{quote(encode_name(repository))}".rstrip("/")
            raise AccessError(f"this is a read-only mirror: write to {where}")
