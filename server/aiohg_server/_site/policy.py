"""What a repository's own hgrc says about serving it."""

from dataclasses import dataclass, replace
from typing import Self

from aiohg_storage import ConfigError, DiskError, Limits
from aiohg_storage._base import is_utf8
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Acceptance, turns_off
from aiohg_storage._history import SingleHead, TopicRules
from aiohg_storage._lfs import Standins
from aiohg_storage._rules import FILTER_DRAFTS, plain_value
from aiohg_storage._store import hgrc_files

from .._base.settings import Settings, given_hgrc_paths, hgrc_paths
from . import guards, spelling
from .hooks import site_hg
from .hooks.config import HookConfig
from .offer import Offer
from .web import Web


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
    offer: Offer
    single_head: SingleHead | None
    topics: TopicRules | None  # None without the extension
    withdrawn: bool  # a mirror's copy of what its primary no longer offers
    description: str
    web: Web
    hooks: HookConfig
    acceptance: Acceptance

    @classmethod
    def load(cls, repository: str, settings: Settings) -> tuple[Self, Hgrc]:
        """Raises `ConfigError` if anything cannot be understood, which closes the repository."""
        shared = hgrc_paths(settings)
        try:
            hgrc = Hgrc([*shared, *hgrc_files(repository)], trust_all=True)
        except DiskError as error:
            raise ConfigError(str(error)) from error
        stamps = dict(zip(hgrc.sources, hgrc.stamps, strict=True))
        for path in given_hgrc_paths(settings):
            if not stamps[str(path)]:  # its rules would vanish with it
                flag = "--web-conf" if path == settings.web_conf else "--hgrc"
                raise ConfigError(f"the server's {flag} file is missing")
        like_hgweb = settings.web_conf is not None
        common = Hgrc(shared, trust_all=True)
        denied = _denied(hgrc, "deny_read", "deny-read")
        if settings.mirror_of is not None:  # the primary's list does not replace the mirror's own
            denied |= _denied(common, "deny_read", "deny-read")
        limits = Limits(
            max_unpacked_size=settings.max_unpacked_size,
            max_revision_size=min(settings.max_revision_size, Limits().max_revision_size),
        )
        spelling.check(hgrc)
        waived = settings.waive_guards
        hooks = HookConfig.read(repository, hgrc, common, waived, site_hg.find(settings.hg))
        guards.check_readable(hooks, repository, waived)
        hooks.push_blockers.extend(guards.push_blockers(hooks, waived))
        hgrc.watch(file for files in hooks.hook_extensions.values() for file in files)
        views = [hgrc.get(section, "view") or "" for section in ("web", "server")]
        filtered = plain_value(hgrc.get("experimental", "extra-filter-revs") or "")
        push = ("allow-push", "allow_push")
        largefiles = hgrc.has_extension("largefiles") or not (
            like_hgweb or turns_off(hgrc, "largefiles")
        )
        topics = TopicRules.read(hgrc)
        publishing = hgrc.get_bool("phases", "publish", default=True)
        # After a stream, an old hg takes the branch map, topics and all, for its own.
        prefer_stream = settings.prefer_stream and not (topics and (topics.gated or not publishing))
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
            push_needs_tls=hgrc.get_bool("web", "push_ssl", "push-ssl", default=like_hgweb),
            hidden=hgrc.get_bool("web", "hidden", default=False),
            public_only="immutable" in map(plain_value, views) or filtered in FILTER_DRAFTS,
            publishing=publishing,
            offer=Offer.read(hgrc, prefer_stream, like_hgweb),
            single_head=SingleHead.read(hgrc, default=settings.single_head),
            topics=topics,
            withdrawn=hgrc.get_bool("aiohg", "withdrawn", default=False),
            description=hgrc.get("web", "description") or "",
            web=Web.read(hgrc),
            acceptance=replace(
                Acceptance.from_hgrc(hgrc, limits, censored=False),
                standins=Standins.NEEDED if largefiles else Standins.PLAIN,
                strict=hgrc.get_bool("aiohg", "strict-history", default=settings.strict_history),
                unsafe_paths=hgrc.get_bool(
                    "aiohg", "allow-unsafe-paths", default=settings.allow_unsafe_paths
                ),
            ),
            hooks=hooks,
        )
        return policy, hgrc


def _allowed(hgrc: Hgrc, *spellings: str) -> frozenset[str]:
    names = frozenset(hgrc.get_list("web", *spellings))
    return names - {"*"} or names  # to hgweb, a star among names is no wildcard


def _denied(hgrc: Hgrc, *spellings: str) -> frozenset[str]:
    names = frozenset(name for key in spellings for name in hgrc.get_list("web", key))
    if not all(map(is_utf8, names)):  # it would not match the user whom it is meant to stop
        raise ConfigError(f"a name in web.{spellings[0]} is not UTF-8: save the hgrc as UTF-8")
    return names
