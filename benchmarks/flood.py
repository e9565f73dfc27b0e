"""Clones and pushes while crawlers ask for annotations, searches and archives."""

import itertools
import statistics
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

from .commits import commits, push
from .programs import BenchmarkError, progress, run
from .rows import Figures, Row, Unit
from .servers import OURS
from .trial import Trial

CRAWLERS = 12
ROUNDS = 3
PUSHES = 5
TIMES = Unit("times", lambda n: f"{n:.2f}x")
CLONE = Row("hg clone under a flood of crawlers, to its quiet time", TIMES, "under", 1.5)
PUSH = Row("One-changeset push under that flood, to its quiet time", TIMES, "under", 1.5)


@contextmanager
def _flood(urls: list[str]) -> Iterator[None]:
    stop, answers, opener = threading.Event(), Counter[int](), build_opener(ProxyHandler({}))

    def crawl(url: str) -> None:
        while not stop.is_set():
            try:
                with opener.open(url, timeout=120) as answer:
                    answers[answer.status] += 1
                    while not stop.is_set() and answer.read(1 << 16):
                        pass
            except HTTPError as error:
                answers[error.code] += 1
            except (OSError, HTTPException):
                answers[0] += 1

    crawlers = [threading.Thread(target=crawl, args=[urls[n % len(urls)]]) for n in range(CRAWLERS)]
    for crawler in crawlers:
        crawler.start()
    try:
        time.sleep(1)
        yield
    finally:
        stop.set()
        for crawler in crawlers:
            crawler.join()
    progress(f"    the crawlers' answers, by status: {dict(answers)}")
    if answers.keys() - {200, 413, 503} or not answers[200]:
        raise BenchmarkError("the crawlers were not served")


def crawlers(trial: Trial) -> Figures:
    """Quiet and flooded rounds alternate, so that a busy spell falls on both."""
    if trial.contender != OURS:
        return {}
    repository, line = trial.full_repository(), commits(trial.source)
    path = run("hg", "-R", repository, "manifest", "-r", "tip").splitlines()[0]
    pages = (f"annotate/tip/{quote(path)}", "log?rev=no+such+words", "archive/tip.tar.gz")
    with trial.serving(repository) as client:

        def measure() -> tuple[float, float]:
            target, started = trial.folder() / "clone", time.perf_counter()
            run("hg", "clone", "--noupdate", client.url, target)
            cloned = time.perf_counter() - started
            pushes = (push(client, commit).seconds for commit in itertools.islice(line, PUSHES))
            return cloned, statistics.median(pushes)

        measure()  # to warm the server
        quiet, flooded = [], []
        for _ in range(ROUNDS):
            quiet.append(measure())
            with _flood([f"{client.url}/{page}" for page in pages]):
                flooded.append(measure())
    progress(f"    seconds to clone and to push: quiet {quiet}, flooded {flooded}")
    return {
        row: statistics.median(f[n] for f in flooded) / statistics.median(q[n] for q in quiet)
        for n, row in enumerate((CLONE, PUSH))
    }
