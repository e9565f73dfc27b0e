"""The short cut may say "nothing to pull" only when a real pull would change nothing."""

import asyncio
from functools import partial

import pytest

from aiohg_client import Remote
from aiohg_client._exchange.current import nothing_to_pull
from aiohg_client._transport.endpoint import Endpoint
from aiohg_client._transport.http import blocking
from aiohg_storage import Repository
from aiohg_storage._config.hgrc import Hgrc
from tests.client.front import PASSWORD, answer, cut_short, demand_password
from tests.support.histories import linear
from tests.support.wire import MEDIA_01


async def probe(repo, url):
    endpoint = Endpoint(url, Hgrc([]))
    return await asyncio.to_thread(
        nothing_to_pull, Repository(repo.path), partial(blocking.call, endpoint), None
    )


async def pull(repo, url):
    async with Remote(url) as remote:
        await remote.pull(Repository(repo.path))


CHANGES = {
    "new changeset": lambda there, here: there.commit({"z": "z"}),
    "new bookmark": lambda there, here: there.run("bookmark", "-r", "0", "other"),
    "moved bookmark": lambda there, here: there.run("bookmark", "-r", "2", "mark"),
    "deleted here": lambda there, here: here.run("bookmark", "-d", "mark"),
    "published": lambda there, here: there.run("phase", "--public", "1"),
    "secret here": lambda there, here: here.run("phase", "--force", "--secret", "2"),
}


@pytest.mark.parametrize("name", CHANGES)
async def test_change_is_noticed(source, local, name):
    source.configure("[phases]\npublish = false")
    source.run("bookmark", "-r", "1", "mark")
    repo = local(linear)
    await pull(repo, source.url)
    assert await probe(repo, source.url)
    CHANGES[name](source, repo)
    assert not await probe(repo, source.url)
    await pull(repo, source.url)
    assert await probe(repo, source.url)


async def test_drafts_that_the_server_publishes(source, local):
    assert not await probe(local(linear), source.url)


async def test_only_a_whole_plain_answer_is_believed(front, source, local):
    repo = local()
    await pull(repo, source.url)
    guarded = await front(source, demand_password)
    assert await probe(repo, guarded.url.replace("://", f"://ann:{PASSWORD}@"))
    for handler in (
        demand_password,
        cut_short,
        answer(text="<p>", content_type="text/html"),
        answer(body=b";;", content_type=MEDIA_01),
        answer(body=b"", content_type=MEDIA_01),
        answer(status=302, headers={"Location": source.url}),
    ):
        assert not await probe(repo, (await front(source, handler)).url)
