"""`push`, `incoming` and `outgoing` with a local path, beside hg."""

import os
import re
import shutil

import pytest

from tests.client.cli.twins import story, summary
from tests.storage.worktree.twins import in_process, program
from tests.support.histories import empty


def test_a_local_exchange_ends_as_under_hg(local):
    found = []
    for is_ours in (False, True):
        here, there = local(story), local(empty)
        there.configure("[phases]\npublish = no")
        back = f"-R {there.path}"
        outcomes = []
        for line in (
            f"push -r 1 {there.path}",
            f"outgoing -q file:{there.path}",
            f"incoming -q {back} file://localhost{here.path}#stable",
            f"push file://{there.path}",
            f"push --new-branch {there.path}",
            f"push -f -B mark -r 2 {there.path}",
            f"push -r 3 {there.path}",
            f"push -r 2 {there.path}",
            f"push {back} {here.path}",
            f"incoming -q {there.path}",
            f"push {there.path}/none",
        ):
            words = line.split()
            done = in_process(here, *words) if is_ours else here.run(*words, status=None)
            nodes = re.findall("[0-9a-f]{12}", done.out) if "-q" in words else None
            outcomes.append((done.status if done.status < 2 else 255, nodes))
        found.append((outcomes, summary(here), summary(there)))
    assert found[1] == found[0]


def test_the_target_runs_its_hooks_as_under_hg(local):
    types = "pretxnopen prechangegroup pretxnchangegroup prepushkey pretxnclose-bookmark "
    types += "pretxnclose txnclose pushkey changegroup incoming"
    record = "echo $HG_HOOKNAME $HG_SOURCE ${HG_URL%%/*} $HG_NODE $HG_KEY $HG_NEW >> .hg/trace"
    found = []
    for is_ours in (False, True):
        here, there = local(story), local(empty)
        there.configure("\n".join(["[hooks]", *(f"{type} = {record}" for type in types.split())]))
        words = "push", "-B", "mark", str(there.path)
        assert (in_process(here, *words) if is_ours else here.run(*words)).status == 0
        found.append((sorted((there.path / ".hg/trace").read_text().splitlines()), summary(there)))
    assert set(found[1][0]) ^ set(found[0][0]) == set()
    assert found[1] == found[0]


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("[hooks]\npretxnchangegroup.no = false", "pretxnchangegroup.no"),
        ("[hooks]\nprepushkey.no = false", "prepushkey.no"),
        ("[hooks]\npretxnclose.py = python:mine.check", "pretxnclose.py"),
        ("[experimental]\nsingle-head-per-branch = yes", "stable"),
        ("[extensions]\nacl =\n[acl]\nsources = push", "acl.sources"),
    ],
)
def test_the_target_refuses(local, setting, named):
    here, there = local(story), local(empty)
    there.configure(setting)
    before = here.phases()
    done = in_process(here, "push", "-B", "mark", "-b", "stable", str(there.path))
    assert done.status == 255
    assert named in done.err
    assert (there.log(), here.phases()) == ([], before)
    there.verify()


def test_an_untrusted_guard_is_refused_and_not_run(local, monkeypatch):
    here, there = local(story), local(empty)
    there.configure("[hooks]\nprechangegroup.theirs = touch ran")
    monkeypatch.setattr(os, "getuid", lambda: there.path.stat().st_uid + 1)
    assert "prechangegroup.theirs" in in_process(here, "push", str(there.path)).err
    assert not (there.path / "ran").exists()
    assert not there.log()
    there.verify()


@pytest.mark.parametrize("is_cached", [False, True])
@pytest.mark.parametrize("extension", ["lfs", "largefiles"])
def test_large_files_reach_the_target_itself(local, tmp_path, extension, is_cached):
    here, there = local(empty), local(empty)
    for repo, cache in ((here, "cache"), (there, "cache" if is_cached else "other")):
        repo.configure(
            f"[extensions]\n{extension} =\n[{extension}]\nusercache = {tmp_path / cache}"
        )
    here.configure("[lfs]\ntrack = all()")
    here.write({"big": "content"})
    program("hg", here, "add", *(["--large"] if extension == "largefiles" else []), "big")
    assert program("hg", here, "commit", "-m", "big").status == 0
    assert in_process(here, "push", str(there.path)).status == 0
    shutil.rmtree(tmp_path / "cache")
    assert program("hg", there, "cat", "-r", "0", "big").out == "content"
    assert program("hg", there, "verify").status == 0
