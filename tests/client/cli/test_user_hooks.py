"""The user's hooks run in hg's order, with hg's variables."""

import asyncio
import os
import re

import pytest

from aiohg_client import Remote
from aiohg_storage import RefusedError, Repository
from aiohg_storage._config.hgrc import user_hgrc
from aiohg_storage._config.hooks import Hooks
from tests.client.cli.twins import story, summary
from tests.support.histories import empty
from tests.support.programs import installed
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import HgServer

TYPES = (
    *("preoutgoing", "outgoing", "prechangegroup", "pretxnchangegroup", "changegroup", "incoming"),
    *("pretxnopen", "pretxnclose", "pretxnclose-bookmark", "pretxnclose-phase", "txnabort"),
    *("txnclose", "txnclose-bookmark", "txnclose-phase", "prelistkeys", "listkeys"),
    *(f"{when}-{name}" for when in ("pre", "post", "fail") for name in ("pull", "push", "bundle")),
)
RECORD = "echo $HG_HOOKNAME $PWD $(env | grep ^HG_ | grep -v -e TXNID -e HG_OPTS | sort) >> $TRACE"


@pytest.mark.parametrize(
    ("here", "there", "more", "lines"),
    [
        (empty, story, "", ["pull -r 0", "pull", "pull"]),
        (empty, story, "", ["pull DIR -r 4"]),
        (empty, story, "", ["clone -U DIR DIR/copy", "clone -U -r 0 URL DIR/other"]),
        (empty, story, "prechangegroup.no = false\npriority.prechangegroup.no = 1", ["pull"]),
        (story, empty, "", ["push -r 1", "push -r 1"]),
        (story, empty, "", ["bundle -a -r 1 DIR/b", "unbundle -R DIR DIR/b"]),
    ],
)
def test_hooks_see_what_they_see_under_hg(twins, tmp_path, here, there, more, lines):
    settings, found = tmp_path / "hgrc", []
    settings.write_text("\n".join(["[hooks]", *(f"{type} = {RECORD}" for type in TYPES), more]))
    for side in twins(here, there):
        side.there.configure("[server]\npreferuncompressed = no")  # hg's guards miss a stream
        trace = tmp_path / side.program
        done = [side.run(line, HGRCPATH=str(settings), TRACE=str(trace)) for line in lines]
        text = re.sub(rf"{side.here.path.name}|{side.there.path.name}", "", trace.read_text())
        found.append((text.splitlines(), [each.status for each in done], summary(side.here)))
    assert found[1][0] == found[0][0]
    assert found[1] == found[0]


def test_a_guard_sees_the_pending_changesets_and_can_turn_them_away(local, served):
    repo, source, hg = local(), served(story), installed("hg")
    repo.configure(
        f"[hooks]\npretxnchangegroup.look = {hg} log -T '{{node}} ' -r : > seen; test -e allow\n"
        f"changegroup = {hg} update -q 4\nincoming.mail = python:mine.send"
    )

    async def pull():
        async with Remote(source.url, hgrc=[]) as remote:
            await remote.pull(Repository(repo.path))

    with pytest.raises(RefusedError, match=r"pretxnchangegroup\.look hook exited with status 1"):
        asyncio.run(pull())
    assert (repo.path / "seen").read_text().split() == source.log()
    assert not repo.log()
    repo.write({"allow": ""})
    asyncio.run(pull())
    assert repo.node(".") == source.node(4)  # the locks had been let go
    repo.verify()


def test_a_hook_that_cannot_run_is_warned_of(twins):
    _, side = twins(empty, story)
    side.configure("[hooks]\nchangegroup.mail = python:mine.send\npost-pull = exit 3")
    done = side.run("pull")
    assert done.status == 0
    assert "changegroup.mail" in done.err
    assert "post-pull hook exited with status 3" in done.err
    side.here.verify()


def test_a_guard_in_an_untrusted_hgrc_is_refused_and_not_run(local, monkeypatch):
    repo = local()
    repo.configure("[hooks]\npreoutgoing.theirs = touch ran")
    monkeypatch.setattr(os, "getuid", lambda: repo.path.stat().st_uid + 1)
    with pytest.raises(RefusedError, match=r"preoutgoing\.theirs.*do not trust"):
        Hooks(user_hgrc(repo.path, []), str(repo.path)).guard("preoutgoing")
    assert not (repo.path / "ran").exists()


def test_clone_bundles_can_be_turned_off_or_insisted_on(local, tmp_path):
    repo, settings = local(story), tmp_path / "hgrc"
    repo.configure("[extensions]\nclonebundles =")

    async def clone(url, name, setting):
        settings.write_text(f"[ui]\n{setting}")
        async with Remote(url, hgrc=settings, retries=0) as remote:
            return await remote.clone(tmp_path / name)

    with HgServer(repo.path) as server:
        (repo.path / ".hg" / "clonebundles.manifest").write_text(
            f"{server.url.rstrip('/')}/missing.hg\n"
        )
        with pytest.raises(RefusedError, match=r"ui\.clonebundlefallback"):
            asyncio.run(clone(server.url, "one", "clonebundlefallback = no"))
        asyncio.run(clone(server.url, "one", "clonebundlefallback = no\nclonebundles = no"))
    assert_same_history(repo, Repo(repo.hg, tmp_path / "one"))
