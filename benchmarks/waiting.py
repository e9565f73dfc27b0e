"""What a user waits for: stock `hg clone URL` with no flags, end to end with the checkout.

The peer is hgweb under gunicorn, asked in three ways. Our one figure stands beside each of them.
"""

import os
import shutil
import statistics
from pathlib import Path
from typing import NamedTuple

from . import hidden
from .commits import commits, push
from .programs import BenchmarkError, hg, measured
from .rows import SECONDS, Figures, Row
from .servers import HGWEB, OURS
from .trial import Trial

TRIES = 5  # of each command that follows a clone
TUNING = "[server]\npreferuncompressed = true\n"


class Rivals(NamedTuple):
    default: Row
    stream: Row

    @classmethod
    def of(cls, work: str) -> "Rivals":
        return cls(
            Row(f"{work}, beside default hgweb", SECONDS, "faster", 0, {"usual": 3, "long": 8}),
            Row(f"{work}, beside `--stream`", SECONDS, "faster", 1),
        )


def _first(work: str) -> Row:
    return Row(f"{work}, cache empty", SECONDS, "faster", 1)


PLAIN = Rivals.of("`hg clone`")
TUNED = Row("`hg clone`, beside tuned hgweb", SECONDS, "faster", 1)
FIRST = _first("The very first `hg clone`")
AFTER_PUSH = Rivals.of("Just after a push")
# The same work on both sides, so the target leaves a tenth for noise.
AFTERWARDS = {
    Row(f"`hg {command}` straight after the clone", SECONDS, "faster", 0.9): command.split()
    for command in ("branches", "tags", "log -l1")
}


class Clone(NamedTuple):
    seconds: float
    afterwards: Figures


def clone(
    trial: Trial, url: str, *flags: str, heads: list[str] | None = None, ask: bool = False
) -> Clone:
    """Time and check a clone. With `ask`, also time the commands that follow it."""
    target = trial.folder() / "clone"
    os.sync()
    seconds = measured("hg", "clone", *flags, url, target).seconds
    afterwards = _afterwards(trial, target) if ask else {}
    if hidden.FLAG in flags:
        (target / ".hg" / "hgrc").write_text(hidden.HGRC)
    if not hg(target, "log", "-r", ". and head()", "-T", "{node}"):
        raise BenchmarkError("the clone has no checkout")
    trial.check_repository(target, heads)
    shutil.rmtree(target)
    return Clone(seconds, afterwards)


def _afterwards(trial: Trial, target: Path) -> Figures:
    """Each command meets the caches as the clone left them, and not as another filled them."""
    cache, kept = target / ".hg" / "cache", trial.folder() / "cache"
    shutil.copytree(cache, kept)
    os.sync()  # or they would be timed beside the writing out of the checkout

    def once(command: list[str]) -> float:
        seconds = measured("hg", "-R", target, *command).seconds
        shutil.rmtree(cache)
        shutil.copytree(kept, cache)
        return seconds

    figures = {
        row: statistics.median(once(command) for _ in range(TRIES))
        for row, command in AFTERWARDS.items()
    }
    if trial.checking and trial.contender == OURS:
        cached = [hg(target, *command) for command in AFTERWARDS.values()]
        shutil.rmtree(cache)
        if cached != [hg(target, *command) for command in AFTERWARDS.values()]:
            raise BenchmarkError("hg answers differently without the caches that it was sent")
    return figures


def _rivals(
    trial: Trial, url: str, rows: Rivals, *stream_flags: str, heads: list[str] | None = None
) -> Figures:
    if trial.contender == OURS:
        return dict.fromkeys(rows, clone(trial, url, heads=heads).seconds)
    figures = {}
    if trial.run == 1:  # it is slow, and the same work as in the first row
        figures[rows.default] = clone(trial, url, heads=heads).seconds
    figures[rows.stream] = clone(trial, url, "--stream", *stream_flags, heads=heads).seconds
    return figures


def _ours(trial: Trial, url: str) -> Figures:
    first, again = clone(trial, url), clone(trial, url, ask=True)
    figures = dict.fromkeys([*PLAIN, TUNED], again.seconds)
    return {**figures, FIRST: first.seconds, **again.afterwards}


def _hgweb(trial: Trial, url: str, repository: Path) -> Figures:
    """It keeps no bundles, so one clone is both its first and a later one."""
    stream, default = clone(trial, url, "--stream", ask=True), clone(trial, url, ask=True)
    (hgrc := repository / ".hg" / "hgrc").write_text(TUNING)
    with trial.serving(repository) as client:
        tuned = clone(trial, client.url)
    hgrc.unlink()
    return {
        PLAIN.default: default.seconds,
        PLAIN.stream: stream.seconds,
        TUNED: tuned.seconds,
        FIRST: default.seconds,
        **{row: min(stream.afterwards[row], default.afterwards[row]) for row in AFTERWARDS},
    }


def plain(trial: Trial) -> Figures:
    if trial.contender not in (OURS, HGWEB):
        return {}
    repository, commit = trial.full_repository(), next(commits(trial.source))
    with trial.serving(repository) as client:
        if trial.contender == OURS:
            figures = _ours(trial, client.url)
        else:
            figures = _hgweb(trial, client.url, repository)
        push(client, commit)
        return figures | _rivals(trial, client.url, AFTER_PUSH, heads=commit.heads)


def _with_hidden(trial: Trial, work: str, in_middle: bool) -> Figures:
    if trial.contender not in (OURS, HGWEB):
        return {}
    rows, first = Rivals.of(work), {}
    with trial.serving(hidden.repository(trial.source, in_middle)) as client:
        if trial.contender == OURS:
            first[_first(work)] = clone(trial, client.url).seconds
        # hgweb streams the hidden changesets too, and only to a client that takes markers.
        figures = _rivals(trial, client.url, rows, hidden.FLAG)
    if trial.contender == HGWEB and rows.default in figures:
        first[_first(work)] = figures[rows.default]
    return figures | first


def hidden_in_middle(trial: Trial) -> Figures:
    return _with_hidden(trial, "Hidden changesets midway", in_middle=True)


def hidden_on_top(trial: Trial) -> Figures:
    return _with_hidden(trial, "Hidden changesets on top", in_middle=False)
