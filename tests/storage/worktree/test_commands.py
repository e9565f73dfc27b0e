"""`commit`, `merge` and `resolve`, taking turns with hg in one directory."""

import json
import subprocess

import pytest

from tests.storage.worktree.tools import files, ours, position, working
from tests.support.histories import linear
from tests.support.programs import environment, installed

SIGNED = ("-m", "message", "-d", "0 0")


@pytest.fixture
def pair(local):
    both = local(linear), local(linear)
    working(both[0]).update()
    both[1].run("update")
    return both


def prepare(repo, steps):
    for step in filter(None, steps.split(";")):
        verb, *words = step.split()
        if verb == "write":
            repo.write({words[0]: "written\n"})
        elif verb == "delete":
            (repo.path / words[0]).unlink()
        else:
            repo.run(verb, *words)


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        ("write d/new; add d/new; mv file0 moved; rm file1; cp a b; write a", ""),
        ("branch stable; bookmark mark", ""),
        ("write new; delete file0; write lost; add lost; delete lost; forget a", "-A"),
        ("write new; write d/new; delete a", "-A d"),
        ("write a; write file0; delete file1", "a -u Other"),
        ("mv a b", "b"),
        ("", "--close-branch"),
        ("write new", ""),
        ("delete a", ""),
        ("write new", "new"),
        ("delete a; write file0", "a file0"),
        ("write lost; add lost; delete lost", "-A"),
    ],
)
def test_commit_is_hgs(pair, steps, options):
    repo, twin = pair
    for each in pair:
        prepare(each, steps)
    expected = twin.run("commit", *SIGNED, *options.split(), status=None)
    ours(repo, "commit", *SIGNED, *options.split(), status=expected.status)
    assert position(repo) == position(twin)
    # And hg goes on from there.
    assert repo.commit({"later": "x"}) == twin.commit({"later": "x"})
    repo.verify()


@pytest.mark.parametrize(
    "date",
    ["1000000 -3600", "2030-12-31 23:59 +0100", "2030-12-31", "Wed Dec 06 13:18:29 2006 -0600"],
)
def test_dates_are_read_as_hg_reads_them(pair, date):
    repo, twin = pair
    for each in pair:
        each.write({"a": "new"})
    twin.run("commit", "-m", "m", "-d", date)
    done = ours(repo, "commit", "-m", "m", "-d", date, "--json")
    assert json.loads(done.out) == {"node": twin.node(".")}


def test_where_the_user_comes_from(pair):
    repo, _ = pair

    def author(**variables):
        repo.write({"a": repo.node(".")})
        command = [installed("aiohg"), "-R", repo.path, "commit", "-m", "m"]
        done = subprocess.run(command, env=environment(**variables), capture_output=True)
        return done.returncode or repo.log(".", "{author}")[0]

    assert author(HGUSER="", EMAIL="") == 255
    repo.configure("[ui]\nusername = Configured")
    assert author(HGUSER="", EMAIL="mail") == "Configured"
    assert author(HGUSER="Variable") == "Variable"


@pytest.mark.parametrize("tool", ["aiohg", "hg"])
def test_rollback_brings_the_changes_back(pair, tool):
    repo, _ = pair
    prepare(repo, "branch stable; bookmark mark; mv file0 moved; write a")
    before = position(repo), files(repo.path)
    ours(repo, "commit", *SIGNED)
    ours(repo, "rollback") if tool == "aiohg" else repo.run("rollback")
    assert (position(repo), files(repo.path)) == before
    repo.verify()


def diverged(repo):
    repo.commit({"a": "base\n", "b": "base\n"})
    repo.commit({"a": "left\n"})
    repo.update(0)
    repo.commit({"a": "right\n", "b": "right\n"})


def test_a_conflict_from_merge_to_commit(local):
    repo, twin = local(diverged), local(diverged)
    for each in (repo, twin):
        each.update(1)
    ours(repo, "resolve", "-m", status=255)
    twin.run("merge", "--tool", ":merge", status=1)
    merged = json.loads(ours(repo, "merge", "--json", status=1).out)
    assert merged["parents"] == twin.log("parents()")
    assert [conflict["path"] for conflict in merged["conflicts"]] == ["a"]
    assert ours(repo, "resolve", "-l").out == repo.run("resolve", "-l").out == "U a\n"
    assert (
        json.loads(ours(repo, "commit", *SIGNED, "--json", status=255).out)["type"]
        == "ConflictError"
    )
    repo.run("commit", *SIGNED, status=255)
    ours(repo, "update", "0", status=255)
    for each in (repo, twin):
        each.write({"a": "both\n"})
    assert json.loads(ours(repo, "resolve", "-m", "a", "--json").out) == [
        {"path": "a", "resolved": True}
    ]
    twin.run("resolve", "-m", "a")
    twin.run("commit", *SIGNED)
    ours(repo, "commit", *SIGNED)
    assert repo.node(".") == twin.node(".")
    assert "nothing to merge" in ours(repo, "merge", status=255).err


def test_aborting_a_merge_keeps_the_bookmark(local):
    repo = local(diverged)
    prepare(repo, "update 1; bookmark mark")
    before = position(repo), files(repo.path)
    working(repo).merge("2")
    ours(repo, "merge", "--abort")
    assert (position(repo), files(repo.path)) == before
    ours(repo, "merge", "--abort", status=255)
