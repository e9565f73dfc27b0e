"""The push log holds exactly the pushes that landed, and NATS hears of each."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from datetime import datetime
from http.client import HTTPException

import nats
import pytest

from aiohg_server._push.broker import stay_connected
from tests.support import api, wire
from tests.support.histories import linear
from tests.support.nats import NatsServer
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

OPEN = ("--allow-push", "*")


def logged(server, name):
    return [(push["id"], *push["changesets"]) for push in api.pushes(server, name)]


def test_who_pushed_what(hg, local, tmp_path):
    Repo.init(hg, tmp_path / "root/app")
    options = ("--htpasswd", api.htpasswd(tmp_path), "--allow-push", "alice")
    with AiohgServer(tmp_path / "root", *options) as server:
        source, url = local(linear), api.as_user(server.url + "app", "alice")
        source.run("bookmark", "-r", "tip", "mark")
        source.run("push", api.as_user(server.url + "app", "bob"), status=255)
        source.run("push", "-B", "mark", url)
        source.run("push", url, status=1)
        source.run("bookmark", "-d", "mark")
        source.run("push", "-B", "mark", url, status=1)
        first, second = api.pushes(server, "app")
    assert (first["id"], first["user"], first["changesets"]) == (1, "alice", source.log())
    assert first["bookmarks"] == {"mark": source.node("tip")}
    assert (second["id"], second["changesets"], second["bookmarks"]) == (2, [], {"mark": None})
    assert datetime.fromisoformat(first["time"]).tzname() == "UTC"
    assert "address" not in first


@pytest.mark.parametrize("hook", ["prechangegroup", "pretxnchangegroup", "pretxnclose"])
def test_refused_pushes_are_absent(server, served, hook):
    repo = served()
    first = api.push(server, repo.path.name, 1)
    repo.configure(f"[hooks]\n{hook} = false")
    assert wire.post_bundle(repo.url, api.root_commit(2)[1]).status == 403
    repo.configure(f"{hook} = true")
    assert wire.post_bundle(repo.url, api.root_commit(3)[1][:-9]).status == 400
    last = api.push(server, repo.path.name, 4)
    assert logged(server, repo.path.name) == [(1, first), (2, last)]


@pytest.mark.parametrize(
    ("hook", "lands", "by_hg"),
    [
        ("prechangegroup", False, False),
        ("pretxnchangegroup", False, True),
        ("pretxnclose", False, False),
        ("pretxnclose", False, True),
        ("changegroup", True, False),
    ],
)
def test_sigkill_during_a_push(hg, tmp_path, hook, lands, by_hg):
    repo, (node, bundle) = Repo.init(hg, tmp_path / "app"), api.root_commit(2)
    with AiohgServer(tmp_path, *OPEN) as server:
        nodes = [api.push(server, "app", 1)] + [node] * lands
        repo.configure(f"[hooks]\n{hook} = kill -9 {server.process.pid}")
        with pytest.raises((OSError, HTTPException)):
            wire.post_bundle(server.url + "app", bundle)
        server.process.wait()
    (repo.path / ".hg/hgrc").unlink()
    if by_hg:
        repo.run("recover")
    with AiohgServer(tmp_path, *OPEN) as server:
        assert logged(server, "app") == list(enumerate(nodes, 1))
        nodes.append(api.push(server, "app", 3))
        assert logged(server, "app") == list(enumerate(nodes, 1))
    assert repo.log() == nodes
    repo.verify()


@pytest.mark.parametrize("earlier", [0, 2])
def test_an_id_is_not_used_again_after_a_rollback(server, served, earlier):
    repo = served()
    name = repo.path.name
    kept = [(number + 1, api.push(server, name, number)) for number in range(earlier)]
    undone = api.push(server, name, "again")
    assert logged(server, name) == [*kept, (earlier + 1, undone)]
    repo.run("rollback")
    assert logged(server, name) == [*kept, (earlier + 1,)]
    other = api.push(server, name, "other")
    assert logged(server, name) == [*kept, (earlier + 1,), (earlier + 2, other)]
    repo.verify()


def test_a_lost_database_is_rebuilt(hg, tmp_path):
    repo = Repo.init(hg, tmp_path / "app")
    with AiohgServer(tmp_path, *OPEN) as server:
        api.push(server, "app", 1)
        before = api.pushes(server, "app")
    (repo.path / ".hg/aiohg-pushlog-v1.sqlite").unlink()
    with AiohgServer(tmp_path) as server:
        assert api.pushes(server, "app") == before


def test_a_stream_clone_does_not_carry_the_log(hg, server, served, tmp_path):
    repo = served()
    api.push(server, repo.path.name, 1)
    clone = Repo.clone(hg, repo.url, tmp_path / "clone", "--stream", "-U")
    assert clone.log() == repo.log()
    assert not list(clone.path.rglob("aiohg-push*"))


@asynccontextmanager
async def subscriber(broker, subject):
    """Yields a function that waits for so many events, oldest first."""
    async with await nats.connect(broker.url) as client:
        stream = client.jetstream()
        await stream.add_stream(name="AIOHG", subjects=["aiohg.push.>"], max_age=7 * 86400)
        subscription = await stream.subscribe(subject, stream="AIOHG", ordered_consumer=True)

        async def take(count):
            messages = [await subscription.next_msg(api.PATIENCE_SECONDS) for _ in range(count)]
            return [json.loads(message.data) for message in messages]

        yield take


async def test_several_workers_keep_one_order(hg, tmp_path):
    repo = Repo.init(hg, tmp_path / "team/my.app")
    Repo.init(hg, tmp_path / "other")
    with (
        NatsServer() as broker,
        AiohgServer(tmp_path, *OPEN, "--workers", "2", "--nats", broker.url) as server,
    ):
        api.push(server, "other", 0)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda label: api.push(server, "team/my.app", label), range(12)))
        assert logged(server, "team/my.app") == list(enumerate(repo.log(), 1))
        async with subscriber(broker, "aiohg.push.team.my%2Eapp") as take:
            common = {"version": 1, "repository": "team/my.app", "complete": True}
            assert await take(12) == [common | push for push in api.pushes(server, "team/my.app")]
    repo.verify()


async def test_events_wait_for_nats_and_outlive_the_server(hg, tmp_path):
    Repo.init(hg, tmp_path / "app")
    with NatsServer() as broker:

        async def heard(count):
            async with subscriber(broker, "aiohg.push.>") as take:
                return [event["changesets"][0] for event in await take(count)]

        with AiohgServer(tmp_path, *OPEN, "--nats", broker.url) as server:
            nodes = [api.push(server, "app", 1)]
            assert await heard(1) == nodes
            broker.stop()
            nodes.append(api.push(server, "app", 2))
            api.eventually(lambda: "NATS is unavailable" in server.log())
            broker.start()
            assert await heard(2) == nodes
            broker.stop()
            nodes.append(api.push(server, "app", 3))
            server.process.kill()
        with AiohgServer(tmp_path, "--nats", broker.url):
            broker.start()
            assert await heard(3) == nodes


async def test_events_leave_out_what_has_become_secret(hg, tmp_path):
    repo = Repo.init(hg, tmp_path / "app")
    with AiohgServer(tmp_path, *OPEN) as server:
        secret, shown = (api.push(server, "app", n) for n in (1, 2))
    repo.run("phase", "--secret", "--force", secret)
    with NatsServer() as broker:
        async with subscriber(broker, "aiohg.push.app") as take:
            with AiohgServer(tmp_path, "--nats", broker.url):
                assert [event["changesets"] for event in await take(2)] == [[], [shown]]


def test_work_with_nats_stops_even_if_it_loses_a_cancellation():
    working, cancellations = asyncio.Event(), []

    async def work(stream):
        working.set()
        with pytest.raises(asyncio.CancelledError):
            await asyncio.sleep(60)
        cancellations.append("lost")
        await asyncio.sleep(60)

    async def main(url):
        task = asyncio.create_task(stay_connected(url, work))
        await working.wait()
        task.cancel()
        await asyncio.wait([task], timeout=20)
        assert task.cancelled()

    with NatsServer() as broker:
        asyncio.run(main(broker.url))
    assert cancellations == ["lost"]
