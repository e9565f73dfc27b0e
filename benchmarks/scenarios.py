"""The work that is measured.

A scenario is a coroutine that takes a `Trial`, does its work once and returns a figure for each
of its rows. To add one, write it here with its rows and name it in `SCENARIOS`. Only requests are
timed: preparing and checking come before and after.
"""

from collections.abc import Awaitable, Callable

from . import bundle2, clients, wire
from .programs import BenchmarkError
from .rows import BYTES, MEMORY, SECONDS, Figures, Row
from .source import store_size
from .trial import Trial

CLONE_TIME = Row("First full changegroup 02", SECONDS, "faster", 4)
CLONE_SIZE = Row("Its size on the wire, zstd", BYTES, "within", 1.10)
PUSH_TIME = Row("Full push into an empty repository", SECONDS, "faster", 1.5)
STORE_SIZE = Row("Store after that push", BYTES, "within", 1.25)
PEAK_MEMORY = Row("Server's peak memory, largest process", MEMORY, "under", 150 * 2**20, max)


def check_clone(trial: Trial, answer: wire.Answer, version: str) -> None:
    bundle = answer.bundle()
    changegroups = [part for part in bundle2.decode(bundle) if part.name == "changegroup"]
    versions = {part.parameters.get("version", "01") for part in changegroups}
    if versions != {version}:
        raise BenchmarkError(f"asked for changegroup {version}, got {sorted(versions)}")
    if trial.checking:
        trial.source.check_bundle(bundle)


async def first_clone(trial: Trial) -> Figures:
    async with trial.serving(trial.full_repository()) as client:
        answer = await client.getbundle(trial.source.heads, version="02")
    check_clone(trial, answer, "02")
    return {CLONE_TIME: answer.seconds, CLONE_SIZE: len(answer.body)}


async def full_push(trial: Trial) -> Figures:
    source, repository = trial.source, trial.empty_repository()
    async with trial.serving(repository) as client:
        version = client.push_version
        bundle = wire.push_bundle(source.changegroup(version), version, source.heads)
        await client.handshake()  # making the bundle may have outlasted an idle connection
        answer = await client.unbundle(bundle)
    size = store_size(repository)
    if trial.checking:
        source.check_repository(repository)
    else:
        source.check_heads(repository)
    return {PUSH_TIME: answer.seconds, STORE_SIZE: size}


SCENARIOS: dict[str, Callable[[Trial], Awaitable[Figures]]] = {
    "clone": first_clone,
    "push": full_push,
    "client-clone": clients.clone,
    "client-pull": clients.idle_pull,
    "client-many": clients.many_pulls,
}
