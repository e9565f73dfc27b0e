"""New changesets on top of any repository, each as the changegroup 02 that pushes it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from . import wire
from .connection import Answer
from .make_history import END, File, Head, History, chunk
from .programs import hg, hg_bytes
from .source import Source

FILES = 3
LARGEST_FILE = 1 << 20
NEW_FILE = b"benchmark-pushes.txt"


@dataclass(frozen=True)
class Commit:
    changegroup: bytes
    old_heads: list[str]
    heads: list[str]


def _editable(source: Source, head: str, manifest: bytes) -> dict[bytes, File]:
    """A few lately changed text files, so that a push appends to filelogs with a past."""
    recent = f"last(sort(::{head}), 20)"
    listed = hg_bytes(source.path, "log", "-r", recent, "-T", r"{files % '{file}\n'}")
    files = {}
    for path in dict.fromkeys(listed.splitlines()):
        entry = re.search(rb"(?m)^%s\0(\w{40})$" % re.escape(path), manifest)
        if not entry or path.startswith(b".hg"):
            continue
        node = entry[1].decode()
        text = hg_bytes(source.path, "debugdata", "--", os.fsdecode(path), node)
        if 0 < len(text) < LARGEST_FILE and b"\0" not in text and not text.startswith(b"\1\n"):
            files[path] = File(text.splitlines(keepends=True), bytes.fromhex(node))
        if len(files) == FILES:
            break
    return files


def push(client: wire.Client, commit: Commit) -> Answer:
    bundle = wire.push_bundle(commit.changegroup, "02", commit.heads, commit.old_heads)
    return client.unbundle(bundle)


def commits(source: Source, parent: str | None = None) -> Iterator[Commit]:
    """An endless line of changesets, the same ones at every call. By default, on the tip."""
    heads, parent = source.heads, parent or source.nodes[-1]
    manifest_node = hg(source.path, "debugdata", "-c", parent)[:40]
    manifest = hg_bytes(source.path, "debugdata", "-m", manifest_node)
    head = Head(bytes.fromhex(parent), bytes.fromhex(manifest_node), manifest)
    history = History(files=FILES, seed=2)
    history.files = _editable(source, parent, manifest)
    history.paths = list(history.files) or [NEW_FILE]
    history.path_weights = history.path_weights[: len(history.paths)]
    while True:
        others = set(heads) - {head.node.hex()}
        head, changed = history.commit(head, set())
        groups = [history.changesets[-1], history.manifests[-1]]
        groups += [chunk(path) + history.files[path].chunks[-1] for path in sorted(changed)]
        old_heads, heads = heads, sorted({*others, head.node.hex()})
        yield Commit(END.join([*groups, END]), old_heads, heads)
