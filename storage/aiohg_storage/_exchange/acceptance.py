"""What a receiver lets in, beyond revisions that match their hashes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from .._base.limits import Limits
from .._config.hgrc import Hgrc, parse_bool
from .._lfs.blobs import Pointer


def exchanges_markers(hgrc: Hgrc) -> bool:
    """Whether an hgrc turns on the exchange of obsolescence markers, in any of hg's ways."""
    if hgrc.get("experimental", "evolution.exchange") is not None:
        return hgrc.get_bool("experimental", "evolution.exchange", default=False)
    words = hgrc.get_list("experimental", "evolution", "stabilization")
    if not words:
        return hgrc.has_extension("evolve")
    return any(word in ("all", "exchange") or parse_bool(word) for word in words)


@dataclass(frozen=True, kw_only=True)
class Acceptance:
    limits: Limits = field(default_factory=Limits)
    # A tombstone stands in for any content, so whoever may send one can hide what a node holds.
    censored: bool = False
    markers: bool = False
    strict: bool = False  # refuse blemishes too
    unsafe_paths: bool = False  # as history; they are never checked out
    large_files: bool = True
    blobs_elsewhere: bool = False  # the repository keeps them on another server, unchecked
    hgrc: Hgrc | None = field(default=None, compare=False)  # which says where blobs are cached
    fetch_blobs: Callable[[Sequence[Pointer]], None] = lambda pointers: None

    @classmethod
    def from_hgrc(cls, hgrc: Hgrc, limits: Limits, censored: bool) -> Self:
        turned_off = (hgrc.get("extensions", "lfs", "hgext.lfs") or "").startswith("!")
        serving = hgrc.get_bool("experimental", "lfs.serve", default=True)
        strict = hgrc.get_bool("aiohg", "strict-history", default=False)
        return cls(
            strict=strict,
            unsafe_paths=not strict,
            limits=limits,
            censored=censored,
            markers=exchanges_markers(hgrc),
            large_files=serving and not turned_off,
            hgrc=hgrc,
            blobs_elsewhere=bool(hgrc.get("lfs", "url")),
        )
