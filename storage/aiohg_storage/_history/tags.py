"""Tags: lines `NODE-HEX NAME` in the `.hgtags` file of each head.

Later lines and newer heads win, unless the older head's file shows that the newer head's value
had already been replaced. The null node deletes a tag.
"""

from typing import TYPE_CHECKING

from .._base.node import NULL_NODE, Node
from . import bookmarks, manifest

if TYPE_CHECKING:
    from .view import View

_PATH = b".hgtags"


def read_tags(view: "View") -> dict[str, Node]:
    histories: dict[str, list[Node]] = {}  # each tag's values, the current one last
    for file_node in _versions(view):
        for name, values in _parse(view.file_content(_PATH, file_node)).items():
            histories[name] = _merge(histories[name], values) if name in histories else values
    tags = {name: values[-1] for name, values in histories.items()} | view.state.local_tags
    return {
        name: node
        for name, node in tags.items()
        if node != NULL_NODE and view.find(node) is not None
    }


def _versions(view: "View") -> list[Node]:
    """The distinct versions of the file among the heads, oldest head first."""
    if not len(view.filelog(_PATH)):
        return []
    manifests = view.manifests()
    found = (manifest.find(view.manifest_text(rev, manifests), _PATH) for rev in view.heads[::-1])
    return list(dict.fromkeys(entry.node for entry in found if entry))


def _parse(content: bytes) -> dict[str, list[Node]]:
    histories: dict[str, list[Node]] = {}
    for line in content.splitlines():
        for name, node in bookmarks.parse(line).items():
            histories.setdefault(name.strip(), []).append(node)
    return histories


def _merge(older: list[Node], newer: list[Node]) -> list[Node]:
    *old_past, old = older
    *new_past, new = newer
    superseded = new in old_past and (old not in new_past or len(old_past) > len(new_past))
    past = new_past + [node for node in old_past if node not in new_past]
    return [*past, old if superseded else new]
