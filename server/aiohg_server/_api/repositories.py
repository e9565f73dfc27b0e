"""Listing, describing and creating repositories. Everything here blocks."""

import os
import re
from collections.abc import Iterator
from hashlib import sha256
from itertools import islice
from typing import Any, TypeAlias

from aiohg_storage import AiohgError, Repository, RepositoryExistsError
from aiohg_storage._errors import disk_errors, quoted
from aiohg_storage._hgrc import as_value
from aiohg_storage._store import disk

from .._auth import rights
from .._auth.identity import Identity
from .._errors import HttpError
from .._hosted import Hosted
from .._policy import Policy
from .._services import Services

Json: TypeAlias = dict[str, Any]

_NEW_SEGMENT = re.compile(r"\w[\w.+@-]*")
_MAX_SEGMENT_BYTES = 100
_MAX_NEW_DEPTH = 16


def visible(
    services: Services, who: Identity, after: str | None = None, folder: str = ""
) -> Iterator[tuple[Hosted, Policy]]:
    """Those that this user may read, less the hidden ones. A mirror's account sees them all."""
    is_mirror = rights.is_mirror(services.settings, who.user)
    for hosted in services.registry.scan(after, folder):
        try:
            policy = hosted.load_policy(quietly=True)
        except AiohgError:
            continue
        if is_mirror or (rights.may_read(policy, who.user) and not policy.hidden):
            yield hosted, policy


def page(
    services: Services, who: Identity, after: str | None, limit: int, wanted: str, folder: str = ""
) -> Json:
    matching = (item for item in visible(services, who, after, folder) if matches(*item, wanted))
    found = list(islice(matching, limit + 1))
    return {
        "repositories": [summary(services, who, *item) for item in found[:limit]],
        "next": found[limit - 1][0].name if len(found) > limit else None,
    }


def matches(hosted: Hosted, policy: Policy, wanted: str) -> bool:
    return wanted.casefold() in f"{hosted.name}\n{policy.description}".casefold()


def summary(services: Services, who: Identity, hosted: Hosted, policy: Policy) -> Json:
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
        "public": rights.may_read(policy, None),
        "hidden": policy.hidden,
    }
    if rights.is_mirror(services.settings, who.user):
        found["mirror"] = dict(zip(("allow_read", "deny_read", "allow_pull"), rules, strict=True))
    return found


def _digest(*values: object) -> str:
    return sha256(repr(values).encode()).hexdigest()[:24]


def _is_new_segment(segment: str) -> bool:
    return bool(_NEW_SEGMENT.fullmatch(segment)) and len(segment.encode()) <= _MAX_SEGMENT_BYTES


def create(services: Services, name: str, description: str) -> Hosted:
    segments = name.split("/")
    if len(segments) > _MAX_NEW_DEPTH or not all(map(_is_new_segment, segments)):
        raise HttpError(
            400,
            f"{quoted(name)} cannot be a repository's name: each part between slashes starts with "
            f"a letter or digit, goes on with those and _.+@-, and fits {_MAX_SEGMENT_BYTES} bytes",
        )
    registry = services.registry
    path = os.path.join(registry.root, name)
    if not registry.contains(path):
        raise HttpError(400, f"{quoted(name)} leads outside the server's folder")
    # One inside another would hide that one's pages, and escape its access rules.
    folders = (os.path.join(registry.root, *segments[:depth]) for depth in range(len(segments)))
    with disk_errors("create the repository"):
        taken = os.path.lexists(path) and (not os.path.isdir(path) or bool(os.listdir(path)))
        if taken or any(os.path.exists(f"{f}/.hg") or os.path.isfile(f) for f in folders):
            raise RepositoryExistsError(f"{quoted(name)} exists, or lies inside a repository")
        try:
            Repository.init(path)
        except RepositoryExistsError:  # whose message has the path on this machine
            raise RepositoryExistsError(f"{quoted(name)} exists") from None
        if description:
            hgrc = os.fsencode(f"{path}/.hg/hgrc")
            disk.create(hgrc, [f"[web]\ndescription = {as_value(description)}\n".encode()], None)
            disk.sync([hgrc, os.path.dirname(hgrc)])
    return registry.resolve(segments)[0]
