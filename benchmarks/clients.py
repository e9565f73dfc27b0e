"""Scenarios that time a whole client process: `aiohg` against our server, `hg` against a peer."""

import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

from . import servers
from .programs import BenchmarkError, Cost, hg, measured, run
from .rows import MEMORY, SECONDS, Figures, Row
from .source import generated, heads_of
from .trial import Trial

MANY = 200
SMALL_HISTORY = 20  # changesets

STOCK_CLONE_TIME = Row("Stock `hg clone -U` from cold, end to end", SECONDS, "none", 0)
CLONE_TIME = Row("`clone -U`, whole process", SECONDS, "faster", 2)
CLONE_MEMORY = Row("That client's peak memory", MEMORY, "under", 150 * 2**20, summary=max)
PULL_TIME = Row("`pull` with nothing new, whole process", SECONDS, "faster", 2)
CHECKOUT_TIME = Row("`update` into an empty directory, whole process", SECONDS, "faster", 1)
STATUS_TIME = Row("`status` of that checkout, whole process", SECONDS, "faster", 1)
MANY_TIME = Row(f"{MANY} small repositories pulled from one event loop", SECONDS, "under", 4)
HGWEB_CLONE_TIME = Row(
    "`clone -U` from default hgweb, whole process", SECONDS, "faster", 3, {"wide": 2, "binary": 1.3}
)
VERIFY_TIME = Row("`verify`, whole process", SECONDS, "faster", 3, {"wide": 2, "binary": 0})


def _client(trial: Trial) -> str:
    return "aiohg" if trial.contender == servers.OURS else "hg"


def _clone(trial: Trial, program: str) -> Cost:
    target = trial.folder() / "clone"
    with trial.serving(trial.full_repository()) as server:
        cost = measured(program, "clone", "-U", server.url, target)
    trial.check_repository(target)
    return cost


def stock_clone(trial: Trial) -> Figures:
    """What a user of stock hg sees, whichever the server."""
    return {STOCK_CLONE_TIME: _clone(trial, "hg").seconds}


def clone(trial: Trial) -> Figures:
    cost = _clone(trial, _client(trial))
    return {CLONE_TIME: cost.seconds, CLONE_MEMORY: cost.peak_memory}


def clone_from_hgweb(trial: Trial) -> Figures:
    """Only the client differs. hg's figure is in the column of the server that both use."""
    if trial.contender not in (servers.OURS, servers.HGWEB):
        return {}
    cost = _clone(replace(trial, contender=servers.HGWEB), _client(trial))
    return {HGWEB_CLONE_TIME: cost.seconds}


def verify(trial: Trial) -> Figures:
    if trial.contender not in (servers.OURS, servers.HGWEB):
        return {}
    return {VERIFY_TIME: measured(_client(trial), "-R", trial.source.path, "verify").seconds}


def idle_pull(trial: Trial) -> Figures:
    target = trial.full_repository()
    with trial.serving(trial.full_repository()) as server:
        command = (_client(trial), "-R", target, "pull", server.url)
        run(*command)  # a repository that is polled has warm caches on both sides
        cost = measured(*command)
    trial.source.check_heads(target)
    return {PULL_TIME: cost.seconds}


def checkout(trial: Trial) -> Figures:
    program, target = _client(trial), trial.full_repository()
    hg(target, "update", "--clean", "null")  # which also warms hg's caches
    os.sync()
    update = measured(program, "-R", target, "update", "tip")
    time.sleep(1)  # neither program trusts the time of a file that was written in this second
    run(program, "-R", target, "status")
    status = measured(program, "-R", target, "status")
    at_tip = hg(target, "log", "-r", ". and tip", "-T", "{node}")
    if run(program, "-R", target, "status") or hg(target, "status") or not at_tip:
        raise BenchmarkError("the checkout is not a clean one of the tip")
    return {CHECKOUT_TIME: update.seconds, STATUS_TIME: status.seconds}


def many_pulls(trial: Trial) -> Figures:
    """hg has no counterpart to this, so the peers get no figure."""
    if trial.contender != servers.OURS:
        return {}
    small, empty = generated(SMALL_HISTORY), trial.empty_repository()
    served, targets = trial.folder(), trial.folder()
    for number in range(MANY):
        shutil.copytree(small, served / str(number))
        shutil.copytree(empty, targets / str(number))
    with trial.serving(served / "0") as server:
        script = Path(__file__).with_name("pull_many.py")
        cost = measured("python", script, server.url.removesuffix("/0"), targets)
    # An index entry is 64 bytes, and a new repository's changelog is never inline.
    sizes = {(path / ".hg/store/00changelog.i").stat().st_size for path in targets.iterdir()}
    if sizes != {64 * SMALL_HISTORY} or heads_of(targets / "0") != heads_of(small):
        raise BenchmarkError("a pull did not bring the whole history")
    if trial.checking:
        hg(targets / "0", "verify")
    return {MANY_TIME: cost.seconds}
