"""Raw files, patches and archives. None of them can run as a page."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple
from urllib.parse import quote

from aiohg_storage import RefusedError, RepositoryNotFoundError
from aiohg_storage._base import Rev, decode_name, encode_name
from aiohg_storage._exchange import in_blocks
from aiohg_storage._history import View, manifest, real_files
from aiohg_storage._merge import is_binary
from aiohg_storage._query import export

from ..._browse import archives, changesets, log, subrepositories
from ..._browse.text import readable
from ..._site.rights import Right
from ..._site.served import Served
from .address import Asked
from .render import DOWNLOAD_HEADERS

_ENDINGS = {b"gz": ".tar.gz", b"bz2": ".tar.bz2", b"zip": ".zip"}  # by `type`, in old addresses


class Download(NamedTuple):
    blocks: Iterator[bytes]
    headers: dict[str, str]  # which are complete once the first block is there


def _named(name: str, use: str = "attachment") -> dict[str, str]:
    plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    value = f"{use}; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Disposition": value}


def _text_type(sample: bytes) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "text/plain; charset=iso-8859-1"
    return "text/plain; charset=utf-8"


def raw_file(view: View, name: str, path: bytes) -> Download:
    headers = dict(DOWNLOAD_HEADERS)

    def blocks() -> Iterator[bytes]:
        real = real_files.with_real_files(view)
        size, content = real.file_blocks(path, real.file_entry(log.find(view, name), path).node)
        first = next(content, b"")
        headers.update({"Content-Length": str(size), "Content-Type": _text_type(first)})
        if is_binary(first):
            headers["Content-Type"] = "application/octet-stream"
        use = "attachment" if is_binary(first) else "inline"
        headers.update(_named(readable(path.rpartition(b"/")[2]), use))
        yield from chain([first], content)

    return Download(blocks(), headers)


def raw_changeset(view: View, name: str, path: bytes) -> Download:
    def blocks() -> Iterator[bytes]:
        yield from in_blocks(
            export(view, changesets.find_real(view, name), [path] if path else None)
        )

    return Download(blocks(), {**DOWNLOAD_HEADERS, "Content-Type": _text_type(b"")})


def archive(asked: Asked) -> Download:
    """Named as hgweb names it, for packagers' scripts go into that folder. Blocks."""
    repository, address = asked.repository, asked.address
    name = address.revision
    if not name.endswith(tuple(archives.MEDIA_TYPES)):
        name += _ENDINGS.get(address.query.get("type", b""), "")
    ending = next((ending for ending in archives.MEDIA_TYPES if name.endswith(ending)), None)
    if ending is None:
        raise RepositoryNotFoundError(
            f"an archive ends in one of {', '.join(archives.MEDIA_TYPES)}"
        )
    view, policy, key = repository.view, repository.policy, name.removesuffix(ending)
    if ending not in policy.offer.archives:
        raise RefusedError(f"this repository offers no {ending} archives (web.allow-archive)")
    rev = changesets.find_real(view, key)
    title = (policy.web.name or repository.name or repository.hosted.path).rpartition("/")[2]
    version = encode_name(key.replace("%2F", "/"))
    if key == "tip" or not manifest.is_safe_path(version):
        version = view.node(rev).short.encode()
    stem = re.sub(rb"\W+", b"-", encode_name(title)) + b"-" + version
    headers = {**DOWNLOAD_HEADERS, **_named(readable(stem) + ending)}
    headers["Content-Type"] = archives.MEDIA_TYPES[ending]
    trees = list(_trees(asked, repository, rev, b""))
    blocks = archives.archive(trees, ending, stem, address.path, policy.offer.archive_metadata)
    return Download(blocks, headers)


def _trees(asked: Asked, repository: Served, rev: Rev, prefix: bytes) -> Iterator[archives.Tree]:
    yield archives.Tree(prefix, repository.view, rev)
    if asked.repository.policy.web.archive_subrepos:
        for folder, node in subrepositories.pinned(repository.view, rev):
            hosted = repository.hosted.nested(decode_name(folder))
            asked.rights.require(asked.visit.caller, policy := hosted.load_policy(), Right.PULL)
            inner = Served(hosted, policy, hosted.load_state())
            yield from _trees(asked, inner, inner.view.rev(node), prefix + folder + b"/")
