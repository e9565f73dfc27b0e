"""Tags: lines `NODE-HEX NAME` in the `.hgtags` file of each head.

Later lines and newer heads win, unless the older head's file shows that the newer head's value
had already been replaced. The null node deletes a tag.
"""

from collections.abc import Iterable

from .._base.node import Node
from . import bookmarks

PATH = b".hgtags"


def combine(versions: Iterable[bytes]) -> dict[str, Node]:
    """Each tag's value, given the versions of the file from the oldest head's on."""
    return {name: values[-1] for name, values in histories(versions).items()}


def histories(versions: Iterable[bytes]) -> dict[str, list[Node]]:
    """The same, with the values that it had before, the current one last."""
    found: dict[str, list[Node]] = {}
    for content in versions:
        for name, values in _parse(content).items():
            found[name] = _merge(found[name], values) if name in found else values
    return found


def _parse(content: bytes) -> dict[str, list[Node]]:
    found: dict[str, list[Node]] = {}
    for line in content.splitlines():
        for name, node in bookmarks.parse(line).items():
            found.setdefault(name.strip(), []).append(node)
    return found


def _merge(older: list[Node], newer: list[Node]) -> list[Node]:
    *old_past, old = older
    *new_past, new = newer
    superseded = new in old_past and (old not in new_past or len(old_past) > len(new_past))
    past = new_past + [node for node in old_past if node not in new_past]
    return [*past, old if superseded else new]
