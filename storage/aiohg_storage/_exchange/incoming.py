"""A changegroup's revisions in runs, already compressed for the store, for loops over many."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from .._base.node import NULL_NODE
from .._revlog.bulk import compress_ahead
from .._revlog.chunk import Precompressed
from .._revlog.delta import HUNK_SIZE
from .changegroup import Decoder, Event, Group, Revision

MAX_COPIED = 1 << 20


class Run(NamedTuple):
    """Revisions that follow each other in one group. The lists are emptied after use."""

    revisions: list[Revision]
    frames: list[bytes | None]  # zstd, of what will most likely be stored

    def ready(self, at: int) -> Precompressed | None:
        frame = self.frames[at]
        return (_likely_stored(self.revisions[at]), frame) if frame else None


Piece: TypeAlias = Group | Run | None


def pieces(decoder: Decoder, payload: Iterable[bytes], zstd: bool) -> Iterator[Piece]:
    """Each group, its runs, and then None."""

    def decoded() -> Iterator[list[Event]]:
        for data in payload:
            yield list(decoder.feed(data))
        decoder.close()

    if zstd:
        framed = compress_ahead(map(_with_likely_stored, decoded()))
    else:
        framed = ((events, [None] * len(events)) for events in decoded())
    for events, frames in framed:
        others = [at for at, event in enumerate(events) if type(event) is not Revision]
        start = 0
        for end in (*others, len(events)):
            if start < end:
                run = Run(events[start:end], frames[start:end])  # type: ignore[arg-type]
                yield run
                run.revisions.clear()  # one may be huge, while the next is being gathered
            yield from events[end : end + 1]  # type: ignore[misc]
            start = end + 1
        events.clear()


def _with_likely_stored(events: list[Event]) -> tuple[list[Event], list[bytes]]:
    return events, [_likely_stored(one) if type(one) is Revision else b"" for one in events]


def _likely_stored(revision: Revision) -> bytes:
    """The delta, or the text if that is all that it holds."""
    if revision.base == NULL_NODE and len(revision.delta) < MAX_COPIED:
        return revision.delta[HUNK_SIZE:]
    return revision.delta
