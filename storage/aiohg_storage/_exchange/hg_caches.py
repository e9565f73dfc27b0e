"""The files of `.hg/cache` that hg would otherwise compute straight after a stream clone.

    branch2-FILTER   `TIP-HEX TIP-REV`, then `HEAD-HEX o|c BRANCH` for each open or closed head
    rbc-names-vN     the branches' names, joined by NUL
    rbc-revs-vN      per changeset: 4 bytes of its node, u32 number of its branch (top bit: closes)
    hgtagsfnodes1    per changeset: 4 bytes of its node, the node of its .hgtags; 0xFF if unknown
    tags2-FILTER     `TIP-REV TIP-HEX`, then `NODE-HEX TAG` for each value that a tag has had

hg checks each against the history before it believes it, and extends one that is behind. Version 2
of the `rbc` files is version 1 under another name, and each hg reads only some.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from struct import Struct

from .._base.errors import ContentUnavailableError
from .._base.node import NULL_NODE, Rev, encode_name
from .._history import manifest, tags
from .._history.heads import BranchHeads, Heads
from .._history.view import View

_BRANCH = Struct(">4sI")
_CLOSES = 1 << 31
_TAGS_RECORD = 24
_FEW_HEADS = 50
# hg would recode or trim anything else, so it is left to work those out itself.
_PLAIN_NAME = re.compile(r"[^\s\udc80-\udcff\0](?:[^\r\n\udc80-\udcff\0]*[^\s\udc80-\udcff\0])?")
_PLAIN_TAGS = re.compile(rb"(?:[0-9a-f]{40} [!-~](?:[ -~]*[!-~])?\n)*+")


def cache_files(
    view: View, branches: Mapping[Rev, tuple[str, bool]], public: int
) -> dict[bytes, bytes]:
    """`branches` has each changeset's branch and whether it closes it, in the copy's order.

    The changesets below `public` will be public there.
    """
    numbers = {rev: number for number, rev in enumerate(branches)}
    files = dict(_of_tags(view, numbers))
    if all(map(_PLAIN_NAME.fullmatch, {name for name, _ in branches.values()})):
        files.update(_of_branches(view, branches, numbers, public))
    return files


def _of_branches(
    view: View, branches: Mapping[Rev, tuple[str, bool]], numbers: Mapping[Rev, int], public: int
) -> Iterator[tuple[bytes, bytes]]:
    index, names, records = view.index, dict[str, int](), []
    for rev, (name, closes) in branches.items():
        number = names.setdefault(name, len(names))
        records.append(_BRANCH.pack(index.node(rev), number | _CLOSES * closes))
    for version in (b"v1", b"v2"):
        yield b"rbc-names-" + version, b"\0".join(map(encode_name, names))
        yield b"rbc-revs-" + version, b"".join(records)

    def labels(revs: Sequence[Rev]) -> Iterator[tuple[str, bool]]:
        return map(branches.__getitem__, revs)

    # Each of hg's filters starts from the cache of the next smaller, and `base` is the smallest.
    found = BranchHeads()
    for kind, count in ((b"base", public), (b"served", view.count)):
        heads = Heads().updated(index, count, frozenset(r for r in view.excluded if r < count))
        if not heads.revs:
            continue
        found, tip = found.extended(index, heads, labels), max(heads.revs)
        lines = [f"{index.node(tip).hex()} {numbers[tip]}\n"]
        for name, revs in sorted(found.by_branch.items()):
            for rev in sorted(revs):
                lines.append(f"{index.node(rev).hex()} {'oc'[rev in found.closed]} {name}\n")
        yield b"branch2-" + kind, encode_name("".join(lines))


def _of_tags(view: View, numbers: Mapping[Rev, int]) -> Iterator[tuple[bytes, bytes]]:
    """Of the heads alone, which is all that hg asks about."""
    records = bytearray(b"\xff") * (_TAGS_RECORD * len(numbers))
    versions, manifests = [], view.manifests()
    if len(view.heads) <= _FEW_HEADS:
        manifests.checkpoints = False  # which would hold tens of megabytes, to save little
    is_tagged = len(view.filelog(tags.PATH))
    for rev in reversed(view.heads if is_tagged else []):
        entry = manifest.find(view.manifest_text(rev, manifests), tags.PATH)
        at, node = numbers[rev] * _TAGS_RECORD, entry.node if entry else NULL_NODE
        records[at : at + _TAGS_RECORD] = view.index.node(rev)[:4] + node
        versions += [node] if entry else []
    if versions:
        yield b"hgtagsfnodes1", bytes(records)
    with suppress(ContentUnavailableError):
        texts = [view.file_content(tags.PATH, node) for node in dict.fromkeys(versions)]
        if all(map(_PLAIN_TAGS.fullmatch, texts)):
            lines = [f"{numbers[view.tip]} {view.node(view.tip).hex()}\n"]
            for name, values in sorted(tags.histories(texts).items()):
                lines += (f"{node.hex()} {name}\n" for node in values)
            for kind in (b"", b"-visible", b"-served"):
                yield b"tags2" + kind, "".join(lines).encode()
