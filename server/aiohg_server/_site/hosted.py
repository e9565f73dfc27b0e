"""A repository with a name, and what a worker remembers of it."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from hashlib import sha256

from aiohg_storage import AiohgError, ConfigError, RefusedError, RepositoryNotFoundError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._history import Engine, State, censorship
from aiohg_storage._store import disk, lock, requirements

from .._base.errors import AccessError
from .._base.settings import Settings, hgrc_paths
from .policy import Policy

log = logging.getLogger("aiohg.server")

_RECOVERY_INTERVAL = 1.0  # a writer can die without changing anything that we watch


class Hosted:
    """Its hgrc can be read, and obeyed, even if the repository cannot be opened."""

    def __init__(self, name: str, path: str, root: str, settings: Settings) -> None:
        self.name = name
        self.path = path
        self.rank = 0  # its place in a --web-conf file's order
        self._settings = settings
        self._root = root
        self._pushing = asyncio.Lock()
        self._engine: Engine | None = None
        self._policy: tuple[Policy, Hgrc] | None = None
        self._next_recovery = 0.0
        self._censored: tuple[object, int, frozenset[bytes]] = None, 0, frozenset()

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = Engine(self.path, list(map(str, hgrc_paths(self._settings))))
        source, root = os.fsdecode(self._engine.store.source_dir), self._root
        if os.path.commonpath([root, source]) != root:
            self._engine = None
            raise RefusedError("the repository shares the store of one outside the server's ROOT")
        return self._engine

    def nested(self, folder: str) -> "Hosted":
        """A repository in this one's working directory, whether or not it is served by name."""
        path = os.path.realpath(os.path.join(self.path, folder))
        if not (
            path.startswith(os.path.realpath(self.path) + "/") and os.path.isdir(f"{path}/.hg")
        ):
            raise RepositoryNotFoundError(
                f"the subrepository {quoted(folder)} is not on the server"
            )
        return Hosted(f"{self.name}/{folder}", path, self._root, self._settings)

    def current(self) -> tuple[Policy, State] | None:
        """Both, if a few `stat` calls show that neither has changed."""
        if self._engine is None or (policy := self._current_policy()) is None or policy.withdrawn:
            return None
        if (now := time.monotonic()) > self._next_recovery:
            self._next_recovery = now + _RECOVERY_INTERVAL
            if self._engine.may_need_recovery():
                return None
        state = self._engine.current_state()
        servable = state is not None and requirements.NARROW not in state.store.requirements
        return (policy, state) if state is not None and servable else None

    def _current_policy(self) -> Policy | None:
        if self._policy is None:
            return None
        policy, hgrc = self._policy
        try:
            return policy if list(map(disk.glance, hgrc.sources)) == hgrc.stamps else None
        except OSError:
            return None

    def stamps_of(self, policy: Policy) -> object | None:
        """Those of the files that it was read from. None if it has been replaced since."""
        loaded = self._policy
        return (loaded[1].sources, loaded[1].stamps) if loaded and loaded[0] is policy else None

    def load_policy(self, quietly: bool = False) -> Policy:
        if (policy := self._current_policy()) is None:
            try:
                policy, _ = self._policy = Policy.load(self.path, self._settings)
            except ConfigError as error:
                if not quietly:
                    log.error("%s is closed: %s", self.name, error)
                raise AccessError(f"the repository is closed: {error}") from None
        if policy.withdrawn:
            raise RepositoryNotFoundError(f"there is no repository at {quoted(self.name)}")
        return policy

    def recover(self) -> None:
        """Clean up after a dead writer. If that fails, readers still see the committed state."""
        engine = self.engine
        try:
            if engine.recover_if_abandoned():
                log.warning("%s: undid a transaction that was left unfinished", self.name)
        except AiohgError as error:
            log.error("%s: cannot recover: %s", self.name, error)

    def load_state(self) -> State:
        state = self.engine.state()
        requirements.check_servable(state.store.requirements)
        state.changelog.index.map_nodes()  # or `known` would do it on the event loop
        return state

    def censorship_digest(self) -> str:
        """Empty if nothing is censored. The first call reads every file's index. Blocks."""
        store, now = self.engine.store, time.time_ns()
        seen, since, nodes = self._censored
        if seen is not store or nodes:  # which a strip may have removed again
            since, nodes = 0, frozenset()
        nodes = nodes.union(*filter(None, censorship.censored_since(store, since)))
        self._censored = store, now, nodes
        return sha256(b"".join(sorted(nodes))).hexdigest()[:24] if nodes else ""

    @asynccontextmanager
    async def push_turn(self, timeout: float) -> AsyncIterator[float]:
        """Queue here, holding no thread. Yields the time by which the real lock must be had."""
        deadline = time.monotonic() + timeout
        try:
            async with asyncio.timeout(timeout):
                await self._pushing.acquire()
        except TimeoutError:
            raise lock.busy(self.engine.store) from None
        try:
            yield deadline
        finally:
            self._pushing.release()
