"""Making a new repository under ROOT. It blocks."""

import os
import re

from aiohg_storage import Repository, RepositoryExistsError
from aiohg_storage._base import disk_errors, quoted
from aiohg_storage._config import as_value
from aiohg_storage._store import disk

from .._base.errors import RequestError
from .hosted import Hosted
from .registry import Registry

_NEW_SEGMENT = re.compile(r"\w[\w.+@-]*")
_MAX_SEGMENT_BYTES = 100
_MAX_NEW_DEPTH = 16


def _is_new_segment(segment: str) -> bool:
    return bool(_NEW_SEGMENT.fullmatch(segment)) and len(segment.encode()) <= _MAX_SEGMENT_BYTES


def create(registry: Registry, name: str, description: str) -> Hosted:
    segments = name.split("/")
    if len(segments) > _MAX_NEW_DEPTH or not all(map(_is_new_segment, segments)):
        raise RequestError(
            f"{quoted(name)} cannot be a repository's name: each part between slashes starts with "
            f"a letter or digit, goes on with those and _.+@-, and fits {_MAX_SEGMENT_BYTES} bytes",
        )
    path = os.path.join(registry.root, name)
    if not registry.contains(path):
        raise RequestError(f"{quoted(name)} leads outside the server's folder")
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
