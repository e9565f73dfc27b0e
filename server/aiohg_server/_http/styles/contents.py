"""What both styles show, before it is written out. All of it blocks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from mimetypes import guess_type

from aiohg_storage._base import Rev, decode_name
from aiohg_storage._config import parse_bool
from aiohg_storage._history import real_files
from aiohg_storage._merge import is_binary
from aiohg_storage._query import (
    AnnotatedLine,
    FileVersion,
    annotate,
    file_patches,
    search,
)

from . import folders, logs
from .folders import Folder
from .question import Question, missing
from .versions import Version

_DIFF_SECONDS = 300  # which includes the time that the reader takes
_SPACE_OPTIONS = ("ignorews", "ignorewsamount", "ignorewseol", "ignoreblanklines")


def media_type(path: bytes) -> bytes:
    return (guess_type(decode_name(path))[0] or "application/octet-stream").encode()


def is_search(q: Question) -> bool:
    return "rev" in q.query and not q.node


def found(q: Question) -> tuple[str, list[Rev]]:
    """How the search was understood, and what it found."""
    result = search(q.view, q.typed(q.query["rev"]), q.deadline())
    return result.mode, list(islice(result.revs, q.count(q.web.max_changes)))


def log(q: Question, usual: int) -> tuple[Rev, list[Rev]]:
    top = q.rev()
    return top, logs.downwards(q.view, top, q.count(usual))


def diff(q: Question, old: Rev, new: Rev, path: bytes = b"") -> Iterator[list[bytes]]:
    """The lines for each file."""
    paths = (lambda each: each == path or each.startswith(path + b"/")) if path else None
    for patch in file_patches(q.view, old, new, paths, q.web.diff, q.deadline(_DIFF_SECONDS)):
        yield patch.lines()


def changed_file(q: Question) -> tuple[Rev, bytes, Version | None]:
    """There is no version of a file that the changeset removed."""
    path = q.path()
    rev = q.file_rev()
    version = q.version_at(rev, path)
    if version is None and path not in q.view.changeset(rev).files:
        raise q.not_there(rev, path)
    return rev, path, version


def folder(q: Question) -> tuple[Rev, Folder]:
    rev = q.rev()
    if (listed := folders.read(q.view, rev, q.path(needed=False))) is None:
        raise missing("path not found")
    return rev, listed


def file_or_folder(q: Question, real: bool = False) -> Version | tuple[Rev, Folder]:
    """With `real`, a largefile is found too, which can be read only `with_real_files`."""
    if not (path := q.path(needed=False)):
        return folder(q)
    rev = q.file_rev(or_changeset=q.asked.address.style == "json")
    if version := q.version_at(rev, real_files.tracked_path(q.view, rev, path) if real else path):
        return replace(version, path=path)
    if (listed := folders.read(q.view, rev, path)) is None:
        raise q.not_there(rev, path)
    return rev, listed


def annotated(q: Question, version: Version) -> list[AnnotatedLine]:
    view, path = q.view, version.path
    if is_binary(version.content()):
        filelog = view.filelog(path)
        first = filelog.index.linkrevs[filelog.rev(version.node)]
        rev = version.rev if first in view.excluded else min(first, version.rev)
        text = b"(binary:%s)" % media_type(path)
        return [AnnotatedLine(FileVersion(rev, path, version.node), 1, text)]
    options = q.web.annotate
    for key in _SPACE_OPTIONS:
        if key in q.query:
            wanted = parse_bool(decode_name(q.query[key])) is not False
            options = replace(options, **{key: wanted})
    return annotate(view, version.rev, path, options, q.deadline())
