"""hg-evolve's discovery of obsolescence markers."""

import asyncio
import re
import threading
from weakref import WeakKeyDictionary

from aiohg_client._base import run_to_end
from aiohg_storage import LimitError, RefusedError
from aiohg_storage._base import Rev, short
from aiohg_storage._exchange import RangeHashes, markers
from aiohg_storage._history import Marker, graph

from .._base.errors import RequestError
from .._base.threads import Pool
from .._site.hosted import Hosted
from .._site.mirrored import is_mirrored
from .._site.served import Served
from .call import Call

_RANGE = re.compile(rb"[0-9a-f]{48}")  # a node, and how many of its ancestors to skip
_MAX_RANGES = 2000  # hg-evolve asks for about 200 at a time
_UNKNOWN = b"\xff" * 20

_known: WeakKeyDictionary[Hosted, tuple[asyncio.Lock, RangeHashes]] = WeakKeyDictionary()


def _is_enabled(repository: Served) -> bool:
    """A mirror does not learn its primary's extensions, and must answer whatever that offered."""
    policy = repository.policy
    return policy.acceptance.markers and (
        policy.offer.evolve or is_mirrored(repository.hosted.path)
    )


def _hashes_ranges(repository: Served) -> bool:
    """The hashes are of markers in format 1."""
    state, limit = repository.state, repository.policy.offer.range_hashes_up_to
    return _is_enabled(repository) and state.marker_version == 1 and state.count <= limit


def capabilities(repository: Served) -> list[str]:
    offered = ["_evoext_getbundle_obscommon"] if _is_enabled(repository) else []
    return [*offered, "_evoext_obshashrange_v1"] if _hashes_ranges(repository) else offered


async def hash_ranges(pool: Pool, call: Call) -> bytes:
    repository, view, asked = call.repository, call.repository.view, call.required("ranges").split()
    if not _hashes_ranges(repository):
        raise RefusedError("this repository does not offer hg-evolve's discovery of markers")
    if len(asked) > _MAX_RANGES:
        raise LimitError(f"at most {_MAX_RANGES} ranges may be asked for at a time")
    if not all(map(_RANGE.fullmatch, asked)):
        raise RequestError("each of 'ranges' must be a node and a number of 4 bytes, in hex")
    if repository.hosted not in _known:
        _known[repository.hosted] = asyncio.Lock(), RangeHashes(view)
    lock, hashes = _known[repository.hosted]

    def work(abandoned: threading.Event) -> bytes:
        hashes.catch_up(view, abandoned)
        found = []
        for text in asked:
            node, skipped = bytes.fromhex(text[:40].decode()), int(text[40:], 16)
            if not (revs := view.known_revs([node])):
                found.append(_UNKNOWN)
            elif skipped < hashes.depth(revs[0]):
                found.append(hashes.of(revs[0], skipped, abandoned))
            else:
                raise RequestError(f"a range skips all the ancestors of {short(node)}")
        return b" ".join(digest.hex().encode() for digest in found)

    async with lock:
        return await run_to_end(work, pool)


def wanted_markers(call: Call, heads: list[Rev]) -> list[Marker]:
    """For `getbundle`: those of all the heads' history, unless the client has narrowed that."""
    view = call.repository.view

    def named(argument: str) -> list[Rev]:
        return view.known_revs(call.nodes(argument, optional=True))

    if "evo_obscommon" in call.arguments:
        revs = graph.missing(view.index, heads, named("evo_obscommon"))
    elif "evo_missing_nodes" in call.arguments:
        revs = graph.missing(view.index, heads, named("common")) + named("evo_missing_nodes")
    else:
        return markers.relevant(view, heads)
    return markers.Relevance(view).markers(revs) if revs else []
