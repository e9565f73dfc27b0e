import io

import pytest

import aiohg_storage as api
from aiohg_storage import Phase, Repository
from tests.storage.samples import add, line_of
from tests.support import histories

HISTORIES = ["empty_root_commit", "renames", "content_like_markers", "named_branches"]


@pytest.mark.parametrize("name", HISTORIES)
def test_history_from_hg_reads_as_hg_shows_it(local, ours, judge, name):
    source = local(histories.AWKWARD[name])
    result = ours.unbundle(io.BytesIO(source.bundle("--all")))
    assert [node.hex() for node in result.changesets] == source.log()
    judge.verify()
    for repository in (ours, Repository(source.path)):
        snapshot = repository.snapshot()
        log = [f"{each.node} {each.branch} {each.description}" for each in snapshot.log()]
        assert log[::-1] == source.log(template="{node} {branch} {desc}")
        assert {node.hex() for node in snapshot.heads()} == source.heads()
        assert repository.verify().errors == ()
    source.update("tip")
    for path in ours.snapshot().manifest("tip"):
        assert ours.snapshot().read("tip", path) == (source.path / path.decode()).read_bytes()


def test_snapshot_stays_as_it_was(ours):
    commits = line_of({b"a": b"1"}, {b"a": b"2"})
    add(ours, commits[:1])
    old = ours.snapshot()
    assert add(ours, commits).changesets == (commits[1].changeset.node,)
    assert add(ours, commits).changesets == ()
    assert (len(old), old.read("tip", "a"), commits[1].hex in old) == (1, b"1", False)
    assert ours.snapshot().read("tip", "a") == b"2"
    with pytest.raises(api.UnknownRevisionError, match="no file"):
        old.read("tip", "b")


def test_changes_made_by_hg_are_noticed(ours, judge, tmp_path):
    commits = line_of({b"a": b"1"}, {b"a": b"2"}, {b"a": b"3"})
    add(ours, commits)
    assert len(ours.snapshot()) == 3
    judge.run("debugstrip", "--no-backup", "-r", "2")
    judge.run("phase", "--secret", "--force", "1")
    assert [ours.snapshot().phase(key) for key in ("0", "tip")] == [Phase.DRAFT, Phase.SECRET]
    sent = Repository.init(tmp_path / "target").unbundle(io.BytesIO(b"".join(ours.bundle())))
    assert sent.changesets == (commits[0].changeset.node,)
    add(ours, commits)
    judge.verify()


def test_opening_and_creating_fail_by_name(ours, tmp_path):
    with pytest.raises(api.RepositoryNotFoundError):
        Repository(tmp_path)
    with pytest.raises(api.RepositoryExistsError):
        Repository.init(ours.path)
    (ours.path / ".hg" / "requires").write_text("share-safe\nfrom-the-future\n")
    with pytest.raises(api.UnsupportedError, match="from-the-future"):
        ours.snapshot()


def test_foreign_lock_is_respected(ours, judge):
    (judge.store / "lock").symlink_to("elsewhere:12")
    with pytest.raises(api.LockError, match="process 12 on elsewhere"):
        add(Repository(ours.path, lock_timeout=0), line_of({b"a": b"1"}))
    assert len(ours.snapshot()) == 0
