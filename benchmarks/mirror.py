"""How soon a push shows on a mirror that follows its primary through NATS."""

import itertools
import json
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import servers, wire
from .commits import commits
from .connection import Connection
from .programs import BenchmarkError, find, progress
from .rows import SECONDS, Figures, Row
from .trial import Trial

PUSHES = 20
PATIENCE = 600
PAUSE = 0.002

DELAY = Row(f"A push shows on a mirror, with NATS, slowest of {PUSHES}", SECONDS, "under", 1)


def _wait_until(condition: Callable[[], bool], what: str) -> float:
    started = time.perf_counter()
    while not condition():
        if time.perf_counter() - started > PATIENCE:
            raise BenchmarkError(f"gave up waiting for {what}")
        time.sleep(PAUSE)
    return time.perf_counter() - started


@contextmanager
def _nats(folder: Path) -> Iterator[str]:
    command = [find("nats-server"), "-js", "-a", "127.0.0.1", "-p", "-1", "-sd", folder]
    with subprocess.Popen([*command, "--ports_file_dir", folder, "-l", folder / "log"]) as process:
        try:
            ports = folder / f"nats-server_{process.pid}.ports"
            _wait_until(lambda: ports.exists() and ports.read_text().endswith("}"), "NATS")
            yield json.loads(ports.read_text())["nats"][0]
        finally:
            process.terminate()


def delay(trial: Trial) -> Figures:
    """From the acknowledgement until the mirror's discovery knows the new head."""
    if trial.contender != servers.OURS:
        return {}
    repository, copy = trial.full_repository(), trial.folder() / "repository"
    line = list(itertools.islice(commits(trial.source), 1 + PUSHES))
    with ExitStack() as stack:
        nats = stack.enter_context(_nats(trial.folder()))
        primary = stack.enter_context(trial.serving(repository, AIOHG_NATS=nats))
        source = primary.url.removesuffix(repository.name)
        settings = {"AIOHG_NATS": nats, "AIOHG_MIRROR_OF": source, "AIOHG_MIRROR_INTERVAL": "1h"}
        mirror = stack.enter_context(
            servers.running(servers.OURS, copy, trial.folder(), **settings)
        )
        _wait_until((copy / ".hg").exists, "the mirror's first copy")
        connection = stack.enter_context(Connection(mirror.url))
        reader = wire.Client(connection, mirror.url)
        reader.handshake()
        asking = reader.discovery_request([])

        def shown(heads: list[str]) -> bool:
            return sorted(connection.ask(asking).body.decode().partition(";")[0].split()) == heads

        times = []
        for commit in line:
            bundle = wire.push_bundle(commit.changegroup, "02", commit.heads, commit.old_heads)
            primary.unbundle(bundle)
            times.append(_wait_until(lambda heads=commit.heads: shown(heads), "the mirror"))
    first, *times = times
    progress(f"    the first push, which is not counted: {SECONDS.show(first)}")
    progress(f"    the median: {SECONDS.show(statistics.median(times))}")
    trial.check_repository(copy, line[-1].heads)
    return {DELAY: max(times)}
