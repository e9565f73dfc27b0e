"""One run of one scenario against one contender: all that a scenario has to work with."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from . import servers, wire
from .connection import Answer, Connection
from .programs import progress, run
from .rows import Samples
from .servers import Server
from .source import Source


@dataclass
class Trial:
    contender: str
    source: Source
    scratch: Path  # removed after the trial
    checking: bool  # whether to make the slow checks, which run once for each contender
    run: int  # from 1
    earlier: Samples
    peak_memory: int = 0  # bytes, over the servers that it has started
    started: list[Server] = field(default_factory=list)

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def empty_repository(self) -> Path:
        path = self.folder() / "repository"
        run("hg", "init", path)
        return path

    def full_repository(self) -> Path:
        """A copy of the source, so that nothing a server leaves in it helps a later trial."""
        return shutil.copytree(self.source.path, self.folder() / "repository")

    def check_clone(self, answer: Answer, version: str, heads: list[str] | None = None) -> None:
        if answer.cache:
            progress(f"    X-Cache: {answer.cache}")
        bundle = wire.bundle_in(answer, version)
        if self.checking:
            self.source.check_bundle(bundle, heads)

    def check_repository(self, repository: Path, heads: list[str] | None = None) -> None:
        check = self.source.check_repository if self.checking else self.source.check_heads
        check(repository, heads)

    @contextmanager
    def serving(self, repository: Path, **variables: str) -> Iterator[wire.Client]:
        """A client of a new server that has answered `capabilities` and nothing else."""
        os.sync()  # or a server that syncs would pay for writing out our preparations
        with servers.running(self.contender, repository, self.folder(), **variables) as server:
            self.started.append(server)
            with Connection(server.url, wire.ROOM) as connection:
                client = wire.Client(connection, server.url)
                for _ in range(2 * servers.CORES):  # any of gunicorn's workers may be next
                    client.handshake()
                yield client
            self.peak_memory = max(self.peak_memory, server.peak_memory())
