"""What a receiver lets in, beyond revisions that match their hashes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from .._base.limits import Limits
from .._config.hgrc import Hgrc, parse_bool
from .._lfs.blobs import Pointer
from .._lfs.standins import Standins


def has_evolve(hgrc: Hgrc) -> bool:
    return hgrc.has_extension("evolve") or hgrc.has_extension("evolve.serveronly")


def exchanges_markers(hgrc: Hgrc) -> bool:
    """Whether an hgrc turns on the exchange of obsolescence markers, in any of hg's ways."""
    if hgrc.get("experimental", "evolution.exchange") is not None:
        return hgrc.get_bool("experimental", "evolution.exchange", default=False)
    words = hgrc.get_list("experimental", "evolution", "stabilization")
    if not words:
        return has_evolve(hgrc)
    return any(word in ("all", "exchange") or parse_bool(word) for word in words)


def turns_off(hgrc: Hgrc, extension: str) -> bool:
    return (hgrc.get("extensions", extension, f"hgext.{extension}") or "").startswith("!")


@dataclass(frozen=True, kw_only=True)
class Acceptance:
    limits: Limits = field(default_factory=Limits)
    # A tombstone stands in for any content, so whoever may send one can hide what a node holds.
    censored: bool = False
    markers: bool = False
    topics: bool = False  # each has heads of its own
    strict: bool = False  # refuse blemishes too
    unsafe_paths: bool = False  # as history; they are never checked out
    large_files: bool = True
    standins: Standins = Standins.PLAIN
    blobs_elsewhere: bool = False  # the repository keeps them on another server, unchecked
    hgrc: Hgrc | None = field(default=None, compare=False)  # which says where blobs are cached
    fetch_blobs: Callable[[Sequence[Pointer]], None] = lambda pointers: None

    @classmethod
    def from_hgrc(cls, hgrc: Hgrc, limits: Limits, censored: bool) -> Self:
        serving = hgrc.get_bool("experimental", "lfs.serve", default=True)
        strict = hgrc.get_bool("aiohg", "strict-history", default=False)
        return cls(
            strict=strict,
            unsafe_paths=not strict,
            limits=limits,
            censored=censored,
            markers=exchanges_markers(hgrc),
            topics=hgrc.has_extension("topic"),
            large_files=serving and not turns_off(hgrc, "lfs"),
            standins=Standins.PLAIN if turns_off(hgrc, "largefiles") else Standins.BARE,
            hgrc=hgrc,
            blobs_elsewhere=bool(hgrc.get("lfs", "url")),
        )
