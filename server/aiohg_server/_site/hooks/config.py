"""The hooks of an hgrc and its extensions: how each is run, and which guards we cannot run."""

import grp
import os
import pwd
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc, ShellHook, in_order
from aiohg_storage._rules import UNKNOWN_EXTENSION, enabled_extensions, extension_rule

from . import acl, extensions
from .site_hg import SiteHg

_PUSH_GUARDS = {
    *("pretxnopen", "prechangegroup", "pretxnchangegroup", "prepushkey", "prelistkeys"),
    *("pretxnclose", "pretxnclose-bookmark", "pretxnclose-phase"),
}
_PULL_GUARDS = {"preoutgoing", "prelistkeys", "pretransmit-inline-clone-bundle"}
_PUSH_NOTICES = {
    *("changegroup", "incoming", "pushkey", "txnabort"),
    *("txnclose", "txnclose-bookmark", "txnclose-phase"),
}
_PULL_NOTICES = {"outgoing", "listkeys"}
_TYPES = _PUSH_GUARDS | _PULL_GUARDS | _PUSH_NOTICES | _PULL_NOTICES
_NO_HG = "runs inside Mercurial, and the server has no hg to run it in (see --hg)"
_UNTRUSTED = "comes from an hgrc whose owner the server does not trust"


@dataclass
class HookConfig:
    hgrc: Hgrc
    pass_variables: bool  # from `hg push --pushvars`
    shell: dict[str, list[ShellHook]] = field(default_factory=dict)  # by type
    acl_types: set[str] = field(default_factory=set)
    # All hooks of these types run in the site's hg, shell hooks too, which keeps their order.
    hg_types: set[str] = field(default_factory=set)
    hg: SiteHg | None = None
    hook_extensions: dict[str, list[Path]] = field(default_factory=dict)  # and their files
    push_blockers: list[str] = field(default_factory=list)  # why pushes must be refused
    pull_blockers: list[str] = field(default_factory=list)
    skipped_on_push: list[str] = field(default_factory=list)  # notices that cannot be run
    skipped_on_pull: list[str] = field(default_factory=list)

    def runs(self, *types: str) -> bool:
        return any(t in self.shell or t in self.hg_types or t in self.acl_types for t in types)

    @property
    def follows_pushes(self) -> bool:
        return self.runs(*_PUSH_NOTICES) or bool(self.skipped_on_push)

    @classmethod
    def read(
        cls, repository: str, hgrc: Hgrc, shared: Hgrc, waived: Collection[str], hg: str | None
    ) -> Self:
        config = cls(hgrc, hgrc.get_bool("push", "pushvars.server", default=False))
        unknown = {
            name: path
            for name, path in enabled_extensions(hgrc).items()
            if extension_rule(name, path) is UNKNOWN_EXTENSION
        }
        trusted = not (hgrc.section("hooks") or unknown) or _is_trusted(hgrc, shared)
        left_out = []
        for hook in in_order(hgrc):
            is_trusted = trusted or shared.get("hooks", hook.name) == hook.command
            if hook.type in _TYPES and not config._take(hook, is_trusted, hg, waived):
                left_out.append(f"hooks.{hook.name}=")
        if hg is not None:
            theirs = enabled_extensions(shared)
            for name, path in unknown.items():
                if {"*", name} & set(waived):
                    left_out.append(f"extensions.{name}=!")
                elif trusted or theirs.get(name) == path:
                    config._take_extension(name, extensions.sources(name, path, repository, hg))
            # Left to itself, hg would trust the repository's hgrc only if it were ours.
            trust = ["trusted.users=*"] if trusted else ["ui.report_untrusted=no"]
            config.hg = SiteHg(hg, list(map(os.path.abspath, shared.paths)), [*left_out, *trust])
        return config

    def _take(
        self, hook: ShellHook, trusted: bool, hg: str | None, waived: Collection[str]
    ) -> bool:
        """Whether hg may run it too."""
        if acl.is_hook(hook) and hook.type in acl.TYPES:
            if not {"*", "acl", hook.name} & set(waived):
                self.acl_types.add(hook.type)
            return False
        if trusted and not hook.is_python:
            self.shell.setdefault(hook.type, []).append(hook)
            return True
        if {"*", hook.name} & set(waived):
            return False
        if trusted and hg is not None:
            self.hg_types.add(hook.type)
            return True
        for types, problems in (
            (_PUSH_GUARDS, self.push_blockers),
            (_PULL_GUARDS, self.pull_blockers),
            (_PUSH_NOTICES, self.skipped_on_push),
            (_PULL_NOTICES, self.skipped_on_pull),
        ):
            if hook.type in types:
                problems.append(f"the hook {quoted(hook.name)} {_NO_HG if trusted else _UNTRUSTED}")
        return False

    def _take_extension(self, name: str, files: list[Path]) -> None:
        if (types := extensions.hook_types(files, _TYPES)) is not None:
            self.hook_extensions[name] = files
            self.hg_types |= types


def _is_trusted(hgrc: Hgrc, shared: Hgrc) -> bool:
    """As in hg: whoever owns an hgrc could otherwise run commands as the server."""
    users, groups = shared.trusted("users"), shared.trusted("groups")
    for source in set(hgrc.sources).difference(shared.sources):
        try:
            info = os.stat(source)
        except OSError:
            continue
        trusted = info.st_uid in (0, os.geteuid()) or "*" in users | groups
        with suppress(KeyError):
            trusted = trusted or pwd.getpwuid(info.st_uid).pw_name in users
        with suppress(KeyError):
            trusted = trusted or grp.getgrgid(info.st_gid).gr_name in groups
        if not trusted:
            return False
    return True
