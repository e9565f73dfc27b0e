"""The repositories that a changeset's `.hgsub` puts inside it."""

import re
from collections.abc import Iterator

from aiohg_storage import Node, RefusedError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._history import View, manifest

_STATE = re.compile(rb"^(\S+) (.+?)\s*$", re.MULTILINE)
_OTHER_KIND = re.compile(rb"^\s*(.+?)\s*=\s*\[(?!hg\])", re.MULTILINE)


def pinned(view: View, rev: Rev) -> Iterator[tuple[bytes, Node]]:
    """Each one's folder, and the changeset that belongs there."""
    text = view.manifest_text(rev)
    sources, state = (
        view.file_content(name, entry.node) if (entry := manifest.find(text, name)) else b""
        for name in (b".hgsub", b".hgsubstate")
    )
    for folder in _OTHER_KIND.findall(sources):
        raise RefusedError(f"the subrepository {quoted(folder)} is not a Mercurial one")
    for node, folder in _STATE.findall(state if sources else b""):
        if not manifest.is_safe_path(folder):
            raise RefusedError(f"the subrepository {quoted(folder)} has an unsafe path")
        yield folder, Node.from_hex(node)
