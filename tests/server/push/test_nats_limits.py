"""Brokers with a small largest message, a login, or permissions."""

import asyncio
import json
import logging
from contextlib import asynccontextmanager
from urllib.parse import quote

import nats
import pytest

from aiohg_server._base import nats_address as address
from aiohg_server._push import broker, event
from aiohg_server._push.outbox import Outbox
from tests.support.nats import NatsServer

USERS = {"slash": "a/b@c:d,e?f#g h%", "literal": "a%41b"}


def entry(number, changesets=0, bookmarks=0, user="ann"):
    return {
        "id": number,
        "uid": f"{number:032x}",
        "user": user,
        "changesets": [f"{at:040x}" for at in range(changesets)],
        "bookmarks": {f"{'é' * 99}{at}": "0" * 40 for at in range(bookmarks)},
    }


@asynccontextmanager
async def running(url, work):
    task = asyncio.create_task(broker.stay_connected(url, work))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture(autouse=True)
def quick(monkeypatch, caplog):
    monkeypatch.setattr(broker, "_RECONNECT_PAUSE", 0.01)
    caplog.set_level(logging.INFO, "aiohg.server")


@pytest.fixture(scope="module")
def guarded():
    users = [{"user": user, "password": password} for user, password in USERS.items()]
    users.append({"user": "mute", "password": "x", "permissions": {"publish": {"deny": "aiohg.>"}}})
    with NatsServer(json.dumps({"authorization": {"users": users}})) as server:
        yield server


@pytest.mark.parametrize("stream_limit", [-1, 2000])
async def test_large_events_are_shrunk(stream_limit):
    entries = [entry(1, 1000), entry(2, 3, 200), entry(3, user="u" * 40000), entry(4, 2, 1)]
    with NatsServer("max_payload: 32768") as server:
        async with await nats.connect(server.url) as client:
            stream = client.jetstream()
            await stream.add_stream(
                name=broker.STREAM, subjects=[broker.SUBJECTS], max_msg_size=stream_limit
            )
            for one in entries:
                await Outbox(server.url)._publish(stream, "app", one)
            heard = [json.loads((await stream.get_msg("AIOHG", at)).data) for at in (1, 2, 3, 4)]
            room = broker.room(stream, {"Nats-Msg-Id": "x"})
            await client.publish("edge", bytes(room), headers={"Nats-Msg-Id": "x"})
            await client.flush()
    assert [one["complete"] for one in heard] == [False, False, False, True]
    assert heard[0]["changesets"][-1] == entries[0]["changesets"][-1]


def test_an_event_never_exceeds_its_room():
    for room in range(120, 3000, 7):
        assert len(event.encode("app", entry(1, 50, 5), room)) <= room
    assert event.encode("app", entry(1), 20) is None


@pytest.mark.parametrize("encode", [str, lambda text: quote(text, safe="")])
@pytest.mark.parametrize("user", USERS)
async def test_any_password_can_be_given(guarded, caplog, user, encode):
    connected = asyncio.Event()

    async def work(stream):
        connected.set()
        await asyncio.Future()

    url = guarded.url.replace("//", f"//{user}:{encode(USERS[user])}@")
    async with running(f"{url},{url}/", work):
        await asyncio.wait_for(connected.wait(), 30)
    assert caplog.messages == []


def test_tokens_and_bad_addresses():
    assert address.parse("nats://a%3Ab/c@127.0.0.1")[0].token == "a:b/c"
    for bad in ("nats://", "nats://u:p@", "nats://u:p", "http://127.0.0.1", "nats://a,b"):
        with pytest.raises(ValueError):
            address.parse(bad)


@pytest.mark.parametrize(
    ("login", "said"), [("slash:s3cr3t", "refused the login"), ("mute:x", "refused a permission")]
)
async def test_a_refusal_is_logged_once(guarded, caplog, monkeypatch, login, said):
    failures, failed = asyncio.Queue(), broker._Complaints.failed
    monkeypatch.setattr(
        broker._Complaints, "failed", lambda *args: failures.put_nowait(failed(*args))
    )

    async def work(stream):
        await stream.publish("aiohg.push.app", b"{}", timeout=0.5)

    async with running(guarded.url.replace("//", f"//{login}@"), work):
        for _ in range(3):
            await asyncio.wait_for(failures.get(), 30)
    (message,) = caplog.messages
    assert said in message
    assert "s3cr3t" not in message
