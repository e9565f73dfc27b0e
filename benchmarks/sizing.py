"""What a clone costs our server in CPU time and bytes: `python -m benchmarks.sizing` (Linux)."""

import shutil
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from . import servers, wire
from .connection import Connection
from .source import CACHE, SHAPES, generated, heads_of

RUNS = 3
CLONES = 200


def _cpu_seconds(server: servers.Server, work: Callable[[], object], times: int) -> float:
    before = server.cpu_seconds()
    for _ in range(times):
        work()
    return (server.cpu_seconds() - before) / times


def _measure(original: Path, scratch: Path) -> tuple[float, float, int]:
    repository = shutil.copytree(original, scratch / "root/repository")
    heads = heads_of(repository)
    with servers.running(servers.OURS, repository, scratch) as server:

        def clone() -> int:
            """The requests of `hg clone`, on a new connection."""
            with Connection(server.url, wire.ROOM) as connection:
                client = wire.Client(connection, server.url)
                client.handshake()
                connection.ask(client.discovery_request([]))
                return client.getbundle(heads).size

        return _cpu_seconds(server, clone, 1), _cpu_seconds(server, clone, CLONES), clone()


def main() -> None:
    CACHE.mkdir(exist_ok=True)
    original, samples = generated(SHAPES["usual"]), []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory(dir=CACHE, prefix="run-") as scratch:
            samples.append(_measure(original, Path(scratch)))
    built, cached, size = map(statistics.median, zip(*samples, strict=True))
    print(f"CPU: {built:.2f} s built, {cached * 1000:.1f} ms cached; {size / 1e6:.2f} MB sent")


if __name__ == "__main__":
    main()
