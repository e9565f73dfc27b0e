"""Settings and extensions that would guard a repository under hgweb, and that we cannot obey."""

import logging
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from aiohg_storage import ConfigError
from aiohg_storage._base import printable
from aiohg_storage._config import Hgrc, user_hgrc_paths
from aiohg_storage._rules import (
    UNKNOWN_EXTENSION,
    enabled_extensions,
    extension_rule,
    objections,
    rule_for,
)

from .hooks import extensions
from .hooks.config import HookConfig
from .spelling import GUARD_HOOKS

log = logging.getLogger("aiohg.server")

# An extension has to name one of these to come between a reader and the history.
_TOUCHES_READS = re.compile(
    rb"preoutgoing|prelistkeys|hgweb|wireproto|getbundle|repoview|streamclone|makechangegroup"
    rb"|(allow|deny)[-_]?(read|pull|archive)|extra-filter-revs|disablefullbundle"
)


def push_blockers(hooks: HookConfig, waived: Collection[str]) -> list[str]:
    found = objections(hooks.hgrc, "accept")
    settled = (*waived, *hooks.hook_extensions)
    return [cause for name, cause in found if not _is_waived(name, settled)]


def check_readable(hooks: HookConfig, repository: str, waived: Collection[str]) -> None:
    """Raise if something may be keeping readers out."""
    for name, cause in (*objections(hooks.hgrc, "serve"), *_extensions_on_reads(hooks, repository)):
        if not _is_waived(name, waived):
            raise ConfigError(f"{cause}. The operator can waive it with --waive-guards")


def _is_waived(name: str, waived: Collection[str]) -> bool:
    return "*" in waived or name in waived or f"hgext.{name}" in waived


def _extensions_on_reads(hooks: HookConfig, repository: str) -> Iterator[tuple[str, str]]:
    for name, path in enabled_extensions(hooks.hgrc).items():
        if extension_rule(name, path) is not UNKNOWN_EXTENSION or name in hooks.hook_extensions:
            continue
        for source in extensions.sources(name, path, repository, hg=None):
            try:
                touches = _TOUCHES_READS.search(source.read_bytes()) is not None
            except OSError:
                touches = True
            if touches:
                yield name, f"the {printable(name)} extension may restrict reading"
                break


def warn_of_unread_rules(read: Collection[Path]) -> None:
    """hgweb obeys the system's and the account's hgrc. We read only the files that we are given."""
    with suppress(ConfigError):
        given = {os.path.realpath(source) for source in Hgrc(read, trust_all=True).sources}
        for path in user_hgrc_paths():
            if os.path.realpath(path) not in given and (held := _unread(path)):
                log.warning("%s is not read, but %s: pass it with --hgrc", printable(path), held)


def _unread(path: str) -> str | None:
    try:
        hgrc = Hgrc([path], trust_all=True)
    except ConfigError as error:
        return f"may hold rules ({error})"
    names = [name for action in ("serve", "accept") for name, _ in objections(hgrc, action)]
    for section, key, value in hgrc.items():
        rule = rule_for(section, key)
        is_hook = section == "hooks" and value and key.partition(".")[0] in GUARD_HOOKS
        if is_hook or (rule is not None and rule.guard):
            names.append(f"{section}.{key}")
    return f"has rules or guards ({printable(', '.join(dict.fromkeys(names)))})" if names else None
