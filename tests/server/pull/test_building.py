"""Building once, and going on when the cache or a worker fails."""

import http.client
import os
import resource
import shutil
import signal
from contextlib import ExitStack

import pytest

from tests.server.pull import tools
from tests.server.pull.tools import begun, clone, entries, held, large, medium, outcome, until
from tests.support import wire
from tests.support.histories import linear

PLAIN = "/bundle?compression=none"


@pytest.mark.parametrize("workers", ["1", "2"])
def test_simultaneous_requests_read_one_build_as_it_grows(start, local, workers):
    server, repo = start(large, "--workers", workers)
    with ExitStack() as stack:
        with held(repo.store / "data/z.i"):
            replies = [stack.enter_context(begun(repo.url + PLAIN))]
            if workers == "2":  # so that the other worker must take the rest
                os.kill(builder := builder_of(server), signal.SIGSTOP)
            try:
                replies += [stack.enter_context(begun(repo.url + PLAIN)) for _ in range(3)]
            finally:
                if workers == "2":
                    os.kill(builder, signal.SIGCONT)
            starts = [reply.read(100_000) for reply in replies]
            shutil.rmtree(server.cache)
        (body,) = {first + reply.read() for first, reply in zip(starts, replies, strict=True)}
    assert [reply.headers["X-Cache"] for reply in replies] == ["miss", "hit", "hit", "hit"]
    assert all(reply.chunked for reply in replies)
    (copy := local()).unbundle(body)
    copy.verify()
    assert copy.heads() == repo.heads()


def builder_of(server):
    for pid in tools.workers(server):
        if any(name.endswith(".tmp") for name in tools.descriptors(pid)):
            return pid
    raise AssertionError("nobody is building")


def test_a_killed_builder_is_replaced_and_its_entry_rebuilt(start, hg, tmp_path):
    server, repo = start(large, "--workers", "2")
    with held(repo.store / "data/z.i"), begun(repo.url + PLAIN) as first:
        os.kill(builder := builder_of(server), signal.SIGSTOP)
        with ExitStack() as stack:
            try:
                second = stack.enter_context(begun(repo.url + PLAIN))
            finally:
                os.kill(builder, signal.SIGKILL)
            for reply in (first, second):
                with pytest.raises((http.client.IncompleteRead, ConnectionError)):
                    reply.read()
    until(lambda: len(tools.workers(server) - {builder}) == 2)
    assert wire.request(repo.url + PLAIN).headers["X-Cache"] == "miss"
    clone(hg, repo, tmp_path / "copy")


def test_stalled_readers_hold_no_turn(start):
    _, repo = start(large, "--max-heavy-requests", "1", "--queue-timeout", "20")
    with ExitStack() as stack:
        stalled = [stack.enter_context(begun(repo.url + PLAIN)) for _ in range(10)]
        assert outcome(repo) == "miss"
        assert {reply.status for reply in stalled} == {200}


def test_the_least_recently_used_is_evicted(start):
    server, first = start(medium, "--cache-size", "3M")
    second, third = (first.copy(server.root / name) for name in "bc")
    second.url, third.url = server.url_of(second), server.url_of(third)
    assert [outcome(first), outcome(second)] == ["miss", "miss"]
    for entry in entries(server, 2):
        os.utime(entry, (1, 1))
    assert [outcome(first), outcome(third)] == ["hit", "miss"]
    until(lambda: len(list(server.cache.glob("*/*/*"))) == 2)
    assert sum(entry.stat().st_size for entry in entries(server, 2)) <= 3 << 20
    assert [outcome(first), outcome(third), outcome(second)] == ["hit", "hit", "miss"]


@pytest.mark.parametrize("trouble", ["off", "too small", "unwritable", "full"])
def test_serving_goes_on_without_a_cache(start, hg, old_hg, tmp_path, trouble):
    size = {"off": "0", "too small": "100K"}.get(trouble, "1G")
    server, repo = start(medium, "--cache-size", size)
    if trouble == "unwritable":
        server.cache.write_text("not a folder")
    if trouble == "full":  # at the first byte of the body
        assert outcome(repo) == "miss"
        (entry,) = entries(server, 1)
        limit = entry.read_bytes().index(b"}", 1024 + 40) + 1
        entry.unlink()
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    clone(hg, repo, tmp_path / "new")
    clone(old_hg, repo, tmp_path / "old", *tools.BUNDLE1)
    until(lambda: outcome(repo) is None)
    assert not list(server.cache.glob("*/*/*.bundle"))


def test_damaged_entries_are_rebuilt(start, hg, tmp_path):
    def flipped(data, at):
        return data[:at] + bytes([data[at] ^ 0x40]) + data[at + 1 :]

    damages = [
        lambda data: b"",
        lambda data: data[:500],
        lambda data: data[:-1],
        lambda data: flipped(data, 8),  # the status
        lambda data: flipped(data, 18),  # the checksum
        lambda data: flipped(data, data.index(b'"heads": ["') + 12),
        lambda data: flipped(data, 600_000),
    ]
    server, repo = start(medium)
    other, _ = start(None)  # which trusts nothing that the first one builds
    body = tools.getbundle(repo, {}).stream()
    for damage in damages:
        (entry,) = entries(server, 1)
        entry.write_bytes(damage(entry.read_bytes()))
        server, other = other, server
        repo.url = server.url_of(repo)
        reply = tools.getbundle(repo, {})
        assert (reply.headers["X-Cache"], reply.stream()) == ("miss", body)
    clone(hg, repo, tmp_path / "copy")


def test_many_repositories_cost_no_descriptors(start, local, tmp_path):
    (root := tmp_path / "root").mkdir()
    source = local(linear)
    for number in range(5000):
        os.makedirs(folder := root / str(number) / ".hg")
        os.link(source.path / ".hg/requires", folder / "requires")
        if number < 60:
            shutil.copytree(source.store, folder / "store", copy_function=os.link)
    server, _ = start(None, "--max-open-repositories", "8")
    for number in range(60):
        assert wire.request(f"{server.url}{number}/bundle").status == 200
    until(lambda: not any(str(tmp_path) in n for n in tools.descriptors(server.process.pid)))
    assert len(tools.descriptors(server.process.pid)) < 30
