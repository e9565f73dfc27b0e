"""Standins, by which the `largefiles` extension keeps a file outside the revlogs.

History tracks `.hglf/PATH` in place of `PATH`, and its content is the real file's SHA-1 in hex.
The blobs are in `.hg/largefiles`.
"""

import re
from enum import Enum, auto

REQUIREMENT = "largefiles"
FOLDER = b".hglf/"
OID = re.compile(r"[0-9a-f]{40}")


class Standins(Enum):
    """What a receiver does about them."""

    PLAIN = auto()  # they are files like any other, unless the repository has the requirement
    BARE = auto()  # their blobs stay behind, as in a pull by hg
    WANTED = auto()  # their blobs are fetched, if they can be had
    NEEDED = auto()  # their blobs must be here


def parse(content: bytes) -> str | None:
    """The hash that it names, if it is well formed."""
    oid = content.strip().decode("latin-1")
    return oid if OID.fullmatch(oid) else None


def is_largefile(oid: str) -> bool:
    """Whether a blob is named by its SHA-1, and not by its SHA-256 as those of `lfs` are."""
    return len(oid) == 40
