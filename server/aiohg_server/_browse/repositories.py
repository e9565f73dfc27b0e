"""Repositories in brief, and pages of them."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from hashlib import sha256
from itertools import islice
from typing import Any, TypeAlias

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors
from aiohg_storage._store import disk

from .._site.hosted import Hosted
from .._site.policy import Policy
from .._site.rights import may_read
from .._site.web import Web

Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """A line in hgweb's list: a repository or, with no policy, a collapsed folder of them."""

    path: str  # from the top of the site, for `Visit.path_of`
    name: str  # as shown; a folder's ends in a slash
    last_change: int  # in seconds since 1970
    policy: Policy | None = None

    @property
    def description(self) -> str:
        return self.policy.description if self.policy else ""

    @property
    def contact(self) -> str:
        return self.policy.web.contact if self.policy else ""

    @property
    def is_private(self) -> bool:
        return self.policy is not None and not may_read(self.policy, None)

    @property
    def day(self) -> str:
        return time.strftime("%Y-%m-%d", time.gmtime(self.last_change))

    @property
    def labels(self) -> tuple[str, ...]:
        return self.policy.web.labels if self.policy else ()


_ORDERS: dict[str, Callable[[Entry], Any]] = {
    "name": lambda entry: entry.name if entry.policy else entry.name[:-1],
    "description": lambda entry: entry.description.upper() or ("unknown" if entry.policy else ""),
    "contact": lambda entry: entry.contact.upper() or ("unknown" if entry.policy else ""),
    "lastchange": lambda entry: -entry.last_change,
}


def entries(
    index: Iterable[tuple[Hosted, Policy]], folder: str, site: Web, sort: str = ""
) -> list[Entry]:
    """From `Site.index` and `Site.web`. `sort` is a column, after a `-` to reverse it. Blocks."""
    found, repositories, folders = [], set(), set()
    above = f"{folder}/" if folder else ""
    for hosted, policy in index:
        name = hosted.name.removeprefix(above)
        first, nested, rest = name.partition("/")
        if nested and not site.descend:
            continue
        if nested and site.collapse and first not in repositories:
            if first not in folders:
                folders.add(first)
                place = hosted.path.removesuffix(f"/{rest}")
                found.append(Entry(above + first, f"{first}/", _changed(place)))
            continue
        repositories.add(name)
        try:
            changed = _changed(os.fsdecode(hosted.engine.store.directory))
        except AiohgError:  # which a request to the repository itself will explain
            changed = _changed(hosted.path)
        found.append(Entry(hosted.name, policy.web.name or name, changed, policy))
    if order := _ORDERS.get(sort.removeprefix("-")):
        found.sort(key=order, reverse=sort.startswith("-"))
    return found


def _changed(folder: str) -> int:
    for path in (f"{folder}/00changelog.i", folder):
        try:
            return int(os.stat(path).st_mtime)
        except OSError:
            continue
    return 0


def page(
    listed: Iterable[tuple[Hosted, Policy]], limit: int, wanted: str, for_mirror: bool
) -> Json:
    found = list(islice((item for item in listed if matches(*item, wanted)), limit + 1))
    return {
        "repositories": [summary(*item, for_mirror) for item in found[:limit]],
        "next": found[limit - 1][0].name if len(found) > limit else None,
    }


def matches(hosted: Hosted, policy: Policy, wanted: str) -> bool:
    texts = hosted.name, policy.description, policy.web.name or "", *policy.web.labels
    return wanted.casefold() in "\n".join(texts).casefold()


def summary(hosted: Hosted, policy: Policy, for_mirror: bool) -> Json:
    """It reads no history, so a long list stays cheap."""
    rules = sorted(policy.allow_read), sorted(policy.deny_read), policy.allow_pull
    settings = rules, policy.hidden, policy.publishing, policy.public_only, policy.description
    try:
        with disk_errors("read the repository"):
            files, activity = hosted.engine.fingerprint(), disk.stamp(hosted.engine.store.directory)
    except AiohgError:  # which a request to the repository itself will explain
        files, activity = None, None
    found = {
        "name": hosted.name,
        "description": policy.description,
        "token": _digest(files, settings, *filter(None, [policy.topics])),
        "activity": _digest(activity),
        "public": may_read(policy, None),
        "hidden": policy.hidden,
    }
    if for_mirror:
        found["mirror"] = dict(zip(("allow_read", "deny_read", "allow_pull"), rules, strict=True))
    return found


def _digest(*values: object) -> str:
    return sha256(repr(values).encode()).hexdigest()[:24]
