"""Taking a stream clone of version 2 into an empty store. `stream` has the format."""

from collections.abc import Collection, Iterator
from urllib.parse import unquote_to_bytes

from .._base.errors import BundleError, UnsupportedError, quoted
from .._base.node import decode_name
from .._history import manifest
from .._history.view import View
from .._store.store import CHANGELOG, MANIFEST, Store
from .._store.transaction import FileTransaction
from .bundle import Part

_MAX_NAME_SIZE = 1 << 16


class _Reader:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._block, self._at = b"", 0

    def pieces(self, size: int) -> Iterator[bytes]:
        while size:
            if self._at == len(self._block):
                self._block, self._at = next(self._blocks, b""), 0
                if not self._block:
                    raise BundleError("the stream clone is cut short")
            piece = self._block[self._at : self._at + size]
            self._at += len(piece)
            size -= len(piece)
            yield piece

    def take(self, size: int) -> bytes:
        return b"".join(self.pieces(size))

    def number(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            digit = self.take(1)[0]
            value |= (digit & 0x7F) << shift
            if digit < 0x80:
                return value
        raise BundleError("the stream clone is malformed: impossible size")


def is_readable(needs: Collection[str], store: Store) -> bool:
    """Whether files with these requirements fit in a repository that we have just made."""
    return "revlogv1" in needs and set(needs).issubset(store.requirements)


def apply_stream(files: FileTransaction, part: Part, payload: Iterator[bytes]) -> list[str]:
    """Write the revlogs and phases into an empty store. The caller must verify it.

    Returns a complaint for each file that was left out because its name is unsafe.
    """
    needs = decode_name(unquote_to_bytes(part.get(b"requirements")))
    if not is_readable(needs.split(","), files.store):
        raise UnsupportedError(f"a stream clone that needs {quoted(needs)} is not supported")
    count = part.get(b"filecount")
    if not count.isdigit():
        raise BundleError("the stream clone is malformed: it has no file count")
    reader, complaints = _Reader(payload), []
    for _ in range(int(count)):
        area, name_size, size = reader.take(1), reader.number(), reader.number()
        if name_size > _MAX_NAME_SIZE:
            raise BundleError("the stream clone is malformed: impossible name")
        name = reader.take(name_size)
        wanted = area == b"s" and _is_history(name)
        if wanted and not _is_safe(name):
            wanted = False
            complaints.append(f"the stream clone holds the unsafe name {quoted(name)}")
        if wanted and files.size(name):
            raise BundleError(f"the stream clone holds {quoted(name)} twice")
        for piece in reader.pieces(size):
            if wanted:
                files.append(name, piece)
    return complaints


def strays(view: View) -> list[str]:
    """Revlogs that no changeset names. `verify` passes them over, and a later pull trusts them."""
    used = {name[:-2] for name in _revlog_names(view)}
    unused = (name for name in view.state.store.fncache() if name[:-2] not in used)
    return [f"no changeset uses {quoted(name)}" for name in sorted(unused)]


def _is_history(name: bytes) -> bool:
    """Caches and whatever else a server offers are dropped."""
    whole = (b"phaseroots", CHANGELOG, b"00changelog.d", MANIFEST, b"00manifest.d")
    return name in whole or name.startswith(b"data/")


def _is_safe(name: bytes) -> bool:
    if not name.startswith(b"data/"):
        return True
    return name.endswith((b".i", b".d")) and manifest.is_safe_path(name[len(b"data/") : -2])


def _revlog_names(view: View) -> list[bytes]:
    """From the manifests: both fncache and the changesets' lists of files may have gaps."""
    paths: set[bytes] = set()
    manifests = view.manifests()
    for batch in manifests.batches(range(len(manifests))):
        paths.update(manifest.paths_written(b"".join(manifests.unpack(batch))))
    return [*sorted(set(map(view.state.store.filelog_name, paths))), MANIFEST, CHANGELOG]
