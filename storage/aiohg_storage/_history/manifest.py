"""The text of a manifest: one line `PATH \\0 NODE-HEX [FLAG] \\n` for each file, sorted by path."""

import re
from binascii import unhexlify
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn

from .._base.errors import quoted
from .._base.node import Node
from .._kernel import IS_COMPILED, compiled
from .._revlog import delta
from .._revlog.delta import Hunk

EXECUTABLE = b"x"
SYMLINK = b"l"

_LINE = re.compile(rb"([^\0\n]++)\0([0-9a-f]{40})([xl]?)\n")
# A line, after any hunk headers. Those begin with a byte that no path does, below 144 MiB.
_WRITTEN = re.compile(rb"(?:[\0-\x08].{11})*+([^\0\n]++)\0.{40}[xl]?\n", re.DOTALL)
_WRITTEN_NODES = re.compile(_WRITTEN.pattern.replace(b".{40}", b"(.{40})"), re.DOTALL)
# Windows reaches `.hg` as `.hg.` or by a short name, and HFS+ skips some invisible characters.
# hg refuses to pull such paths, so accepting one would leave a repository that it cannot clone.
_UNSAFE = re.compile(
    rb"(?:\A|/)(?:|\.|\.\.|\.hg\.?|hg(?:8b6c)?~[0-9]+)(?:/|\Z)|[\0\r\n]", re.IGNORECASE
)
_INVISIBLE = re.compile(rb"\xe2\x80[\x8c-\x8f\xaa-\xae]|\xe2\x81[\xaa-\xaf]|\xef\xbb\xbf")
_UNSAFE_ON_HFS = re.compile(rb"(?:\A|(?:\A|/)\.hg\.?)(?:/|\Z)", re.IGNORECASE)


class ManifestError(ValueError):
    """The caller knows which revision this is, and says so."""


class ManifestEntry(NamedTuple):
    """A file in a changeset: its node in the file's own history, and its kind."""

    node: Node
    flag: bytes = b""

    @property
    def executable(self) -> bool:
        return self.flag == EXECUTABLE

    @property
    def symlink(self) -> bool:
        return self.flag == SYMLINK


def is_safe_path(path: bytes) -> bool:
    """Whether a checkout of this path stays inside the working directory and outside `.hg`."""
    if not path.isascii() and _UNSAFE_ON_HFS.search(_INVISIBLE.sub(b"", path)):
        return False
    return _UNSAFE.search(path) is None


def folders_of(path: bytes) -> Iterator[bytes]:
    """The outermost first."""
    at = 0
    while at := path.find(b"/", at) + 1:
        yield path[: at - 1]


def folders(paths: Iterable[bytes]) -> set[bytes]:
    innermost = {path[: path.rfind(b"/") + 1] for path in paths}
    return {folder for path in innermost for folder in folders_of(path)}


def clashes(paths: Collection[bytes]) -> list[bytes]:
    """The paths that are also the folder of another."""
    return sorted(folder for folder in folders(paths) if folder in paths)


def _malformed(text: bytes, start: int, end: int) -> NoReturn:
    bad = text[start : min(end, start + 200)].partition(b"\n")[0]
    raise ManifestError(f"has a malformed line {quoted(bad)}")


def lines_in(text: bytes, start: int, end: int) -> Iterator[tuple[bytes, bytes, bytes]]:
    """`(path, node, flag)` for each line of a stretch that begins and ends between lines."""
    while start < end:
        line = _LINE.match(text, start, end) or _malformed(text, start, end)
        yield line[1], unhexlify(line[2]), line[3]
        start = line.end()


def paths_written(chunks: bytes) -> list[bytes]:
    """The paths in a run of stored texts and deltas, without taking it apart."""
    return compiled.paths_written(chunks) if IS_COMPILED else _WRITTEN.findall(chunks)


def nodes_written(chunk: bytes) -> list[tuple[bytes, bytes]]:
    """The same, with each file's node in hex."""
    return _WRITTEN_NODES.findall(chunk)


def lines_written(change: bytes) -> list[tuple[bytes, bytes]]:
    """The paths and nodes that a delta writes."""
    if IS_COMPILED and (found := compiled.lines_written(change)) is not None:
        return found
    hunks = delta.parse(change, 2**31 - 1)
    return [line[:2] for _, _, start, end in hunks for line in lines_in(change, start, end)]


def writes(change: bytes, path: bytes, node: bytes) -> bool:
    """Whether a delta surely inserts the line for this file."""
    at = change.find(b"%s\0%s" % (path, node.hex().encode()))
    if at > 0 and change[at - 1] != 10:
        with suppress(delta.DeltaError):
            return any(hunk[2] == at for hunk in delta.parse(change, 1 << 31))
        return False
    return at > 0


def parse(text: bytes) -> dict[bytes, ManifestEntry]:
    return {
        path: ManifestEntry(Node(node), flag) for path, node, flag in lines_in(text, 0, len(text))
    }


def line(path: bytes, entry: ManifestEntry) -> bytes:
    return b"%s\0%s%s\n" % (path, entry.node.hex().encode(), entry.flag)


def seek(text: bytes, path: bytes) -> int:
    """The offset of the first line that does not sort before `path`."""
    low, high = 0, len(text)
    while low < high:
        start = text.rfind(b"\n", 0, (low + high) // 2) + 1
        if text[start : text.find(b"\0", start)] < path:
            low = text.find(b"\n", start) + 1 or len(text)
        else:
            high = start
    return low


def find(text: bytes, path: bytes) -> ManifestEntry | None:
    found = _LINE.match(text, seek(text, path))
    if found is None or found[1] != path:
        return None
    return ManifestEntry(Node(unhexlify(found[2])), found[3])


def check_lines(text: bytes, start: int, end: int) -> list[tuple[bytes, bytes]]:
    """Check a stretch of lines, and its order among its neighbours. Returns paths and nodes."""
    previous = b""
    if start:
        before = text.rfind(b"\n", 0, start - 1) + 1
        previous = text[before : text.find(b"\0", before)]
    found = []
    while start < end:
        line = _LINE.match(text, start, end) or _malformed(text, start, end)
        path, start = line[1], line.end()
        if path <= previous:
            raise ManifestError(f"lists {quoted(path)} twice or out of order")
        found.append((path, unhexlify(line[2])))
        previous = path
    if end < len(text) and text[end : text.find(b"\0", end)] <= previous:
        raise ManifestError(f"lists {quoted(previous)} twice or out of order")
    return found


def check_delta(base: bytes, text: bytes, hunks: list[Hunk]) -> list[tuple[bytes, bytes]]:
    """Check what a delta did to a sound manifest. Returns the paths and nodes that it wrote.

    hg reads the bytes that a stored delta inserts as manifest lines, so a delta that cuts a
    line would be accepted by it and then break it.
    """
    found = []
    shift = 0
    for start, end, data_start, data_end in hunks:
        size = data_end - data_start
        if (
            (start and base[start - 1] != 10)
            or (end and base[end - 1] != 10)
            or (size and text[start + shift + size - 1] != 10)
        ):
            raise ManifestError("is malformed: its delta does not replace whole lines")
        found += check_lines(text, start + shift, start + shift + size)
        shift += size - (end - start)
    return found
