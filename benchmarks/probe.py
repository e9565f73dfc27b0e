"""Requests on a fixed schedule, so that a stall counts for its whole length.

Each is timed from when it was due. They come from a process of their own, which the benchmark's
other threads cannot hold up, and take turns on several connections, as separate clients would.
"""

import itertools
import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from .connection import Connection
from .programs import BenchmarkError

INTERVAL = 0.005
CONNECTIONS = 8

Outcome = tuple[list[float], set[bytes]]  # the waits, and the distinct answers


@contextmanager
def probing(url: str, requests: Iterator[bytes]) -> Iterator[Callable[[], Outcome]]:
    """Yields a function that ends the schedule. Enter this before starting any thread."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    end = context.RawValue("d", math.inf)

    waits: list[float] = []
    bodies: set[bytes] = set()

    def ask(connection: Connection, first: float) -> None:
        for due in itertools.count(first, CONNECTIONS * INTERVAL):
            if waits and due > end.value:
                break
            time.sleep(max(due - time.monotonic(), 0))
            bodies.add(connection.ask(next(requests)).body)
            waits.append(time.monotonic() - due)

    def probe() -> None:
        connections = [Connection(url).__enter__() for _ in range(CONNECTIONS)]  # until we exit
        for connection in connections:  # hg too has asked for the capabilities by then
            connection.ask(next(requests))
        writer.send("ready")
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            list(pool.map(ask, connections, itertools.count(time.monotonic(), INTERVAL)))
        writer.send((waits, bodies))

    def finish() -> Outcome:
        end.value = time.monotonic()
        try:
            return reader.recv()
        except EOFError:
            raise BenchmarkError("a request on the schedule failed") from None

    process = context.Process(target=probe, daemon=True)
    process.start()
    try:
        writer.close()
        reader.recv()
        yield finish
    finally:
        process.kill()
        process.join()
        reader.close()
