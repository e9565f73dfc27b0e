"""The user's hgrc files, found as hg finds them."""

import os
from glob import escape, glob

from aiohg_storage import ConfigError, Repository
from aiohg_storage._hgrc import Hgrc
from aiohg_storage._store.store import hgrc_files

from ._endpoint import split_credentials


def hgrc_paths(repository: Repository | None = None) -> list[str]:
    """In rising order of priority."""
    if (listed := os.environ.get("HGRCPATH")) is not None:
        places = [os.path.expanduser(place) for place in listed.split(os.pathsep) if place]
    else:
        home = os.path.expanduser("~")
        config = os.environ.get("XDG_CONFIG_HOME") or os.path.join(home, ".config")
        places = ["/etc/mercurial/hgrc", "/etc/mercurial/hgrc.d"]
        places += [os.path.join(home, ".hgrc"), os.path.join(config, "hg", "hgrc")]
    paths = []
    for place in places:
        paths += sorted(glob(escape(place) + "/*.rc")) if os.path.isdir(place) else [place]
    if repository is not None:
        paths += hgrc_files(repository.path)
    return paths


def read_hgrc(repository: Repository | None = None) -> Hgrc:
    return Hgrc(hgrc_paths(repository))


def path_alias(hgrc: Hgrc, url: str) -> str | None:
    """The name that `[paths]` gives to a URL."""
    for name, path in hgrc.section("paths").items():
        try:
            path = split_credentials(path)[0] if "://" in path else path
        except ConfigError:
            continue
        if path.rstrip("/") == url.rstrip("/") and ":" not in name:
            return name
    return None
