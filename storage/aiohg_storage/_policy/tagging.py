"""One change to a tag: hg's checks, its text for `.hgtags`, its message and its hooks."""

import re
from dataclasses import dataclass
from typing import Self

from .._base.errors import RefusedError, UnknownRevisionError, quoted
from .._base.node import NULL_NODE, NULL_REV, Node, Rev, encode_name
from .._config.hooks import Value
from .._history.view import View


def check_label(name: str, kind: str) -> None:
    """A new name must not be mistaken for anything else that names a revision."""
    raw, fault = encode_name(name), None
    if not raw or raw != raw.strip():
        fault = "it is empty, or starts or ends with a space"
    elif name in ("tip", ".", "null"):
        fault = "it is reserved"
    elif any(char in raw for char in b":\0\n\r"):
        fault = "it holds a colon, a line break or NUL"
    elif re.fullmatch(rb"[-+]?[0-9]+", raw):
        fault = "it is a number"
    if fault:
        raise RefusedError(f"{quoted(name)} cannot be used as a {kind} name: {fault}")


@dataclass(frozen=True)
class TagChange:
    name: str
    node: Node  # null removes the tag
    old: Node | None  # null if it was removed, and None if there never was one

    @classmethod
    def plan(cls, view: View, name: str, rev: Rev | None, force: bool) -> Self:
        """With no `rev`, the tag is removed. Moving one needs `force`."""
        name = name.strip(" \t\n\r\v\f")
        check_label(name, "tag")
        recorded = view.recorded_tags.get(name)
        is_local = name in view.state.local_tags and name in view.tags
        if rev is None:
            if is_local:
                raise RefusedError(f"{quoted(name)} is a local tag: remove it with hg")
            if recorded in (None, NULL_NODE):
                raise UnknownRevisionError(f"there is no tag {quoted(name)}")
        elif rev == NULL_REV:
            raise RefusedError("the null revision cannot be tagged")
        elif name in view.tags and not force:
            raise RefusedError(f"the tag {quoted(name)} already exists; force it to move")
        old = view.tags.get(name, None if recorded is None else NULL_NODE)
        return cls(name, NULL_NODE if rev is None else view.node(rev), old)

    def applied_to(self, content: bytes) -> bytes:
        """The old value is repeated, so that the new one wins over other heads' files."""
        if content and not content.endswith(b"\n"):
            content += b"\n"
        for node in (self.old, self.node):
            if node is not None:
                content += b"%s %s\n" % (node.hex().encode(), encode_name(self.name))
        return content

    @property
    def message(self) -> str:
        if self.node == NULL_NODE:
            return f"Removed tag {self.name}"
        return f"Added tag {self.name} for changeset {self.node.short}"

    @property
    def variables(self) -> dict[str, Value]:
        """For the `pretag` and `tag` hooks."""
        return {"node": self.node.hex(), "tag": self.name, "local": False}
