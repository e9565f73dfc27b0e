"""Which of the protocol's ways a repository's hgrc leaves open, as `hg serve` reads it."""

import math
from dataclasses import dataclass
from typing import Self

from aiohg_storage import ConfigError, RefusedError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import BY_NAME, Compression, Outgoing, has_evolve, turns_off
from aiohg_storage._store import Store

_ENGINES = (Compression.ZSTD, Compression.ZLIB)
_ARCHIVES = {"gz": ".tar.gz", "bz2": ".tar.bz2", "zip": ".zip"}


@dataclass(frozen=True, kw_only=True)
class Offer:
    stream: bool
    stream_preferred: bool
    stream_in_bundle2: bool
    site_bundles: bool  # whether a clonebundles.manifest counts
    bundle_folder: str  # of those that it serves inline
    bundle2: bool
    full_bundle: bool
    related_heads: bool  # whether pushes to different heads may overlap
    engines: tuple[Compression, ...]  # in order of preference
    header_size: int
    post_arguments: bool  # with which hg hangs if it has to send a push a second time
    archives: tuple[str, ...]  # the endings of their names
    archive_metadata: bool
    largefiles_off: bool  # even for a repository with the requirement
    evolve: bool  # whether that extension's part of the protocol is offered
    range_hashes_up_to: float  # in changesets; negative if they are turned off
    bundle1: dict[str, bool]  # the keys that are set

    @classmethod
    def read(cls, hgrc: Hgrc, prefer_stream: bool, like_hgweb: bool) -> Self:
        size = (hgrc.get("server", "maxhttpheaderlen") or "1024").strip()
        if not (size.isascii() and size.isdigit() and len(size) < 10):
            raise ConfigError(f"server.maxhttpheaderlen must be a number: {quoted(size)}")
        named = [BY_NAME.get(name) for name in hgrc.get_list("server", "compressionengines")]
        engines = tuple(engine for engine in named if engine in _ENGINES and engine is not None)
        mode = hgrc.get("server", "concurrent-push-mode")
        extension = hgrc.get("extensions", "clonebundles", "hgext.clonebundles") or ""
        return cls(
            stream=hgrc.get_bool("server", "uncompressed", default=True),
            stream_preferred=hgrc.get_bool("server", "preferuncompressed", default=prefer_stream),
            stream_in_bundle2=hgrc.get_bool("server", "bundle2.stream", default=True),
            site_bundles=(
                hgrc.has_extension("clonebundles") if like_hgweb else not extension.startswith("!")
            ),
            bundle_folder=hgrc.get("server", "peer-bundle-cache-root") or "bundle-cache",
            bundle2=hgrc.get_bool("experimental", "bundle2-advertise", default=True),
            full_bundle=not hgrc.get_bool("server", "disablefullbundle", default=False),
            related_heads=mode in (None, "check-related"),
            engines=engines or ((Compression.ZLIB,) if named else _ENGINES),  # all must take zlib
            header_size=int(size),
            post_arguments=hgrc.get_bool("experimental", "httppostargs", default=False),
            archives=_archives(hgrc, by_default=not like_hgweb),
            archive_metadata=hgrc.get_bool("ui", "archivemeta", default=True),
            largefiles_off=turns_off(hgrc, "largefiles"),
            evolve=has_evolve(hgrc),
            range_hashes_up_to=_range_hash_limit(hgrc),
            bundle1={
                key: hgrc.get_bool("server", key, default=True)
                for key in hgrc.section("server")
                if key.startswith("bundle1")
            },
        )

    def check_bundle1(self, store: Store, action: str) -> None:
        """`action` is `pull` or `push`. The most specific key that is set decides."""
        for key in (f"bundle1gd.{action}", f"bundle1.{action}", "bundle1gd", "bundle1"):
            if key in self.bundle1 and ("gd" not in key or "generaldelta" in store.requirements):
                if self.bundle1[key]:
                    return
                raise RefusedError(
                    f"this repository needs a client that speaks bundle2 (server.{key})"
                )

    def check_not_full(self, outgoing: Outgoing) -> None:
        view = outgoing.view
        everything = outgoing.revs and len(outgoing.revs) == view.count - len(view.excluded)
        if everything and not self.full_bundle:
            raise RefusedError(
                "this repository has pull-based clones disabled (server.disablefullbundle): "
                "clone with --stream, and without --pull"
            )


def _range_hash_limit(hgrc: Hgrc) -> float:
    if not hgrc.get_bool("experimental", "obshashrange", default=True):
        return -1
    limit = hgrc.get("experimental", "obshashrange.max-revs")
    try:
        return math.inf if limit is None else int(limit)
    except ValueError:
        raise ConfigError(
            f"experimental.obshashrange.max-revs must be a number: {quoted(limit or '')}"
        ) from None


def _archives(hgrc: Hgrc, by_default: bool) -> tuple[str, ...]:
    """`by_default` offers all kinds, unless the hgrc says anything about them."""
    keys = ("allow-archive", "allow_archive")
    if by_default and hgrc.get("web", *keys, *(f"allow{kind}" for kind in _ARCHIVES)) is None:
        return tuple(_ARCHIVES.values())
    listed = hgrc.get_list("web", *keys)
    return tuple(
        ending
        for kind, ending in _ARCHIVES.items()
        if kind in listed or hgrc.get_bool("web", f"allow{kind}", default=False)
    )
