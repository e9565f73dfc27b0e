"""The text of a changeset.

    MANIFEST-HEX \\n USER \\n TIME ZONE[ EXTRAS] \\n (PATH \\n)* \\n DESCRIPTION

ZONE is in seconds west of UTC. EXTRAS are sorted `key:value` items, escaped and joined by NUL.
"""

import math
import re
from binascii import unhexlify
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from .._base.node import NULL_NODE, Node, decode_name

DEFAULT_BRANCH = "default"

_ESCAPES = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r", b"\0": b"\\0"}
_UNESCAPES = {escape[1:]: char for char, escape in _ESCAPES.items()}
_UNESCAPES |= {b"t": b"\t", b"'": b"'", b'"': b'"'}  # written by early versions, as is \xNN
HEADER = re.compile(rb"(?P<manifest>[0-9a-f]{40})\n(.*+)\n(.++)\n(?P<files>(?:.++\n)*+)\n")
_PLAIN_DATE_LINE = re.compile(rb"\d{1,12} -?\d+(?: branch:[^\0\\]*)?")
_ESCAPE = re.compile(rb"\\(x[0-9a-fA-F]{2}|.)", re.DOTALL)


class ChangesetError(ValueError):
    """The caller knows which revision this is, and says so."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Changeset:
    """One commit. `user` and `description` are for display; the `raw_` fields are exact."""

    node: Node
    parents: tuple[Node, ...]
    manifest: Node
    raw_user: bytes
    time: float
    zone: int  # seconds west of UTC
    files: tuple[bytes, ...]
    raw_description: bytes
    extra: Mapping[bytes, bytes]

    @property
    def user(self) -> str:
        return self.raw_user.decode("utf-8", "replace")

    @property
    def description(self) -> str:
        return self.raw_description.decode("utf-8", "replace")

    @property
    def branch(self) -> str:
        return decode_name(self.extra[b"branch"]) if b"branch" in self.extra else DEFAULT_BRANCH

    @property
    def topic(self) -> str | None:
        """The topic that it was committed with. hg heeds it until the changeset is public."""
        return decode_name(self.extra.get(b"topic", b"")) or None

    @property
    def topic_namespace(self) -> str | None:
        name = decode_name(self.extra.get(b"topic-namespace", b""))
        return name if self.topic and name not in ("", "none") else None

    @property
    def closes_branch(self) -> bool:
        return b"close" in self.extra

    @property
    def date(self) -> datetime:
        """The commit time in the committer's zone, or 1970 if no calendar can hold it."""
        zone = timezone(timedelta(seconds=-self.zone)) if abs(self.zone) < 86400 else UTC
        try:
            return datetime.fromtimestamp(self.time, zone)
        except (OverflowError, ValueError, OSError):
            return datetime.fromtimestamp(0, UTC)


class Header(NamedTuple):
    """The part before the description, with the date line still undecoded."""

    manifest: bytes
    user: bytes
    date_line: bytes
    files: list[bytes]
    end: int


def parse_header(text: bytes) -> Header:
    found = HEADER.match(text)
    if found is None:
        raise ChangesetError("is not a well-formed changeset")
    manifest, user, date_line, files = found.groups()
    return Header(unhexlify(manifest), user, date_line, files.split(b"\n")[:-1], found.end())


def manifest_and_files(text: bytes) -> tuple[bytes, list[bytes]]:
    """Of a changeset that is well-formed throughout."""
    found = HEADER.match(text)
    if found is None:
        raise ChangesetError("is not a well-formed changeset")
    manifest, _, date_line, files = found.groups()
    if not _PLAIN_DATE_LINE.fullmatch(date_line):
        parse_date_line(date_line)
    return unhexlify(manifest), files.split(b"\n")[:-1]


def parse_date_line(line: bytes) -> tuple[float, int, dict[bytes, bytes]]:
    fields = line.split(b" ", 2)
    try:
        time = float(fields[0])
        if len(fields) < 2 or not math.isfinite(time):
            raise ValueError
    except ValueError:
        raise ChangesetError("has a malformed date") from None
    try:
        zone = int(fields[1])
    except ValueError:  # some converters wrote nonsense here, and hg reads it as UTC
        zone = 0
    extra = {}
    for item in fields[2].split(b"\0") if len(fields) == 3 else ():
        key, colon, value = _ESCAPE.sub(_unescape, item).partition(b":")
        if colon:
            extra[key] = value
        elif item:
            raise ChangesetError("has a malformed extra field")
    return time, zone, extra


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return unhexlify(code[1:]) if len(code) == 3 else _UNESCAPES.get(code, match[0])


def parse(node: bytes, p1: bytes, p2: bytes, text: bytes) -> Changeset:
    header = parse_header(text)
    time, zone, extra = parse_date_line(header.date_line)
    return Changeset(
        node=Node(node),
        parents=tuple(Node(parent) for parent in (p1, p2) if parent != NULL_NODE),
        manifest=Node(header.manifest),
        raw_user=header.user,
        time=time,
        zone=zone,
        files=tuple(header.files),
        raw_description=text[header.end :],
        extra=extra,
    )


def branch_of(text: bytes) -> tuple[str, bool]:
    """The branch, and whether the changeset closes it. Quick for the many with no extras."""
    start = text.find(b"\n", 41) + 1
    line = text[start : text.find(b"\n", start)]
    if b":" not in line:
        return DEFAULT_BRANCH, False
    extra = parse_date_line(line)[2]
    return decode_name(extra.get(b"branch", b"default")), b"close" in extra


def build(
    manifest: bytes,
    user: bytes,
    time: int,
    zone: int,
    extra: Mapping[bytes, bytes],
    files: Iterable[bytes],
    description: bytes,
) -> bytes:
    date_line = b"%d %d" % (time, zone)
    if extra:
        items = (key + b":" + extra[key] for key in sorted(extra))
        escaped = (re.sub(rb"[\\\n\r\0]", lambda m: _ESCAPES[m[0]], item) for item in items)
        date_line += b" " + b"\0".join(escaped)
    return b"\n".join([manifest.hex().encode(), user, date_line, *sorted(files), b"", description])
