"""Obsolescence markers, which say that a changeset was rewritten or pruned.

`store/obsstore` is a version byte and then records. Version 1:

    u32 size, f64 time, i16 zone, u16 flags, u8 successors, u8 parents (3: unrecorded),
    u8 metadata pairs, predecessor, successors, parents, (u8, u8) sizes, the pairs' bytes

Version 0:

    u8 successors, u32 metadata size, u8 flags, predecessor, successors, metadata
"""

from collections.abc import Iterator, Mapping, Sequence
from struct import Struct
from typing import NamedTuple

from .._config.hgrc import Hgrc, parse_bool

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


def creates_markers(hgrc: Hgrc) -> bool:
    """Whether an hgrc has rewritten changesets marked, and not stripped."""
    if hgrc.get("experimental", "evolution.createmarkers") is not None:
        return hgrc.get_bool("experimental", "evolution.createmarkers", default=False)
    if words := hgrc.get_list("experimental", "evolution", "stabilization"):
        return any(word in ("all", "createmarkers") or parse_bool(word) for word in words)
    return hgrc.has_extension("evolve")


def build(
    version: int,
    predecessor: bytes,
    successors: Sequence[bytes],
    parents: Sequence[bytes] | None,
    time: float,
    metadata: Mapping[bytes, bytes],
) -> Marker:
    """`parents` are recorded for a changeset that has no successor."""
    if version == 0:
        named = {b"p%d" % n: node.hex().encode() for n, node in enumerate(parents or (), 1)}
        pairs = {**metadata, **named, b"date": b"%r 0" % time}
        tail = b"\0".join(b"%s:%s" % pair for pair in sorted(pairs.items()))
        head = _V0.pack(len(successors), len(tail), 0)
        return _read_v0(b"".join([head, predecessor, *successors, tail]), 0)
    words = [word[:255] for pair in sorted(metadata.items()) for word in pair]
    body = b"".join([predecessor, *successors, *(parents or ()), bytes(map(len, words)), *words])
    count = _NO_PARENTS if parents is None else len(parents)
    head = _V1.pack(_V1.size + len(body), time, 0, 0, len(successors), count, len(metadata))
    return _read_v1(head + body, 0)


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
