"""What a repository's own hgrc says about serving it."""

import re
from dataclasses import dataclass
from typing import Self

from aiohg_storage import ConfigError, DiskError, Limits
from aiohg_storage._errors import quoted
from aiohg_storage._exchange.acceptance import Acceptance
from aiohg_storage._hgrc import Hgrc
from aiohg_storage._store.store import hgrc_files
from aiohg_storage._textfile import is_utf8

from ._hooks.config import HookConfig
from ._settings import Settings

_RULE = re.compile(
    r"\[(web|hooks|phases|extensions)\]$"
    r"|((allow|deny)[-_]?(read|push|pull)|push[-_]ssl|publish"
    r"|pre(txn[\w-]+|changegroup|outgoing|pushkey|listkeys)(\.[^\s=]+)?)(?=\s*=)"
)


@dataclass(frozen=True, kw_only=True)
class Policy:
    allow_read: frozenset[str]
    deny_read: frozenset[str]
    allow_pull: bool
    allow_push: frozenset[str]
    deny_push: frozenset[str]
    push_needs_tls: bool
    hidden: bool  # left out of listings, but served
    public_only: bool
    publishing: bool
    allow_stream: bool
    single_head: bool
    withdrawn: bool  # a mirror's copy of what its primary no longer offers
    description: str
    hooks: HookConfig
    acceptance: Acceptance

    @classmethod
    def load(cls, repository: str, settings: Settings) -> tuple[Self, Hgrc]:
        """Raises `ConfigError` if anything cannot be understood, which closes the repository."""
        shared = [settings.hgrc] if settings.hgrc else []
        try:
            hgrc = Hgrc([*shared, *hgrc_files(repository)], trust_all=True)
        except DiskError as error:
            raise ConfigError(str(error)) from error
        if shared and hgrc.stamps[0] is None:  # its rules would otherwise vanish with it
            raise ConfigError("the server's --hgrc file is missing")
        common = Hgrc(shared, trust_all=True)
        denied = _denied(hgrc, "deny_read", "deny-read")
        if settings.mirror_of is not None:  # the primary's list does not replace the mirror's own
            denied |= _denied(common, "deny_read", "deny-read")
        limits = Limits(
            max_unpacked_size=settings.max_unpacked_size,
            max_revision_size=min(settings.max_revision_size, Limits().max_revision_size),
        )
        _check_indentation(hgrc)
        push = ("allow-push", "allow_push")
        policy = cls(
            allow_read=_allowed(hgrc, "allow_read", "allow-read") or frozenset(settings.allow_read),
            deny_read=denied,
            allow_pull=hgrc.get_bool("web", "allow-pull", "allow_pull", "allowpull", default=True),
            allow_push=(
                frozenset(settings.allow_push)
                if hgrc.get("web", *push) is None
                else _allowed(hgrc, *push)
            ),
            deny_push=_denied(hgrc, "deny_push", "deny-push"),
            push_needs_tls=hgrc.get_bool("web", "push_ssl", "push-ssl", default=False),
            hidden=hgrc.get_bool("web", "hidden", default=False),
            public_only="immutable" in (hgrc.get("web", "view"), hgrc.get("server", "view")),
            publishing=hgrc.get_bool("phases", "publish", default=True),
            allow_stream=hgrc.get_bool("server", "uncompressed", default=True),
            single_head=hgrc.get_bool(
                "experimental", "single-head-per-branch", default=settings.single_head
            ),
            withdrawn=hgrc.get_bool("aiohg", "withdrawn", default=False),
            description=hgrc.get("web", "description") or "",
            acceptance=Acceptance.from_hgrc(hgrc, limits, censored=False),
            hooks=HookConfig.read(hgrc, common, settings.waive_guards),
        )
        return policy, hgrc


def _check_indentation(hgrc: Hgrc) -> None:
    """A stray space makes a rule part of the value above it, and hg drops it without a word."""
    for key, line in hgrc.swallowed_lines():
        if match := _RULE.match(line):
            raise ConfigError(
                f"in hgrc, {quoted(match[0])} is indented, and so continues the value of "
                f"{quoted(key)}: remove the space before it"
            )


def _allowed(hgrc: Hgrc, *spellings: str) -> frozenset[str]:
    names = frozenset(hgrc.get_list("web", *spellings))
    return names - {"*"} or names  # to hgweb, a star among names is no wildcard


def _denied(hgrc: Hgrc, *spellings: str) -> frozenset[str]:
    names = frozenset(name for key in spellings for name in hgrc.get_list("web", key))
    if not all(map(is_utf8, names)):  # it would not match the user whom it is meant to stop
        raise ConfigError(f"a name in web.{spellings[0]} is not UTF-8: save the hgrc as UTF-8")
    return names
