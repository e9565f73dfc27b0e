"""Explaining a revlog or a bundle file, as plain data."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, TypeAlias

from .._base.errors import (
    AiohgError,
    CorruptError,
    RepositoryNotFoundError,
    UnsupportedError,
    disk_errors,
    printable,
    quoted,
)
from .._base.node import NULL_REV, decode_name
from .._exchange import bundle, changegroup, parts
from .._exchange.files import read_blocks
from .._exchange.unbundle import read_parts, read_small
from .._history.changes import SIDEDATA_KEY, ChangedFiles
from .._revlog import index, layout, version2
from .._revlog.reader import Revlog
from .._store import disk
from .._store.store import Store

Facts: TypeAlias = dict[str, Any]

_VERSIONS = {0: "0", 1: "1", version2.VERSION_2: "2", version2.CHANGELOG_2: "changelog-2"}
_HEADER_FLAGS = {
    layout.HEADER_INLINE: "inline",
    layout.HEADER_GENERALDELTA: "generaldelta",
    layout.HEADER_DELTA_INFO: "delta-info",
}
_FLAGS = {
    index.FLAG_CENSORED: "censored",
    index.FLAG_ELLIPSIS: "ellipsis",
    index.FLAG_EXTERNAL: "externally-stored",
    index.FLAG_COPY_INFO: "has-copy-info",
    index.FLAG_METADATA: "has-metadata",
}
_COMPRESSIONS = {b"(": "zstd", b"x": "zlib"}


def inspect(path: str) -> Facts:
    with disk_errors("read the file"), open(path, "rb") as file:
        start = file.peek(4)[:4]
        if not start.startswith(b"HG"):
            if not path.endswith(".i"):
                raise UnsupportedError(f"{quoted(path)} is neither a bundle nor a revlog's .i file")
            if 0 < len(start) < 4:
                raise CorruptError(f"{quoted(path)} is too short to be a revlog")
            return _revlog(os.fsencode(os.path.abspath(path)))
        decoder = bundle.Decoder()
        found = [_part(part, payload) for part, payload in read_parts(decoder, read_blocks(file))]
        return {
            "kind": "bundle",
            "version": 2 if decoder.is_bundle2 else 1,
            "compression": decoder.compression.value,
            "parts": found,
        }


def _names(flags: int, known: dict[int, str]) -> list[str]:
    rest = flags & ~sum(known)
    return [name for bit, name in known.items() if flags & bit] + ([hex(rest)] if rest else [])


class _Beside:
    """A revlog's other files, when it is taken out of its repository."""

    def __init__(self, folder: bytes) -> None:
        self._folder = folder

    def read(self, name: bytes, offset: int = 0, size: int = -1) -> bytes:
        return disk.read(self._folder + b"/" + name, offset, size)


def _open(path: bytes) -> Revlog:
    files: layout.Files = _Beside(os.path.dirname(path))
    name = os.path.basename(path)
    root, found, _ = path.rpartition(b"/.hg/store/dh/")
    if found:  # a hashed name says nothing of its data file's
        with suppress(RepositoryNotFoundError, StopIteration):
            store = Store(root)
            files, name = store, next(n for n in store.fncache() if store.path(n) == path)
    return Revlog(files, layout.load(files, name))


def _revlog(path: bytes) -> Facts:
    revlog = _open(path)
    chains: list[tuple[int, int]] = []
    entries = []
    for rev in range(len(revlog)):
        entry = revlog.index.entry(rev)
        base = revlog.delta_base(rev, entry)
        length, weight = (-1, 0) if base in (None, NULL_REV) else chains[base or 0]
        chains.append((length + 1, weight + entry.stored_size))
        facts: Facts = {
            "rev": rev,
            "node": entry.node.hex(),
            "p1": entry.p1,
            "p2": entry.p2,
            "linkrev": entry.linkrev,
            "flags": _names(entry.flags, _FLAGS),
            "offset": entry.offset,
            "stored_size": entry.stored_size,
            "text_size": entry.text_size if entry.text_size >= 0 else None,
            "delta_base": base,
            "chain_length": chains[rev][0],
            "chain_size": chains[rev][1],
        }
        try:
            marker = next(revlog.batches([rev])).chunks[0][:1]
            facts["compression"] = _COMPRESSIONS.get(marker, "none")
            if sidedata := revlog.sidedata(rev):
                facts["sidedata"] = {
                    str(key): _sidedata(key, value) for key, value in sidedata.items()
                }
        except AiohgError as error:  # a damaged file is when this is needed most
            facts["error"] = str(error)
        entries.append(facts)
    header = revlog.layout.header
    return {
        "kind": "revlog",
        "version": _VERSIONS[header & 0xFFFF] if entries or header else None,
        "flags": _names(header & ~0xFFFF, _HEADER_FLAGS),
        "ends_inside_an_entry": revlog.layout.torn,
        "revisions": len(entries),
        "longest_chain": max((length for length, _ in chains), default=0),
        "entries": entries,
    }


def _sidedata(key: int, value: bytes) -> Facts:
    if key != SIDEDATA_KEY:
        return {"size": len(value)}
    return {
        name: paths for name, paths in describe_files(ChangedFiles.decode(value)).items() if paths
    }


def describe_files(files: ChangedFiles) -> Facts:
    return {
        name: (
            sorted(map(decode_name, value))
            if isinstance(value, frozenset)
            else {decode_name(new): decode_name(old) for new, old in sorted(value.items())}
        )
        for name, value in vars(files).items()
    }


def _part(part: bundle.Part, payload: Iterator[bytes]) -> Facts:
    facts: Facts = {
        "type": printable(part.type),
        "id": part.id,
        "mandatory": part.mandatory,
        "parameters": {
            printable(k): printable(v) for k, v in {**part.required, **part.advisory}.items()
        },
    }
    if part.type == b"changegroup":
        return facts | {"entries": list(_revisions(part, payload))}
    if part.type not in (
        b"phase-heads",
        b"check:phases",
        b"bookmarks",
        b"check:bookmarks",
        b"obsmarkers",
    ):
        return facts | {"size": sum(map(len, payload))}
    content = read_small(payload)
    if b"phase" in part.type:
        entries = [{"phase": n, "node": node.hex()} for n, node in parts.decode_phases(content)]
    elif b"bookmarks" in part.type:
        marks = parts.decode_bookmarks(content).items()
        entries = [{"name": name, "node": node and node.hex()} for name, node in marks]
    else:
        entries = [
            {"predecessor": m.predecessor.hex(), "successors": [s.hex() for s in m.successors]}
            for m in parts.decode_markers(content)
        ]
    return facts | {"size": len(content), "entries": entries}


def _revisions(part: bundle.Part, payload: Iterator[bytes]) -> Iterator[Facts]:
    decoder, group = changegroup.Decoder(printable(part.get(b"version", b"01"))), ""
    for event in chain.from_iterable(map(decoder.feed, payload)):
        if isinstance(event, changegroup.Group):
            group = f"file {decode_name(event.path)}" if event.path else event.kind.value
        elif event is not None:
            nodes = {
                name: getattr(event, name).hex() for name in ("node", "p1", "p2", "base", "link")
            }
            yield {
                "of": group,
                **nodes,
                "flags": _names(event.flags, _FLAGS),
                "delta_size": len(event.delta),
            }
    decoder.close()
