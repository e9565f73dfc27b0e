"""The files and revisions that a command's arguments name."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from aiohg_storage import Repository, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import quoted
from aiohg_storage._config import patterns
from aiohg_storage._history import View, engine_of, lookup
from aiohg_storage._policy import is_plain

from .._transport.config import read_hgrc
from .common import tracked_path
from .encoding import from_local

_REVSET = re.compile(r"[()^~%|&!+:'\"]|\.\.|\s(?:and|or|-)\s|^not\s")


class Pattern(NamedTuple):
    text: str  # as typed
    path: bytes | None  # if it simply names a file or a directory
    matches: Callable[[bytes], object]


class Selection:
    """With no patterns, it holds every path."""

    def __init__(self, repository: Repository, names: Iterable[str]) -> None:
        self.patterns = [_pattern(repository, name) for name in _expanded(names)]

    def __contains__(self, path: bytes) -> bool:
        return not self.patterns or any(pattern.matches(path) for pattern in self.patterns)

    def unmatched(self, paths: Iterable[bytes]) -> list[Pattern]:
        known = list(paths)
        return [pattern for pattern in self.patterns if not any(map(pattern.matches, known))]


def _expanded(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        kind, text = patterns.split(name, "relpath")
        if kind not in ("listfile", "listfile0"):
            yield name
            continue
        content = Path(text).read_bytes()
        lines = list(
            filter(None, content.splitlines() if kind == "listfile" else content.split(b"\0"))
        )
        if not lines:
            raise UnknownRevisionError(f"{quoted(name)} lists no files")
        yield from map(os.fsdecode, lines)


def _pattern(repository: Repository, name: str) -> Pattern:
    kind, text = patterns.split(name, "relpath")
    raw = tracked_path(repository, text) if kind in ("relpath", "glob") else os.fsencode(text)
    is_plain = kind in ("relpath", "path", "filepath")
    path = os.path.normpath(raw) if is_plain else None
    return Pattern(name, b"" if path == b"." else path, patterns.matcher(kind, raw))


def revision_name(repository: Repository, text: str) -> str:
    name = from_local(text)
    if is_plain("revsetalias"):
        return name
    for part in {name, *name.split(":")}.intersection(read_hgrc(repository).section("revsetalias")):
        raise UnsupportedError(f"{quoted(part)} is a [revsetalias], which is not supported")
    return name


def refuse_revset(view: View, name: str) -> None:
    """Say so if this is a query, which would otherwise pass for a misspelt name."""
    try:
        lookup(view, name)
    except UnknownRevisionError as error:
        if _REVSET.search(name):
            raise UnknownRevisionError(f"{error} (revsets are not supported)") from None
        raise


def one_revision(repository: Repository, text: str) -> str:
    name = revision_name(repository, text)
    if _REVSET.search(name):
        refuse_revset(engine_of(repository).state().visible, name)
    return name
