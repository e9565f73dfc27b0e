"""The awaitable face of a local repository."""

import asyncio
import inspect
import threading

import pytest

from aiohg_client import AsyncRepository, AsyncSnapshot, Remote
from aiohg_storage import Repository, Snapshot, UnknownRevisionError
from aiohg_storage._history import View

SIGNED = {"user": "bot", "message": "change"}


@pytest.mark.parametrize(
    ("face", "inner"), [(AsyncRepository, Repository), (AsyncSnapshot, Snapshot)]
)
def test_every_method_is_there(face, inner):
    names = {name for name in vars(inner) if not name.startswith("_")} - {"path", "working_copy"}
    for name in names:
        method = getattr(face, name)
        assert inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method), name


async def test_a_bot_reads_nothing_on_the_loop(served, tmp_path, monkeypatch):
    threads, changelog = set(), View.changelog
    monkeypatch.setattr(
        View, "changelog", lambda view: threads.add(threading.current_thread()) or changelog(view)
    )
    repository, repo = await AsyncRepository.init(tmp_path / "bot"), served()
    nodes = [await repository.commit(parents=[], files={"a": "0\n"}, **SIGNED)]
    for name in "bc":
        nodes.append(await repository.commit(parents=nodes[0], files={name: "1\n"}, **SIGNED))
    nodes.append(await (await repository.merge(*nodes[1:])).commit(**SIGNED))
    snapshot = await repository.snapshot()
    assert [one.node async for one in snapshot.log()] == nodes[::-1]
    assert [one.path async for one in snapshot.diff("tip")] == [b"c"]
    assert [line.node for line in await snapshot.annotate("tip", "c")] == [nodes[2]]
    with pytest.raises(UnknownRevisionError):
        await anext(snapshot.log("nowhere"))
    async with Remote(repo.url) as remote:
        assert len((await remote.push(repository)).changesets) == len(snapshot) == 4
    assert threads and threading.main_thread() not in threads
    repo.verify()


async def test_a_cancelled_write_has_ended(tmp_path):
    repository = await AsyncRepository.init(tmp_path)
    task = asyncio.create_task(repository.commit(parents=[], files={"a": "0"}, **SIGNED))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert len(repository.blocking.snapshot()) == 1
