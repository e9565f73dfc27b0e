"""A changeset's folders and files."""

from dataclasses import dataclass

from aiohg_storage import ContentUnavailableError, ManifestEntry, Node, UnknownRevisionError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._history import View, manifest, real_files
from aiohg_storage._merge import is_binary

from .text import link, readable

MAX_LOADED = 4 << 20  # a larger file is only linked to, as a revision can only be read whole
_MAX_SHOWN = 512 << 10
_MAX_LINES = 10_000
_MAX_ENTRIES = 2000


@dataclass(slots=True)
class Item:
    name: str
    link: str  # the whole path, percent-encoded
    kind: str  # folder, file, executable or symlink


@dataclass(slots=True)
class Folder:
    node: str
    path: str
    link: str
    entries: list[Item]
    next: str | None  # pass it as `after` for the rest
    kind: str = "folder"


@dataclass(slots=True)
class File:
    node: str
    path: str
    link: str
    kind: str
    size: int
    text: str | None
    omitted: str | None  # why there is no text: binary, large, or unavailable
    truncated: bool


def kind_of(entry: ManifestEntry) -> str:
    return "symlink" if entry.symlink else "executable" if entry.executable else "file"


def load_text(view: View, path: bytes, node: bytes) -> tuple[bytes, str | None]:
    """The content, or else why it cannot be shown."""
    if view.file_size(path, node) > MAX_LOADED:
        return b"", "large"
    try:
        content = view.file_content(path, node)
    except ContentUnavailableError:
        return b"", "unavailable"
    return content, "binary" if is_binary(content) else None


def at(view: View, rev: Rev, path: bytes, after: bytes = b"") -> Folder | File:
    tracked, view = view, real_files.with_real_files(view)
    text, node = view.manifest_text(rev), view.node(rev).hex()
    entry = manifest.find(text, path) if path else None
    if path and not entry and view is not tracked:  # a standin, by its own name
        entry = manifest.find(tracked.manifest_text(rev), path)
    if entry:
        content, omitted = load_text(view, path, entry.node)
        shown = content
        if len(content) > _MAX_SHOWN or content.count(b"\n") > _MAX_LINES:
            lines = content[:_MAX_SHOWN].split(b"\n")
            whole = b"".join(line + b"\n" for line in lines[:-1][:_MAX_LINES])
            shown = whole or lines[0].decode("utf-8", "ignore").encode()
        size = view.file_size(path, entry.node) if omitted == "large" else len(content)
        about = node, readable(path), link(path), kind_of(entry), size
        return File(
            *about, None if omitted else readable(shown), omitted, len(shown) < len(content)
        )
    entries, last = _list(text, path + b"/" if path else b"", after)
    if path and not (entries or after):
        raise UnknownRevisionError(f"there is no file {quoted(path)} in revision {node[:12]}")
    entries.sort(key=lambda item: item.kind != "folder")
    return Folder(node, readable(path), link(path), entries, link(last) if last else None)


def _list(text: bytes, prefix: bytes, after: bytes) -> tuple[list[Item], bytes | None]:
    """A manifest is sorted, so each folder's contents can be stepped over."""
    entries: list[Item] = []
    while True:
        # In byte order, "0" follows "/", and "\1" is the least that can follow a name.
        start = after[:-1] + b"0" if after.endswith(b"/") else after and after + b"\1"
        offset = manifest.seek(text, prefix + start)
        if offset == len(text) or not text.startswith(prefix, offset):
            return entries, None
        if len(entries) == _MAX_ENTRIES:
            return entries, after
        path, node, flag = next(manifest.lines_in(text, offset, len(text)))
        name, slash, _ = path[len(prefix) :].partition(b"/")
        kind = "folder" if slash else kind_of(ManifestEntry(Node(node), flag))
        entries.append(Item(readable(name), link(prefix + name), kind))
        after = name + slash
