"""Where a `usercache` is. hg keeps a blob there for all of an account's repositories."""

import os
import sys

from .._base.node import encode_name
from .._config.hgrc import Hgrc, user_hgrc
from .._store.store import Store, hgrc_files


def folder(store: Store, hgrc: Hgrc | None, extension: str) -> bytes | None:
    root = os.fsdecode(store.root)
    if store.server_hgrc is not None:
        hgrc = Hgrc([*store.server_hgrc, *hgrc_files(root)], trust_all=True)
    hgrc = hgrc or user_hgrc(root)
    if extension == "lfs" and hgrc.get_bool("experimental", "lfs.disableusercache", default=False):
        return None
    if path := hgrc.get(extension, "usercache"):
        base = os.path.dirname(os.fsencode(hgrc.file_of(extension, "usercache")))
        return os.path.join(base, os.path.expanduser(os.path.expandvars(encode_name(path))))
    home, caches = os.environ.get("HOME"), os.environ.get("XDG_CACHE_HOME")
    if sys.platform == "darwin":
        caches = home and home + "/Library/Caches"
    caches = caches or (home and home + "/.cache")
    return os.fsencode(f"{caches}/{extension}") if caches else None
