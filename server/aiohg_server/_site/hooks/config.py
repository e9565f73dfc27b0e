"""The `[hooks]` of an hgrc: which we run, and which guards we cannot."""

import grp
import os
import pwd
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from aiohg_storage._base import quoted
from aiohg_storage._config import RUNS_INSIDE_HG, Hgrc, ShellHook, in_order

_PUSH_GUARDS = {
    "pretxnopen",
    "prechangegroup",
    "pretxnchangegroup",
    "pretxnclose",
    "pretxnclose-bookmark",
    "pretxnclose-phase",
    "prepushkey",
    "prelistkeys",
}
_PULL_GUARDS = {"preoutgoing", "prelistkeys", "pretransmit-inline-clone-bundle"}
_PUSH_NOTICES = {
    "changegroup",
    "incoming",
    "txnclose",
    "txnclose-bookmark",
    "txnclose-phase",
    "txnabort",
    "pushkey",
}
_PULL_NOTICES = {"outgoing", "listkeys"}
_NEVER_RUN = {"prepushkey", "pretxnclose-phase", "prelistkeys"}
_NEVER_RUN |= {"txnclose-phase", "txnabort", "pushkey", *_PULL_NOTICES}


@dataclass(frozen=True)
class HookConfig:
    by_type: Mapping[str, list[ShellHook]]
    push_blockers: list[str]  # why pushes must be refused
    pull_blockers: list[str]
    skipped_on_push: list[str]  # hooks that only give notice, and cannot be run
    skipped_on_pull: list[str]
    pass_variables: bool  # from `hg push --pushvars`

    @classmethod
    def read(cls, hgrc: Hgrc, shared: Hgrc, waived: Collection[str]) -> Self:
        config = cls({}, [], [], [], [], hgrc.get_bool("push", "pushvars.server", default=False))
        by_type: dict[str, list[ShellHook]] = {}
        section = hgrc.section("hooks")
        trusted = not section or _is_trusted(hgrc, shared)
        for hook in in_order(hgrc):
            name, kind, command = hook.name, hook.type, hook.command
            known = _PUSH_GUARDS | _PULL_GUARDS | _PUSH_NOTICES | _PULL_NOTICES
            if kind not in known:
                continue
            if hook.is_python:
                cause = RUNS_INSIDE_HG
            elif kind in _NEVER_RUN:
                cause = "is of a type that aiohg does not run"
            elif not trusted and shared.get("hooks", name) != command:
                cause = "comes from an hgrc whose owner the server does not trust"
            else:
                by_type.setdefault(kind, []).append(hook)
                continue
            if {"*", name} & set(waived):
                continue
            for kinds, problems in (
                (_PUSH_GUARDS, config.push_blockers),
                (_PULL_GUARDS, config.pull_blockers),
                (_PUSH_NOTICES, config.skipped_on_push),
                (_PULL_NOTICES, config.skipped_on_pull),
            ):
                if kind in kinds:
                    problems.append(f"the hook {quoted(name)} {cause}")
        return replace(config, by_type=by_type)


def _is_trusted(hgrc: Hgrc, shared: Hgrc) -> bool:
    """As in hg: whoever owns an hgrc could otherwise run commands as the server."""
    users, groups = (set(shared.get_list("trusted", key)) for key in ("users", "groups"))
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
