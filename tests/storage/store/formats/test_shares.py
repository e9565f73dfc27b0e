"""Repositories made by `hg share`: one store, and a `.hg` each."""

from unittest import mock

import pytest

from aiohg_storage import AiohgError, Repository
from aiohg_storage._history.engine import Engine
from aiohg_storage._store.transaction import FileTransaction
from tests.support.histories import linear
from tests.support.repo import Repo, assert_same_history


def share(source, path, *options):
    source.hg.run_alone("--config", "extensions.share=", "share", "-U", *options, source.path, path)
    return Repo(source.hg, path)


def marks(repo):
    return {name: node.hex() for name, node in Repository(repo.path).snapshot().bookmarks().items()}


@pytest.mark.parametrize("options", [(), ("--bookmarks",), ("--relative",)], ids=str)
def test_push_through_a_share(hg, server, served, tmp_path, options):
    source = served(linear)
    source.run("bookmark", "-r", "0", "first")
    first = source.bookmarks()
    shared = share(source, f"{source.path}-share", *options)
    clone = Repo.clone(hg, server.url_of(shared), tmp_path / "clone")
    together = "--bookmarks" in options
    assert clone.bookmarks() == (first if together else {})
    tip = clone.commit({"added": "x"})
    clone.run("bookmark", "pushed")
    clone.run("push", "-B", "pushed")
    assert_same_history(clone, shared)
    assert_same_history(clone, Repo.clone(hg, source.url, tmp_path / "again", "-U"))
    assert source.bookmarks() == first | ({"pushed": tip} if together else {})
    seen = hg.run_alone("--config", "extensions.share=", "-R", shared.path, "log", "-qr", "pushed")
    assert tip[:12] in seen.out


def test_rules_of_the_source_apply(hg, server, served, tmp_path):
    source = served(linear)
    url = server.url_of(share(source, f"{source.path}-share"))
    clone = Repo.clone(hg, url, tmp_path / "clone")
    clone.commit({"added": "x"})
    source.configure("[web]\ndeny_push = *")
    assert "may not push" in clone.run("push", status=255).text
    assert len(source.log()) == 3
    source.configure("deny_read = *")
    assert clone.run("pull", status=None).status == 255


def test_source_outside_the_root_is_refused(hg, server, local):
    shared = share(local(linear), server.root / "outside-share")
    assert "outside" in hg.run("identify", server.url_of(shared), status=255).err.split("\n", 1)[1]


def test_missing_source_is_reported(local, tmp_path):
    source = local(linear)
    shared = share(source, tmp_path / "share")
    source.path.rename(tmp_path / "moved")
    with pytest.raises(AiohgError, match="shares the store of another"):
        Repository(shared.path)


@pytest.fixture
def pair(local, tmp_path):
    source = local(linear)
    repos = source, share(source, tmp_path / "share")
    for rev, repo in enumerate(repos):
        repo.run("bookmark", "-r", str(rev), f"own{rev}")
    return repos


def move_bookmark(repo):
    with Engine(repo.path).transaction("serve") as change:
        change.set_bookmark(
            "moved", None if change.bookmarks.get("moved") else change.base.everything.node(2)
        )


def crash(repo):
    """Leave a transaction that has moved a bookmark and lacks only its commit."""
    with (
        mock.patch.object(FileTransaction, "_retire_journal", side_effect=KeyboardInterrupt),
        mock.patch.object(FileTransaction, "abort"),
        pytest.raises(KeyboardInterrupt),
    ):
        move_bookmark(repo)


@pytest.mark.parametrize("first", [0, 1])
def test_crash_in_one_share_spares_the_bookmarks_of_another(pair, first):
    one, other = pair[first], pair[1 - first]
    before = other.bookmarks()
    crash(one)
    assert marks(other) == before
    assert Repository(other.path).recover()
    assert other.bookmarks() == before
    # What the first crash left in its own `.hg` must not be taken for part of a later journal.
    kept = one.bookmarks()
    crash(other)
    assert marks(one) == kept
    assert Repository(one.path).recover()
    assert one.bookmarks() == kept


def test_rollback_in_one_share_spares_its_bookmarks_when_another_wrote_last(pair):
    one, other = pair
    move_bookmark(one)
    before = one.bookmarks()
    move_bookmark(other)
    Repository(one.path).rollback()
    assert one.bookmarks() == before


@pytest.mark.parametrize("by", ["hg", "aiohg"])
def test_share_recovers_its_own_bookmarks(pair, by):
    shared = pair[1]
    before = shared.bookmarks()
    crash(shared)
    assert marks(shared) == before != shared.bookmarks()
    if by == "hg":
        shared.run("recover")
    else:
        Repository(shared.path).recover()
    assert shared.bookmarks() == before


def test_rollback_in_a_share_spares_the_working_copy_of_its_source(local, tmp_path):
    source = local(linear)
    source.update(1)
    shared = share(source, tmp_path / "share", "--bookmarks")
    shared.update(2)
    shared.commit({"a": "undone\n"})
    assert len(Repository(shared.path).rollback().changesets) == 1
    assert source.log(".") == source.log("1")
    assert "unknown working parent" not in shared.run("status").err
