"""The names in `[paths]`, with their sub-options."""

from dataclasses import dataclass, replace

from aiohg_storage import ConfigError, UnsupportedError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc

from .endpoint import plain_url

_BOOKMARK_MODES = ("default", "mirror", "ignore")


@dataclass(frozen=True)
class NamedPath:
    address: str  # with its fragment
    name: str = ""
    push_address: str | None = None
    push_revision: str | None = None
    bookmarks_mode: str = "default"


def named_path(hgrc: Hgrc, name: str, *, may_refer: bool = True) -> NamedPath | None:
    if ":" in name or not (address := hgrc.get("paths", name)):
        return None
    if hgrc.get_bool("paths", f"{name}:multi-urls", default=False):
        address, *others = hgrc.get_list("paths", name) or [address]
        if others:
            raise UnsupportedError(
                f"{quoted(f'paths.{name}:multi-urls')} lists several repositories, and aiohg "
                "takes one at a time: name one"
            )
    path = NamedPath(address)
    if address.startswith("path://"):
        other, _, fragment = address.removeprefix("path://").partition("#")
        if not may_refer or not (base := named_path(hgrc, other, may_refer=False)):
            raise ConfigError(f"path {quoted(name)} must refer to a path that holds an address")
        path = replace(base, address=f"{base.address.partition('#')[0]}#{fragment}")
        path = path if fragment else base
    mode = hgrc.get("paths", f"{name}:bookmarks.mode") or path.bookmarks_mode
    if mode not in _BOOKMARK_MODES:
        setting = quoted(f"paths.{name}:bookmarks.mode")
        raise ConfigError(f"{setting} must be one of {', '.join(_BOOKMARK_MODES)}")
    return NamedPath(
        path.address,
        name,
        hgrc.get("paths", f"{name}:pushurl") or path.push_address,
        hgrc.get("paths", f"{name}:pushrev") or path.push_revision,
        mode,
    )


def path_pushing_to(hgrc: Hgrc, url: str) -> NamedPath | None:
    """The first path with a `pushrev` whose pushes go to `url`. The library knows no names."""
    for name in hgrc.section("paths"):
        try:
            path = named_path(hgrc, name)
            address = (path.push_address or path.address) if path and path.push_revision else ""
            if address and plain_url(address) == url:
                return path
        except (ConfigError, UnsupportedError):
            continue
    return None
