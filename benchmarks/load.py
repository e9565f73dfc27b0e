"""Scenarios with many requests in flight: a storm of clones, and discovery at full speed."""

import itertools
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from . import probe, servers, wire
from .connection import Answer, Connection
from .programs import BenchmarkError, progress
from .rows import PER_SECOND, SECONDS, Figures, Row
from .source import Source
from .trial import Trial

CLONES = 32
CONNECTIONS = 8
WARM_SECONDS, DISCOVERY_SECONDS = 0.3, 1.5
QUESTIONS = 500

STORM_TIME = Row(f"{CLONES} clones at once from cold", SECONDS, "faster", 40)
STORM_P99 = Row("Discovery's p99 meanwhile", SECONDS, "under", 0.025)
DISCOVERY_RATE = Row("Discovery, requests a second", PER_SECOND, "faster", 40)


def _questions(client: wire.Client, source: Source) -> Iterator[bytes]:
    """Requests that differ, each about one node that the server has and one that it lacks."""
    nodes = source.nodes[-QUESTIONS:]
    return itertools.cycle([client.discovery_request([node, node[::-1]]) for node in nodes])


def _check_discovery(source: Source, bodies: set[bytes]) -> None:
    for body in bodies:
        heads, _, known = body.decode(errors="replace").partition(";")
        if sorted(heads.split()) != source.heads or known != "10":
            raise BenchmarkError(f"a wrong answer to discovery: {body[:200]!r}")


def discovery(trial: Trial) -> Figures:
    bodies = set()
    with trial.serving(trial.full_repository()) as client, ExitStack() as stack:
        questions = _questions(client, trial.source)
        connections = [stack.enter_context(Connection(client.url)) for _ in range(CONNECTIONS)]
        for seconds in (WARM_SECONDS, DISCOVERY_SECONDS):
            started, count = time.perf_counter(), CONNECTIONS
            for connection in connections:
                connection.send(next(questions))
            while time.perf_counter() - started < seconds:
                for connection in connections:
                    bodies.add(connection.receive().body)
                    connection.send(next(questions))
                count += CONNECTIONS
            bodies.update(connection.receive().body for connection in connections)
            rate = count / (time.perf_counter() - started)
    _check_discovery(trial.source, bodies)
    return {DISCOVERY_RATE: rate}


def storm(trial: Trial) -> Figures:
    """A peer takes minutes, so it runs once, and only until it has lost to another peer."""
    patience = math.inf
    if trial.contender != servers.OURS:
        if trial.run > 1:
            return {}
        earlier = trial.earlier.get(STORM_TIME, {})
        peers = [min(times) for name, times in earlier.items() if name != servers.OURS]
        patience = min(peers, default=math.inf)
    with trial.serving(trial.full_repository()) as client, ExitStack() as stack:
        request = client.getbundle_request(trial.source.heads)
        questions = _questions(client, trial.source)
        rooms = [wire.ROOM, *[1 << 18] * (CLONES - 1)]
        cloners = [stack.enter_context(Connection(client.url, room)) for room in rooms]
        finish_probing = stack.enter_context(probe.probing(client.url, questions))
        pool = stack.enter_context(ThreadPoolExecutor(CLONES))
        over = False

        def clone(connection: Connection) -> tuple[Answer, float]:
            connection.send(request)
            if over:
                connection.interrupt()
            return connection.receive(keep=connection is cloners[0]), time.perf_counter()

        started = time.perf_counter()
        try:
            clones = [pool.submit(clone, connection) for connection in cloners]
            if wait(clones, None if patience == math.inf else patience).not_done:
                progress(f"    stopped after {patience:.1f} s: the other peer is faster")
                return {}
            waits, bodies = finish_probing()
        finally:
            over = True
            for connection in cloners:
                connection.interrupt()
        answers, ends = zip(*(future.result() for future in clones), strict=True)
    if len(sizes := {answer.size for answer in answers}) > 1:
        raise BenchmarkError(f"the same request got answers of {sorted(sizes)} bytes")
    trial.check_clone(answers[0], "02")
    _check_discovery(trial.source, bodies)
    waits.sort()
    median = SECONDS.show(waits[len(waits) // 2])
    progress(f"    {len(waits)} discovery requests meanwhile, median {median}")
    return {STORM_TIME: max(ends) - started, STORM_P99: waits[math.ceil(0.99 * len(waits)) - 1]}
