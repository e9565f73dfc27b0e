"""The user's hgrc files, found as hg finds them."""

import os

from aiohg_storage import ConfigError, Repository
from aiohg_storage._config import Hgrc, user_hgrc, user_hgrc_paths
from aiohg_storage._store import hgrc_files

from .endpoint import plain_url


def hgrc_paths(repository: Repository | None = None) -> list[str]:
    """In rising order of priority."""
    own = [] if repository is None or "HGRCSKIPREPO" in os.environ else hgrc_files(repository.path)
    return [*user_hgrc_paths(), *own]


def read_hgrc(repository: Repository | None = None) -> Hgrc:
    return user_hgrc(None if repository is None else repository.path)


def path_alias(hgrc: Hgrc, url: str) -> str | None:
    """The name that `[paths]` gives to a URL."""
    for name, path in hgrc.section("paths").items():
        if "#" in path:  # which hg does not take for the same repository
            continue
        try:
            path = plain_url(path) if "://" in path else path
        except ConfigError:
            continue
        if path.rstrip("/") == url.rstrip("/") and ":" not in name:
            return name
    return None
