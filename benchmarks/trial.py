"""One run of one scenario against one contender: all that a scenario has to work with."""

import os
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from . import servers, wire
from .programs import run
from .source import Source


@dataclass
class Trial:
    contender: str
    source: Source
    scratch: Path  # removed after the trial
    checking: bool  # whether to make the slow checks, which run once for each contender
    peak_memory: int = 0  # bytes, over the servers that it has started

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def empty_repository(self) -> Path:
        path = self.folder() / "repository"
        run("hg", "init", path)
        return path

    def full_repository(self) -> Path:
        """A copy of the source, so that nothing a server leaves in it helps a later trial."""
        return shutil.copytree(self.source.path, self.folder() / "repository")

    @asynccontextmanager
    async def serving(self, repository: Path) -> AsyncIterator[wire.Client]:
        """A client of a new server that has answered `capabilities` and nothing else."""
        os.sync()  # or a server that syncs would pay for writing out our preparations
        with servers.running(self.contender, repository, self.folder()) as server:
            async with wire.connect(server.url) as client:
                for _ in range(2 * servers.CORES):  # any of gunicorn's workers may be next
                    await client.handshake()
                yield client
            self.peak_memory = max(self.peak_memory, server.peak_memory())
