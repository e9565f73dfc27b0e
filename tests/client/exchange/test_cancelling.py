"""An operation is cancelled at its first await, then its second, and so on until it completes."""

import asyncio
import itertools
import os
import tempfile
import types
from contextlib import contextmanager, suppress
from pathlib import Path

import aiohttp
import pytest

from aiohg_client import Remote
from aiohg_client._base.spool import spooled
from aiohg_client._exchange.replica import look, replicate
from aiohg_client._transport import Connector
from aiohg_storage import Repository
from tests.support.histories import linear


async def cancelled_at(number, coroutine, late):
    """Whether it was cancelled. If `late`, what it waits for is let finish first."""

    async def finish(future):
        await asyncio.wait([future])

    @types.coroutine
    def drive():
        resume, value = coroutine.send, None
        for count in itertools.count():
            try:
                awaited = resume(value)
            except StopIteration:
                assert count <= number, "the cancellation was swallowed"
                return
            if count == number and late and awaited is not None:
                awaited._asyncio_future_blocking = False  # as a task does on taking a future
                yield from finish(awaited)
                resume, value = coroutine.throw, asyncio.CancelledError()
                continue
            if count == number:
                asyncio.current_task().cancel()
            try:
                resume, value = coroutine.send, (yield awaited)
            except BaseException as error:
                resume, value = coroutine.throw, error

    async def run():
        await drive()

    task = asyncio.create_task(run())
    with suppress(asyncio.CancelledError):
        await task
    return task.cancelled()


def picture(repo):
    """A commit that is taken back costs the older undo record, which is no part of history."""
    locks = [path for path in (repo.path / ".hg").rglob("*lock") if os.path.lexists(path)]
    assert not locks
    return {name: data for name, data in repo.picture().items() if "/undo" not in name}


@pytest.fixture(params=[False, True], ids=["early", "late"])
def late(request):
    return request.param


@pytest.mark.parametrize("stream", [False, True])
async def test_clone(source, tmp_path, late, stream):
    for number in itertools.count():
        async with Remote(source.url) as remote:
            if not await cancelled_at(number, remote.clone(tmp_path / "a/b", stream=stream), late):
                break
        assert list(tmp_path.iterdir()) == []
    assert number > 4
    assert len(Repository(tmp_path / "a/b").snapshot()) == 3


@pytest.mark.parametrize("bundle2", [True, False])
async def test_pull(source, local, late, bundle2):
    source.update("tip")
    source.commit({"a": "more", "new": "x"})
    source.run("bookmark", "mark")
    repo = local(linear)
    before, repository = picture(repo), Repository(repo.path, lock_timeout=0)
    for number in itertools.count():
        async with Remote(source.url, bundle2=bundle2) as remote:
            if not await cancelled_at(number, remote.pull(repository), late):
                break
        assert picture(repo) == before
        assert len(repository.snapshot()) == 3
    assert number > 4
    repo.verify()
    assert repo.bookmarks() == source.bookmarks()


async def test_mirror_keeps_what_its_readers_may_have_seen(source, local, monkeypatch):
    source.update("tip")
    source.commit({"a": "more"})
    repo = local(linear)
    repository, loop = Repository(repo.path), asyncio.get_running_loop()
    transaction_in_lock = repository._engine.transaction_in_lock

    @contextmanager
    def stopped_after_commit(description):
        with transaction_in_lock(description) as transaction:
            yield transaction
        loop.call_soon_threadsafe(task.cancel)

    monkeypatch.setattr(repository._engine, "transaction_in_lock", stopped_after_commit)
    async with aiohttp.ClientSession() as session:
        connector = Connector(session=session)
        peer = connector.peer(connector.endpoint(source.url))
        task = asyncio.create_task(replicate(peer, repository, await look(peer)))
        with pytest.raises(asyncio.CancelledError):
            await task
    assert repo.heads() == source.heads()
    repo.verify()


async def test_push(served, local, late):
    repo = local(linear)
    before = picture(repo)
    for number in itertools.count():
        target = served()
        async with Remote(target.url) as remote:
            if not await cancelled_at(number, remote.push(Repository(repo.path)), late):
                break
        assert picture(repo) == before
    assert number > 4
    assert target.heads() == repo.heads()
    assert set(repo.phases().values()) == {"public"}


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
async def test_spool_keeps_no_file_open(tmp_path, late):
    async def blocks():
        yield bytes(1 << 20)

    async def spool():
        async with spooled(blocks(), tmp_path) as file:
            assert len(file.read()) == 1 << 20

    def held():
        links = (os.path.realpath(path) for path in Path("/proc/self/fd").iterdir())
        return [link for link in links if link.startswith(str(tmp_path))]

    with tempfile.TemporaryFile(dir=tmp_path):
        assert held()
    for number in itertools.count():
        if not await cancelled_at(number, spool(), late):
            break
        assert not held()
