"""Prometheus metrics. No label holds the name of a repository or a user."""

import os
import time
from collections.abc import Callable

MULTIPROCESS_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120)


class Metrics:
    def __init__(self) -> None:
        # Imported late: the library decides then, by that variable, whether workers share values.
        from prometheus_client import CollectorRegistry, Counter, Histogram

        self._registry = registry = CollectorRegistry()

        def counter(name: str, about: str, *labels: str) -> Counter:
            return Counter(f"aiohg_{name}", about, labels, registry=registry)

        def histogram(name: str, about: str, *labels: str) -> Histogram:
            return Histogram(f"aiohg_{name}", about, labels, registry=registry, buckets=_BUCKETS)

        self._requests = counter("requests", "Requests answered.", "command", "status")
        self._latency = histogram("request_duration_seconds", "Time to answer.", "command")
        self._sent = counter("sent_bytes", "Bytes in the bodies of replies.")
        self._received = counter("received_bytes", "Bytes in the bodies of requests.")
        self.cache = counter("cache_requests", "Bundles served: hit, tail or miss.", "outcome")
        self.lock_wait = histogram("lock_wait_seconds", "Time that pushes waited for the lock.")
        self.pushes = counter("pushes", "Pushes that changed a repository.")
        self.refused_pushes = counter("refused_pushes", "Pushes refused.", "reason")
        self.mirror_failures = counter("mirror_failures", "Failed attempts to follow the primary.")
        for outcome in ("hit", "tail", "miss"):
            self.cache.labels(outcome)
        for reason in ("access", "race", "invalid", "policy", "limit", "unavailable"):
            self.refused_pushes.labels(reason)
        self._children: dict[tuple[str, int], tuple[Counter, Histogram]] = {}

    def observe(self, command: str, status: int, seconds: float, received: int, sent: int) -> None:
        if (children := self._children.get((command, status))) is None:
            children = self._requests.labels(command, status), self._latency.labels(command)
            self._children[command, status] = children
        children[0].inc()
        children[1].observe(seconds)
        self._sent.inc(sent)
        if received:
            self._received.inc(received)

    def render(self, last_synced: Callable[[], float] | None) -> bytes:
        """Summed over the workers. Blocks."""
        from prometheus_client import CollectorRegistry, generate_latest, multiprocess

        registry = self._registry
        if MULTIPROCESS_VARIABLE in os.environ:
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        text = generate_latest(registry)
        if last_synced is not None:  # worked out now, so that it grows even if mirroring is stuck
            name = "aiohg_mirror_lag_seconds"
            text += (
                f"# HELP {name} Time since this mirror last matched its primary.\n"
                f"# TYPE {name} gauge\n{name} {max(time.time() - last_synced(), 0):.3f}\n"
            ).encode()
        return text
