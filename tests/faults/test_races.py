"""Writers and readers at once, and history that changes behind the server's back."""

import asyncio
import io
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp.test_utils import TestClient, TestServer

from aiohg_client import PushRefusedError, Remote
from aiohg_server import Settings, create_app
from aiohg_server._browse.browser import Browser
from aiohg_storage import Repository
from tests.support import bundles, wire
from tests.support.histories import linear, noise
from tests.support.repo import Repo

ROOT = bundles.commit({b"shared": b"root\n"})
HEADS = [bundles.commit({b"shared": b"head %d\n" % number}, ROOT) for number in range(16)]


def many_heads(repo):
    """All public: a push that publishes a shared draft rightly fails the others' phase check."""
    repo.unbundle(bundles.bundle_file([ROOT, *HEADS]))
    repo.run("phase", "--public", "all()")


def child(parent, seed):
    """Sixteen of these split the filelog that they share."""
    return bundles.commit({b"shared": noise(12_000, seed), b"own%d" % seed: b"x"}, parent)


def checked_push(commit):
    check = bundles.part("CHECK:UPDATED-HEADS", commit.changeset.p1)
    return bundles.push_bundle(check, bundles.changegroup_part([commit]))


@pytest.mark.parametrize("one_head", [True, False], ids=["one head", "different heads"])
def test_pushes_prepared_against_the_same_state(served, one_head):
    repo = served(many_heads)
    commits = [child(HEADS[0 if one_head else number], number) for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda c: wire.unbundle(repo.url, checked_push(c)), commits))
    raced = [b"error:pushraced" in answer.body.lower() for answer in answers]
    winners = {commit.hex for commit, lost in zip(commits, raced, strict=True) if not lost}
    assert len(winners) == (1 if one_head else 8)
    assert set(repo.log("17:")) == winners
    repo.verify()


async def push_with_our_client(url, path, commit):
    async with Remote(url, hgrc=()) as remote:
        clone = await remote.clone(path, revisions=commit.changeset.p1)
        await asyncio.to_thread(clone.unbundle, io.BytesIO(bundles.bundle_file([commit])))
        await remote.push(clone)


async def test_of_our_clients_on_one_head_one_wins(served, tmp_path):
    repo = served(many_heads)
    commits = [child(HEADS[0], number) for number in range(4)]
    pushes = [push_with_our_client(repo.url, tmp_path / c.hex, c) for c in commits]
    results = await asyncio.gather(*pushes, return_exceptions=True)
    assert sum(isinstance(result, PushRefusedError) for result in results) == 3
    assert repo.log("17:") == [commits[results.index(None)].hex]


async def test_pushers_cloners_and_a_committer(served, hg, tmp_path):
    repo = served(many_heads)
    repo.update(ROOT.hex)
    repo.run("branch", "local")
    commits = [child(head, number) for number, head in enumerate(HEADS)]
    stock = [
        Repo.clone(hg, repo.url, tmp_path / c.hex, "-Ur", c.changeset.p1.hex()) for c in commits[:2]
    ]
    for pusher, commit in zip(stock, commits, strict=False):
        pusher.unbundle(bundles.bundle_file([commit]))
    clones = [tmp_path / f"clone{number}" for number in range(16)]

    def commit_locally():
        for number in range(3):
            repo.write({"shared": noise(12_000, 100 + number)})
            hg.run_alone("-R", repo.path, "commit", "-m", "local")

    async def clone(path, after):
        await after
        async with Remote(repo.url, hgrc=()) as remote:
            await remote.clone(path)

    async def push(commit, after):
        await after
        await push_with_our_client(repo.url, tmp_path / commit.hex, commit)

    loop = asyncio.get_running_loop()
    with ThreadPoolExecutor(5) as pool:
        commands = [("-R", pusher.path, "push") for pusher in stock]
        commands += [("clone", "-U", repo.url, path) for path in clones[:2]]
        programs = [loop.run_in_executor(pool, hg.run_alone, *words) for words in commands]
        programs.append(loop.run_in_executor(pool, commit_locally))
        # hg is slow to start, so ours are spread out to overlap with it.
        await asyncio.gather(
            *programs,
            *(push(c, asyncio.sleep(n / 10)) for n, c in enumerate(commits[2:])),
            *(clone(path, asyncio.sleep(n / 10)) for n, path in enumerate(clones[2:])),
        )
    repo.verify()
    assert {commit.hex for commit in commits} < repo.heads()
    assert len(repo.log("branch(local)")) == 3
    for path in clones:
        Repo(hg, path).verify()
        assert set(repo.log("0:16")) <= set(Repo(hg, path).log()) <= set(repo.log())


def strip(repo):
    repo.run("--config", "extensions.strip=", "strip", "--no-backup", "tip")


def roll_back(repo):
    repo.run("rollback", "--force")


def make_again(repo):
    while repo.path.exists():  # the server may be indexing the last push meanwhile
        shutil.rmtree(repo.path, ignore_errors=True)
    Repo.init(repo.hg, repo.path)


@pytest.mark.parametrize("refill", [False, True], ids=["shorter", "refilled"])
@pytest.mark.parametrize("rewrite", [strip, roll_back, make_again])
def test_a_rewrite_is_noticed_at_the_next_request(served, hg, tmp_path, rewrite, refill):
    repo = served()
    for commit in (ROOT, HEADS[0]):  # these fill the writer's caches, and the clone the readers'
        assert wire.post_bundle(repo.url, bundles.bundle_file([commit])).status == 200
    Repo.clone(hg, repo.url, tmp_path / "before")
    rewrite(repo)
    if refill:  # to the same length as before
        repo.unbundle(bundles.bundle_file([ROOT, HEADS[1]]))
    assert wire.command(repo.url, "known", {"nodes": HEADS[0].hex}).body == b"0"
    assert Repo.clone(hg, repo.url, tmp_path / "after").graph() == repo.graph()
    assert wire.post_bundle(repo.url, bundles.bundle_file([ROOT, HEADS[0]])).status == 200
    assert HEADS[0].hex in repo.heads()
    repo.verify()


@pytest.mark.parametrize(
    "address", ["app/raw-file/{}/shared", "-/api/v1/repositories/app/files/{}/shared"]
)
async def test_a_strip_during_a_read_is_not_damage(hg, tmp_path, monkeypatch, address):
    repo, read = Repo.init(hg, tmp_path / "app"), Browser.read
    repo.unbundle(bundles.bundle_file([ROOT, *HEADS[:2]]))

    async def read_late(self, work):
        monkeypatch.setattr(Browser, "read", read)
        Repository(repo.path).drop(HEADS[0].hex)
        repo.unbundle(bundles.bundle_file(HEADS[2:4]))
        return await read(self, work)

    monkeypatch.setattr(Browser, "read", read_late)
    async with TestClient(TestServer(create_app(Settings(tmp_path)))) as client:
        statuses = [(await client.get(address.format(HEADS[1].hex))).status for _ in range(2)]
    assert statuses == [503, 200]
    repo.verify()


def test_a_deleted_repository_is_not_found(served):
    repo = served(linear)
    assert wire.command(repo.url, "heads").status == 200
    shutil.rmtree(repo.path)
    assert wire.command(repo.url, "heads").status == 404


def test_censored_content_is_not_served(served, hg, tmp_path):
    repo = served(linear)
    hg.run("clone", "-U", repo.url, tmp_path / "before")
    assert Repository(tmp_path / "before").snapshot().read("1", "a") == b"version 1\n"
    repo.run("--config", "extensions.censor=", "censor", "-r", "1", "a")
    result = hg.run("clone", "-U", repo.url, tmp_path / "after", status=None)
    if result.status:
        assert "censored" in result.text
    else:
        assert (
            "version 1" not in Repo(hg, tmp_path / "after").run("cat", "-r1", "a", status=None).out
        )
