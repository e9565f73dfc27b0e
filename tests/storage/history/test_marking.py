"""Bookmarks, phases and tags from the library come out as hg's, with the same hooks."""

import pytest

from aiohg_storage import Phase, RefusedError, Repository, UnknownRevisionError

BY = {"user": "test", "date": (0, 0)}
HOOKS = (
    "pretag tag precommit commit pretxnopen pretxnclose txnclose pretxnclose-bookmark "
    "txnclose-bookmark pretxnclose-phase txnclose-phase"
)
SAID = "HOOKTYPE TXNNAME SOURCE NODE OLDNODE TAG LOCAL BOOKMARK PHASE OLDPHASE"


def line(repo):
    repo.commit({"a": "0"})
    repo.commit({"a": "1", ".hgtags": f"{'1' * 40} elsewhere"})


def test_all_is_as_with_hg(local):
    ours, theirs = local(line), local(line)
    theirs.update("tip")
    command = "echo " + ",".join(f"$HG_{name}" for name in SAID.split()) + " >> .hg/said"
    for repo in (ours, theirs):
        repo.configure("[hooks]\n" + "".join(f"{hook} = {command}\n" for hook in HOOKS.split()))
    repository = Repository(ours.path)
    for name, rev in [("v 1", "0"), ("v 1", "1"), ("v 1", None), ("v 1", "0"), ("elsewhere", "0")]:
        which = ["--remove"] if rev is None else ["-f", "-r", rev]
        theirs.run("tag", "-u", "test", "-d", "0 0", *which, name)
        assert repository.tag(name, rev, force=True, **BY).hex() == theirs.node("tip")
    theirs.run("bookmark", "-r", "1", "mark")
    repository.set_bookmark("mark", "1")
    theirs.run("bookmark", "-d", "mark")
    repository.delete_bookmark("mark")
    theirs.run("phase", "-p", "1")
    assert [node.hex() for node in repository.set_phase("1", Phase.PUBLIC)] == theirs.log("0:1")
    theirs.run("phase", "-fs", "5")
    assert len(repository.set_phase("5", "secret", force=True)) == 2
    assert (ours.phases(), ours.bookmarks()) == (theirs.phases(), theirs.bookmarks())
    said = [(repo.path / ".hg/said").read_text().splitlines() for repo in (ours, theirs)]
    assert said[0] == said[1]
    ours.verify()


def test_refusals(local):
    repo = local(line)
    repository = Repository(repo.path)
    for name in ("", "tip", "a:b", "12", "-1", "a\nb"):
        with pytest.raises(RefusedError, match="tag name"):
            repository.tag(name, "0", **BY)
        with pytest.raises(RefusedError, match="bookmark name"):
            repository.set_bookmark(name, "0")
    repository.tag("v", "0", **BY)
    with pytest.raises(RefusedError, match="already exists"):
        repository.tag("v", "1", **BY)
    with pytest.raises(UnknownRevisionError, match="no tag"):
        repository.tag("w", None, **BY)
    with pytest.raises(UnknownRevisionError, match="no bookmark"):
        repository.delete_bookmark("w")
    with pytest.raises(RefusedError, match="force"):
        repository.set_phase("0", "secret")
    repository.tag("w", "0", parent="0", **BY)
    with pytest.raises(RefusedError, match="2 open heads"):
        repository.tag("x", "0", **BY)
    repo.configure("[experimental]\nsingle-head-per-branch = yes")
    with pytest.raises(RefusedError, match="several heads"):
        repository.tag("x", "0", parent="1", **BY)


def test_a_deleted_bookmark_is_not_active(local):
    repo = local(line)
    repo.run("bookmark", "mark")
    Repository(repo.path).delete_bookmark("mark")
    assert not (repo.path / ".hg/bookmarks.current").exists()
