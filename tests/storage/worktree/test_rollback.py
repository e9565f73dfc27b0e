"""The working copy after a rollback, whoever wrote the transaction and whoever undoes it."""

import pytest

from tests.storage.worktree.twins import in_process, outcome, prepare, program
from tests.support.repo import Repo


def grown(repo):
    repo.commit({"a": "one\n"})
    repo.run("branch", "stable")
    repo.commit({"a": "two\n", "b": "new\n"})


@pytest.mark.parametrize(
    ("writer", "undoer"), [("aiohg", "aiohg"), ("hg", "aiohg"), ("aiohg", "hg"), ("aiohg", "old")]
)
@pytest.mark.parametrize(
    ("before", "after"), [("book mark; branch named", "up 1"), ("", "edit c; add c")]
)
def test_after_a_pull(local, old_hg, tmp_path, writer, undoer, before, after):
    source = local(grown)
    repo = Repo.clone(source.hg, source.path, tmp_path / "ours", "-r", "0")
    prepare(repo, before)
    twin = repo.copy(tmp_path / "twin")
    prepare(twin, f"pull; {after}; rollback")
    tools = {
        "hg": repo.run,
        "old": Repo(old_hg, repo.path).run,
        "aiohg": lambda *args: in_process(repo, *args).expect(0, args),
    }
    tools[writer]("pull")
    prepare(repo, after)
    tools[undoer]("rollback")
    assert outcome(repo) == outcome(twin)
    repo.verify()


def test_after_an_unbundle(local, tmp_path):
    source = local(grown)
    (bundle := tmp_path / "bundle").write_bytes(source.bundle("--all"))
    repo = Repo.clone(source.hg, source.path, tmp_path / "ours", "-r", "0")
    for args in (("unbundle", str(bundle)), ("update", "stable"), ("rollback",)):
        in_process(repo, *args).expect(0, args)
    assert repo.log("wdir()", "{p1rev} {branch}") == ["0 default"]
    assert repo.run("status").out == "M a\n? b\n"
    repo.verify()


def test_after_pull_and_update(served, tmp_path):
    origin = served(grown)
    repo = Repo.clone(origin.hg, origin.url, tmp_path / "ours", "-r", "0")
    origin.update(0)
    origin.commit({"a": "three\n"})
    twin = repo.copy(tmp_path / "twin")
    prepare(twin, "pull -u; rollback")
    for args in (("pull", "-u"), ("rollback",)):
        program("aiohg", repo, *args).expect(0, args)
    assert outcome(repo) == outcome(twin)
    assert repo.run("status").out == "M a\n"
    repo.verify()
