"""Prometheus metrics. No label holds the name of a repository or a user."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import TYPE_CHECKING, Self

from .tally import Key, Tally

if TYPE_CHECKING:
    from prometheus_client import Metric

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120)
_BOUNDS = (*(str(float(bound)) for bound in _BUCKETS), "+Inf")


class _Series:
    """A counter or a histogram, with the values of its labels."""

    def __init__(self, tally: Tally, key: Key) -> None:
        self._tally = tally
        self._key = key

    def labels(self, *values: str) -> Self:
        return type(self)(self._tally, self._key + values)

    def inc(self, amount: float = 1) -> None:
        self._tally.add(self._key, amount)

    def observe(self, value: float) -> None:
        self._tally.add(self._key, value)
        self._tally.add((*self._key, _BOUNDS[bisect_left(_BUCKETS, value)]), 1)


class Metrics:
    def __init__(self, workers: int = 1) -> None:
        self._tally = Tally(workers)
        self._families: list[tuple[str, str, str, Key]] = []

        def family(kind: str, name: str, about: str, labels: Key) -> _Series:
            self._families.append((kind, name, about, labels))
            series = _Series(self._tally, (name,))
            if not labels:
                series.inc(0)
            return series

        def counter(name: str, about: str, *labels: str) -> _Series:
            return family("counter", name, about, labels)

        def histogram(name: str, about: str, *labels: str) -> _Series:
            return family("histogram", name, about, labels)

        self._requests = counter("requests", "Requests answered.", "command", "status")
        self._latency = histogram("request_duration_seconds", "Time to answer.", "command")
        self._sent = counter("sent_bytes", "Bytes in the bodies of replies.")
        self._received = counter("received_bytes", "Bytes in the bodies of requests.")
        self.cache = counter("cache_requests", "Bundles served: hit, tail or miss.", "outcome")
        self.lock_wait = histogram("lock_wait_seconds", "Time that pushes waited for the lock.")
        self.pushes = counter("pushes", "Pushes that changed a repository.")
        self.refused_pushes = counter("refused_pushes", "Pushes refused.", "reason")
        self.mirror_failures = counter("mirror_failures", "Failed attempts to follow the primary.")
        self.webhooks = counter("webhook_attempts", "Attempts to deliver a webhook.", "outcome")
        for outcome in ("delivered", "failed"):
            self.webhooks.labels(outcome).inc(0)
        for outcome in ("hit", "tail", "miss"):
            self.cache.labels(outcome).inc(0)
        for reason in ("access", "race", "invalid", "policy", "limit", "unavailable"):
            self.refused_pushes.labels(reason).inc(0)

    def observe(self, command: str, status: int, seconds: float, received: int, sent: int) -> None:
        self._requests.labels(command, str(status)).inc()
        self._latency.labels(command).observe(seconds)
        self._sent.inc(sent)
        if received:
            self._received.inc(received)

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily

        totals = self._tally.totals()
        for kind, name, about, labels in self._families:
            keys = sorted(key for key in totals if key[0] == name and len(key) == 1 + len(labels))
            if kind == "counter":
                counter = CounterMetricFamily(f"aiohg_{name}", about, labels=labels)
                for key in keys:
                    counter.add_metric(key[1:], totals[key])
                yield counter
            else:
                histogram = HistogramMetricFamily(f"aiohg_{name}", about, labels=labels)
                for key in keys:
                    counts = accumulate(totals.get((*key, bound), 0) for bound in _BOUNDS)
                    buckets = list(zip(_BOUNDS, counts, strict=True))
                    histogram.add_metric(key[1:], buckets, totals[key])
                yield histogram

    def render(self, last_synced: Callable[[], float] | None) -> bytes:
        """Summed over the workers. Blocks."""
        from prometheus_client import generate_latest

        text = generate_latest(self)
        if last_synced is not None:  # worked out now, so that it grows even if mirroring is stuck
            name = "aiohg_mirror_lag_seconds"
            text += (
                f"# HELP {name} Time since this mirror last matched its primary.\n"
                f"# TYPE {name} gauge\n{name} {max(time.time() - last_synced(), 0):.3f}\n"
            ).encode()
        return text
