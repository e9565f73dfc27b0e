"""The work that is measured.

A scenario is a function that takes a `Trial`, does its work once and returns a figure for each
of its rows. To add one, write it here with its rows and name it in `SCENARIOS`. Only requests are
timed: preparing and checking come before and after.
"""

import itertools
import statistics
from collections.abc import Callable

from . import clients, flood, floor, load, mirror, streams, styles, waiting, wire
from .commits import commits, push
from .connection import Answer
from .programs import BenchmarkError, progress
from .rows import BYTES, MEMORY, SECONDS, Figures, Row
from .servers import OURS
from .source import store_size
from .trial import Trial

REPEATS = 100
REPEAT_SECONDS = 1.0
PULLED = 9
PUSHES = 20
PAGES = 60
WARMING_PAGES = 10

CLONE_TIME = Row("First full bundle, changegroup 02", SECONDS, "faster", 8, {"binary": 2})
CLONE_SIZE = Row("Its size on the wire, zstd", BYTES, "within", 1.10)
OLD_CLONE_TIME = Row("First full bundle, changegroup 01", SECONDS, "faster", 2)
OLD_CLONE_SIZE = Row("That bundle's size on the wire", BYTES, "none", 0)
AGAIN_TIME = Row("The same clone again", SECONDS, "faster", 50)
AFTER_PUSH_TIME = Row("A clone just after a one-changeset push", SECONDS, "faster", 10)
PULL_TIME = Row("Pull of nine changesets", SECONDS, "faster", 5)
PUSH_TIME = Row(
    "Full push into an empty repository", SECONDS, "faster", 3, {"wide": 2, "binary": 1.3}
)
PUSH_FLOOR = Row("Its floor: SHA-1 alone, on all cores", SECONDS, "none", 0)
STORE_SIZE = Row("Store after that push", BYTES, "within", 1.25)
SMALL_PUSH_TIME = Row("One-changeset push", SECONDS, "faster", 2, {"binary": 1.2})
LOG_PAGE_TIME = Row("A page of the log", SECONDS, "faster", 3)
CHANGESET_PAGE_TIME = Row("A changeset's page", SECONDS, "faster", 3)
PEAK_MEMORY = Row(
    "Server's peak memory, largest process",
    MEMORY,
    "under",
    150 * 2**20,
    {"usual": 100 * 2**20},
    summary=max,
)


def _repeated(ask: Callable[[], Answer]) -> tuple[float, list[Answer]]:
    """The median time, and the distinct answers, of as many repeats as there is time for."""
    ask()  # to warm the server
    times, distinct = [], []
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        answer = ask()
        times.append(answer.seconds)
        if all(answer.body != other.body for other in distinct):
            distinct.append(answer)
    return statistics.median(times), distinct


def _first_clone(trial: Trial, version: str, time: Row, size: Row) -> Figures:
    with trial.serving(trial.full_repository()) as client:
        answer = client.getbundle(trial.source.heads, version=version)
    trial.check_clone(answer, version)
    return {time: answer.seconds, size: answer.size}


def first_clone(trial: Trial) -> Figures:
    return _first_clone(trial, "02", CLONE_TIME, CLONE_SIZE)


def first_old_clone(trial: Trial) -> Figures:
    return _first_clone(trial, "01", OLD_CLONE_TIME, OLD_CLONE_SIZE)


def clone_again(trial: Trial) -> Figures:
    with trial.serving(trial.full_repository()) as client:
        seconds, answers = _repeated(lambda: client.getbundle(trial.source.heads))
    for answer in answers:
        trial.check_clone(answer, "02")
    return {AGAIN_TIME: seconds}


def clone_after_push(trial: Trial) -> Figures:
    commit = next(commits(trial.source))
    with trial.serving(trial.full_repository()) as client:
        client.getbundle(commit.old_heads)
        push(client, commit)
        answer = client.getbundle(commit.heads)
    trial.check_clone(answer, "02", commit.heads)
    return {AFTER_PUSH_TIME: answer.seconds}


def small_pull(trial: Trial) -> Figures:
    source = trial.source
    common = source.heads_without(PULLED) or [wire.NULL]
    with trial.serving(trial.full_repository()) as client:
        seconds, answers = _repeated(lambda: client.getbundle(source.heads, common))
    for answer in answers:
        bundle = wire.bundle_in(answer, "02")
        if trial.checking:
            source.check_bundle(bundle, lacking=PULLED)
    return {PULL_TIME: seconds}


def full_push(trial: Trial) -> Figures:
    source, repository = trial.source, trial.empty_repository()
    with trial.serving(repository) as client:
        version = client.push_version
        bundle = wire.push_bundle(source.changegroup(version), version, source.heads)
        answer = client.unbundle(bundle)
    size = store_size(repository)
    trial.check_repository(repository)
    figures = {PUSH_TIME: answer.seconds}
    if trial.contender == OURS:
        hashed, rate = floor.hashed_bytes(source.path), floor.sha1_rate()
        progress(f"    it hashes {BYTES.show(hashed)}, and SHA-1 does {BYTES.show(rate)} a second")
        figures[PUSH_FLOOR] = hashed / rate
    return figures | {STORE_SIZE: size}


def small_push(trial: Trial) -> Figures:
    repository = trial.full_repository()
    line = list(itertools.islice(commits(trial.source), 1 + PUSHES))
    with trial.serving(repository) as client:
        first, *times = (push(client, commit).seconds for commit in line)
    progress(f"    the first push, which is not counted: {SECONDS.show(first)}")
    trial.check_repository(repository, line[-1].heads)
    return {SMALL_PUSH_TIME: statistics.median(times)}


def _pages(trial: Trial, word: str) -> float:
    """The median time. Each request is for another changeset, far from the one before."""
    nodes, times = trial.source.nodes, []
    with trial.serving(trial.full_repository()) as client:
        for number in range(WARMING_PAGES + PAGES):
            node = nodes[int(number * 2**0.5 % 1 * len(nodes))]
            answer = client.page(f"{word}/{node}")
            if f"rev/{node[:12]}".encode() not in answer.body or b"</html>" not in answer.body:
                raise BenchmarkError(f"{word}/{node} is not that changeset's whole page")
            times.append(answer.seconds)
    return statistics.median(times[WARMING_PAGES:])


def log_page(trial: Trial) -> Figures:
    return {LOG_PAGE_TIME: _pages(trial, "shortlog")}  # 60 changesets, on every server


def changeset_page(trial: Trial) -> Figures:
    return {CHANGESET_PAGE_TIME: _pages(trial, "rev")}


SCENARIOS: dict[str, Callable[[Trial], Figures]] = {
    "wait": waiting.plain,
    "wait-hidden": waiting.hidden_in_middle,
    "wait-hidden-top": waiting.hidden_on_top,
    "stream-storm": streams.storm,
    "clone": first_clone,
    "clone-01": first_old_clone,
    "clone-again": clone_again,
    "clone-after-push": clone_after_push,
    "storm": load.storm,
    "pull": small_pull,
    "discovery": load.discovery,
    "push": full_push,
    "small-push": small_push,
    "log-page": log_page,
    "changeset-page": changeset_page,
    "json-pages": styles.json_pages,
    "annotate": styles.annotate,
    "flood": flood.crawlers,
    "mirror": mirror.delay,
    "hg-clone": clients.stock_clone,
    "client-clone": clients.clone,
    "hgweb-clone": clients.clone_from_hgweb,
    "verify": clients.verify,
    "client-pull": clients.idle_pull,
    "client-many": clients.many_pulls,
    "client-checkout": clients.checkout,
}
