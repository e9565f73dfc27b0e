"""The text of a file revision: the content, perhaps behind a header of metadata.

    \\1\\n (KEY: VALUE \\n)* \\1\\n CONTENT

Content that itself starts with the marker gets an empty header. hg looks for copy information
only when the first parent is null, so a revision with a header keeps its parent in second place.
"""

import re

from .._base.errors import UnknownRevisionError
from .._base.node import Node

MARKER = b"\1\n"
PAST_THE_MARKER = (2).to_bytes(4)  # a delta that sorts before this may touch the marker's place
_TOMBSTONE = re.compile(rb"\x01\ncensored: [^\n\x00]{0,4096}\x00*\n\x01\n\x00*")


class FileTextError(ValueError):
    """The caller knows which revision this is, and says so."""


def content_start(text: bytes) -> int:
    if not text.startswith(MARKER):
        return 0
    end = text.find(MARKER, 2)
    if end < 0:
        raise FileTextError("has a metadata header that never ends")
    return end + 2


def metadata(text: bytes) -> dict[bytes, bytes]:
    found = {}
    for line in text[2 : max(content_start(text) - 2, 2)].splitlines():
        key, separator, value = line.partition(b": ")
        if not separator:
            raise FileTextError("has a malformed metadata header")
        found[key] = value
    return found


def copy_source(text: bytes) -> tuple[bytes, Node] | None:
    found = metadata(text)
    if b"copy" not in found or b"copyrev" not in found:
        return None
    try:
        return found[b"copy"], Node.from_hex(found[b"copyrev"])
    except UnknownRevisionError:
        raise FileTextError("names a malformed copy source") from None


def build(content: bytes, source: tuple[bytes, bytes] | None = None) -> bytes:
    if source is not None:
        return b"\1\ncopy: %s\ncopyrev: %s\n\1\n%s" % (source[0], source[1].hex().encode(), content)
    return MARKER + MARKER + content if content.startswith(MARKER) else content


def is_tombstone(text: bytes) -> bool:
    """Whether this is what `hg censor` leaves in place of a file's content."""
    try:
        return b"censored" in metadata(text)
    except FileTextError:
        return False


def is_bare_tombstone(text: bytes) -> bool:
    """A short reason and nothing else. Old versions padded it with NULs to the content's size."""
    return _TOMBSTONE.fullmatch(text) is not None
