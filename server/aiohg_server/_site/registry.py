"""From URL paths to the repositories under ROOT.

A repository is opened when first asked for, and the most recently used stay in memory.
"""

import logging
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from aiohg_storage import AiohgError, RepositoryNotFoundError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc

from .._base.settings import Settings, hgrc_paths
from .hosted import Hosted
from .mirrored import is_mirrored
from .web import Web

log = logging.getLogger("aiohg.server")

_MAX_DEPTH = 64


class Registry:
    keeps_order = False  # whether `Hosted.rank` says more than the names do

    def __init__(self, settings: Settings, root: str | os.PathLike[str]) -> None:
        self.root = os.path.realpath(root)
        self._settings = settings
        self._open: OrderedDict[str, Hosted] = OrderedDict()
        self._lock = threading.Lock()
        self._explained: dict[str, str] = {}

    def web(self) -> Web:
        """What the files that all repositories share say. Blocks."""
        try:
            return Web.read(Hgrc(hgrc_paths(self._settings), trust_all=True))
        except AiohgError:  # which closes every repository, with the cause
            return Web.read(Hgrc())

    def base_url(self) -> str:
        """Where clients find the site, if it is not where their requests arrive."""
        return ""

    def faults(self) -> list[str]:
        """Why some repositories that have been come across are not served."""
        return list(self._explained.values())

    def folder_at(self, path: str) -> str:
        """The folder whose list of repositories is at a path."""
        return path

    def name_at(self, path: str) -> str | None:
        """That of the repository which lies at a real path, if it is served. Blocks."""
        name = os.path.relpath(path, self.root) if path != self.root else ""
        return name if is_servable_name(name) and self._repository_path(name) else None

    def cached(self, name: str) -> Hosted | None:
        with self._lock:
            if (hosted := self._open.get(name)) is not None:
                self._open.move_to_end(name)
            return hosted

    def resolve(self, segments: Sequence[str]) -> tuple[Hosted, Sequence[str]]:
        """The innermost repository on a path, and the rest of the path. Blocks."""
        for depth in range(self._reachable_depth(segments), -1, -1):
            name = "/".join(segments[:depth])
            if path := self._repository_path(name):
                return self._host(name, path), segments[depth:]
        raise RepositoryNotFoundError(f"there is no repository at {quoted('/'.join(segments))}")

    def scan(self, after: str | None = None, under: str = "") -> Iterator[Hosted]:
        """Every repository, in order of name, without opening any or disturbing the cache. Blocks.

        Like hgweb's `*`, it does not search a repository's working directory. Those nested there
        are served all the same. A mirror's copies are searched, as one that the primary has
        withdrawn stays in place, where a folder of others may follow it.
        """
        names, seen = [], set()
        waiting = [under] if is_servable_name(under) else []
        while waiting:
            name = waiting.pop()
            folder = f"{self.root}/{name}"
            if os.path.isdir(f"{folder}/.hg"):
                names.append(name)
                if self._settings.mirror_of is None and not is_mirrored(folder):
                    continue
            if (real := os.path.realpath(folder)) not in seen and self.contains(real):
                seen.add(real)
                with suppress(OSError), os.scandir(folder) as entries:
                    children = (e.name for e in entries if e.is_dir() and e.name[0] != ".")
                    waiting += (f"{name}/{child}".lstrip("/") for child in children)
        for name in sorted(names):
            listed = (after is None or name > after) and is_servable_name(name)
            if listed and (path := self._repository_path(name)):
                yield self._peek(name, path)

    def _peek(self, name: str, path: str) -> Hosted:
        known = self._open.get(name)
        if known and known.path == path:
            return known
        return Hosted(name, path, self.root, self._settings)

    def _reachable_depth(self, segments: Sequence[str]) -> int:
        path = self.root
        for depth, segment in enumerate(segments[:_MAX_DEPTH]):
            path = os.path.join(path, segment)
            if not is_plain_segment(segment) or not os.path.isdir(path):
                return depth
        return min(len(segments), _MAX_DEPTH)

    def _repository_path(self, name: str) -> str | None:
        path = os.path.realpath(os.path.join(self.root, name))
        hg_dir = os.path.join(path, ".hg")
        inside = all(map(self.contains, (path, hg_dir, os.path.join(hg_dir, "store"))))
        if not os.path.isdir(hg_dir):
            return None
        # By its real path, as a link to a folder above it gives it names without end.
        if not inside and path not in self._explained:
            self._explained[path] = f"{quoted(name)} is not served: a symlink leads it out of ROOT"
            log.warning("%s", self._explained[path])
        return path if inside else None

    def contains(self, path: str) -> bool:
        """Whether a path stays under ROOT once its symlinks are followed."""
        return os.path.commonpath([self.root, os.path.realpath(path)]) == self.root

    def _host(self, name: str, path: str) -> Hosted:
        with self._lock:
            hosted = self._open.pop(name, None)
            if hosted is None or hosted.path != path:
                hosted = Hosted(name, path, self.root, self._settings)
            self._open[name] = hosted
            while len(self._open) > self._settings.max_open_repositories:
                self._open.popitem(last=False)
            return hosted

    def is_direct(self, hosted: Hosted) -> bool:
        """Whether the name reaches the repository without a symlink, which could be moved."""
        return hosted.path == (os.path.join(self.root, hosted.name) if hosted.name else self.root)


def is_plain_segment(segment: str) -> bool:
    reserved = segment.lower() in ("", ".", "..", ".hg") or segment.lower().startswith(".aiohg")
    return not reserved and not {"/", "\0"} & set(segment)


def is_servable_name(name: str) -> bool:
    """Whether a repository of this name could be reached. `/-/` is the server's own."""
    segments = name.split("/")
    plain = (
        len(segments) <= _MAX_DEPTH and segments[0] != "-" and all(map(is_plain_segment, segments))
    )
    return plain or not name
