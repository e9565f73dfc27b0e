"""What a reply is made of: a changegroup, which may come from the cache, and what surrounds it."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import ClassVar

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors
from aiohg_storage._exchange import Compression, Outgoing, bundle, compress, parts, sender
from aiohg_storage._history import censorship

from .entry import Description

TAIL_PART = 1  # the numbers of the parts: the bulk is 0
FIRST_OTHER_PART = 2
PHASES_PART = 1 << 16
PUBLIC_NAME = re.compile(
    r"(?P<key>(?:clone-part(?P<version>0\d)-zstd|stream-part2-(?P<engine>zstd|none))-[0-9a-f]{32})"
    r"\.(?P<id>[0-9a-f]{24})\.hg"
)


@dataclass(frozen=True)
class Order:
    """The reply is `lead`, then compressed: `before`, the changegroup, and `after`."""

    outgoing: Outgoing
    version: str
    compression: Compression
    in_part: bool  # else it is a bare changegroup
    lead: bytes = b""
    before: bytes = b""
    after: bytes = b""
    may_split: bool = False  # whether the reader takes the changesets as two parts

    # What `head` needs to know of the bulk. `middle` yields it first, and it is never sent.
    preface_size: ClassVar[int] = 0

    @property
    def is_clone(self) -> bool:
        return not self.outgoing.common

    @property
    def family(self) -> str:
        """The start of the key. Clones of one family differ only in their heads."""
        kind, shape = "clone" if self.is_clone else "pull", "part" if self.in_part else "bare"
        return f"{kind}-{shape}{self.version}-{self.compression.value}-"

    @property
    def key(self) -> str:
        """Nodes are hashes, so they fix the content whatever else happens, short of censorship."""
        index, outgoing = self.outgoing.view.index, self.outgoing
        ends = (sorted(map(index.node, set(revs))) for revs in (outgoing.heads, outgoing.common))
        digest = sha256(b"\n".join(b"".join(nodes).hex().encode() for nodes in ends))
        return self.family + digest.hexdigest()[:32]

    def describe(self) -> Description:
        """A new entry for it."""
        view = self.outgoing.view
        return Description(
            id=os.urandom(12).hex(),
            heads=[view.node(rev).hex() for rev in self.outgoing.heads],
            changesets=len(self.outgoing.revs),
            quiet_mark=censorship.quiet_mark(view.state.store),
            started=time.time_ns(),
            store_identity=censorship.identity(view.state.store),
        )

    def location(self, key: str, entry_id: str) -> str | None:
        """The entry's own address below the repository's, if it is of a kind that has one."""
        name = f"{key}.{entry_id}.hg"
        return f"bundles/{name}" if PUBLIC_NAME.fullmatch(name) else None

    def head(self, changesets: int, preface: bytes) -> bytes:
        """`changesets` is how many the bulk holds, which are the first so many."""
        part = sender.part_header(changesets, self.version, 0)
        return self.before + (bundle.encode_part_header(part) if self.in_part else b"")

    def middle(self) -> Iterator[bytes]:
        """If it fails within a part, it says why in the stream before it raises."""
        blocks = sender.changegroup(self.outgoing, self.version)
        return reporting_failure(blocks) if self.in_part else blocks

    def tail(self, more: bytes = b"") -> bytes:
        return bundle.END + more + self.after if self.in_part else self.after

    def whole(self) -> Iterator[bytes]:
        def plain() -> Iterator[bytes]:
            middle, preface = self.middle(), b""
            while len(preface) < self.preface_size:
                preface = next(middle)
                yield b""
            yield self.head(len(self.outgoing.revs), preface)
            yield from middle
            yield self.tail()

        yield self.lead
        yield from compress(plain(), self.compression)


def reporting_failure(payload: Iterator[bytes]) -> Iterator[bytes]:
    """The chunks of a part. A failure is sent as an interruption, which hg shows to its user."""
    try:
        with disk_errors("read the repository"):
            yield from map(bundle.encode_payload, payload)
    except AiohgError as error:
        yield bundle.INTERRUPT + bundle.encode_part(parts.abort_part(str(error)))
        raise
