"""Obsolescence markers, which say that a changeset was rewritten or pruned.

`store/obsstore` is a version byte and then records. Version 1:

    u32 size, f64 time, i16 zone, u16 flags, u8 successors, u8 parents (3: unrecorded),
    u8 metadata pairs, predecessor, successors, parents, (u8, u8) sizes, the pairs' bytes

Version 0:

    u8 successors, u32 metadata size, u8 flags, predecessor, successors, metadata
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

_V1 = Struct(">IdhHBBB")
_V0 = Struct(">BIB")
_WIDE_NODES = 2
_NO_PARENTS = 3


class MarkerError(ValueError):
    """The caller knows where the markers came from, and says so."""


class Marker(NamedTuple):
    predecessor: bytes
    successors: tuple[bytes, ...]
    parents: tuple[bytes, ...]
    record: bytes


def parse(content: bytes) -> Iterator[Marker]:
    if content and content[0] > 1:
        raise MarkerError(f"unknown obsolescence marker version {content[0]}")
    read_one = _read_v1 if content[:1] == b"\1" else _read_v0
    at = 1
    while at < len(content):
        marker = read_one(content, at)
        yield marker
        at += len(marker.record)


def _nodes(content: bytes, at: int, count: int, width: int) -> tuple[bytes, ...]:
    return tuple(content[at + n * width : at + (n + 1) * width] for n in range(count))


def _read_v1(content: bytes, at: int) -> Marker:
    if at + _V1.size > len(content):
        raise MarkerError("an obsolescence marker is cut short")
    size, _, _, flags, successors, parents, pairs = _V1.unpack_from(content, at)
    width = 32 if flags & _WIDE_NODES else 20
    count = 1 + successors + (0 if parents == _NO_PARENTS else parents)
    sizes = at + _V1.size + count * width
    end = sizes + 2 * pairs + sum(content[sizes : sizes + 2 * pairs])
    if end != at + size or end > len(content) or parents > _NO_PARENTS:
        raise MarkerError("an obsolescence marker is malformed or cut short")
    nodes = _nodes(content, at + _V1.size, count, width)
    return Marker(nodes[0], nodes[1 : 1 + successors], nodes[1 + successors :], content[at:end])


def _read_v0(content: bytes, at: int) -> Marker:
    if at + _V0.size <= len(content):
        successors, metadata_size, _ = _V0.unpack_from(content, at)
        end = at + _V0.size + 20 * (1 + successors) + metadata_size
        if end <= len(content):
            nodes = _nodes(content, at + _V0.size, 1 + successors, 20)
            return Marker(nodes[0], nodes[1:], (), content[at:end])
    raise MarkerError("an obsolescence marker is cut short")
