"""From URL paths to the repositories under ROOT.

Nothing is scanned at start-up. A repository is opened when first asked for, and the most
recently used stay in memory.
"""

import asyncio
import os
import threading
from collections import OrderedDict
from collections.abc import Sequence

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._errors import quoted
from aiohg_storage._hgrc import Hgrc
from aiohg_storage._history.engine import Engine
from aiohg_storage._history.view import State
from aiohg_storage._store import disk

from ._policy import Policy
from ._settings import Settings

_MAX_DEPTH = 64


class Hosted:
    """A repository with a name. Its hgrc can be read, and obeyed, even if it cannot be opened."""

    def __init__(self, name: str, path: str) -> None:
        self.name = name
        self.path = path
        self.push_turn = asyncio.Lock()  # so that waiting pushes hold no thread
        self._engine: Engine | None = None
        self._policy: tuple[Policy, list[str], list[disk.Stamp | None]] | None = None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = Engine(self.path)
        return self._engine

    def current(self) -> tuple[Policy, State] | None:
        """Both, if a few `stat` calls show that neither has changed."""
        if self._engine is None or (policy := self._current_policy()) is None:
            return None
        state = self._engine.current_state()
        return None if state is None else (policy, state)

    def _current_policy(self) -> Policy | None:
        if self._policy is None:
            return None
        policy, sources, stamps = self._policy
        return policy if list(map(disk.stamp, sources)) == stamps else None

    def load_policy(self) -> Policy:
        if (policy := self._current_policy()) is None:
            hgrc = Hgrc([os.path.join(self.path, ".hg", "hgrc")])
            policy = Policy.from_hgrc(hgrc)
            self._policy = policy, hgrc.sources, hgrc.stamps
        return policy

    def load_state(self) -> State:
        state = self.engine.state()
        state.changelog.index.map_nodes()  # or `known` would do it on the event loop
        return state


class Registry:
    def __init__(self, settings: Settings) -> None:
        self.root = os.path.realpath(settings.root)
        self._capacity = settings.max_open_repositories
        self._open: OrderedDict[str, Hosted] = OrderedDict()
        self._lock = threading.Lock()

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
        return path if inside and os.path.isdir(hg_dir) else None

    def contains(self, path: str) -> bool:
        """Whether a path stays under ROOT once its symlinks are followed."""
        return os.path.commonpath([self.root, os.path.realpath(path)]) == self.root

    def _host(self, name: str, path: str) -> Hosted:
        with self._lock:
            hosted = self._open.pop(name, None)
            if hosted is None or hosted.path != path:
                hosted = Hosted(name, path)
            self._open[name] = hosted
            while len(self._open) > self._capacity:
                self._open.popitem(last=False)
            return hosted

    def is_direct(self, hosted: Hosted) -> bool:
        """Whether the name reaches the repository without a symlink, which could be moved."""
        return hosted.path == (os.path.join(self.root, hosted.name) if hosted.name else self.root)


def is_plain_segment(segment: str) -> bool:
    return segment.lower() not in ("", ".", "..", ".hg") and not {"/", "\0"} & set(segment)
