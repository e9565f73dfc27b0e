"""Repositories in brief, and pages of them."""

from collections.abc import Iterable
from hashlib import sha256
from itertools import islice
from typing import Any, TypeAlias

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors
from aiohg_storage._store import disk

from .._site.hosted import Hosted
from .._site.policy import Policy
from .._site.rights import may_read

Json: TypeAlias = dict[str, Any]


def page(
    listed: Iterable[tuple[Hosted, Policy]], limit: int, wanted: str, for_mirror: bool
) -> Json:
    found = list(islice((item for item in listed if _matches(*item, wanted)), limit + 1))
    return {
        "repositories": [summary(*item, for_mirror) for item in found[:limit]],
        "next": found[limit - 1][0].name if len(found) > limit else None,
    }


def _matches(hosted: Hosted, policy: Policy, wanted: str) -> bool:
    return wanted.casefold() in f"{hosted.name}\n{policy.description}".casefold()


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
        "token": _digest(files, settings),
        "activity": _digest(activity),
        "public": may_read(policy, None),
        "hidden": policy.hidden,
    }
    if for_mirror:
        found["mirror"] = dict(zip(("allow_read", "deny_read", "allow_pull"), rules, strict=True))
    return found


def _digest(*values: object) -> str:
    return sha256(repr(values).encode()).hexdigest()[:24]
